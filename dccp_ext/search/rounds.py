"""Plans many starts in rounds, each of which learns from those before it.

The rounds depend on the number of starts alone, so no start sees more with fewer workers.
"""

from collections.abc import Iterator
from dataclasses import replace

from dccp_ext.methods.lead import is_small
from dccp_ext.program.program import Program
from dccp_ext.search.finding import Finding
from dccp_ext.search.settings import SEARCH
from dccp_ext.search.starts import KnownPoint, Start, exploring, numbered, refining


def rounds(count: int) -> list[range]:
    first = min(max(SEARCH.fewest_first, round(SEARCH.first_share * count)), count)
    last = max(count - int(SEARCH.last_share * count), first)
    return [range(first), range(first, last), range(last, count)]


def planned(
    program: Program,
    first: Start,
    numbers: range,
    count: int,
    earlier: list[Finding],
    is_default: bool,
) -> Iterator[Start]:
    """One round's starts, from the earlier rounds' findings with the best at their head.

    A paper's method takes its own steps to their end, so only its starting points are planned.
    They are made on demand, since a time limit may leave most of them untried.
    """
    known = _known_points(earlier) if is_default else ()
    is_last = numbers == rounds(count)[-1]
    for number in numbers:
        # A small model gets both kinds of step from every start.
        switches_lead = (
            is_default and number % SEARCH.cycle == SEARCH.first_switch and not is_small(program)
        )
        if not number or (switches_lead and number == SEARCH.first_switch and first.is_chosen):
            start = numbered(first, number) if number else first
        elif earlier and (is_last or number % SEARCH.cycle == SEARCH.cycle - 1):
            start = refining(first, number, earlier[0].x)
        else:
            start = exploring(first, number)
        yield replace(start, switches_lead=switches_lead, known=known)


def _known_points(findings: list[Finding]) -> tuple[KnownPoint, ...]:
    points: list[KnownPoint] = []
    values: list[float] = []
    for each in findings:
        is_new = all(abs(each.objective - value) > each.resolution for value in values)
        if (
            each.status == "optimal"
            and each.x is not None
            and is_new
            and len(points) < SEARCH.most_known
        ):
            points.append(KnownPoint(each.x, each.multipliers, each.stationarity))
            values.append(each.objective)
    return tuple(points)
