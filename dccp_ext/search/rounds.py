"""Plans many starts in rounds, each of which learns from those before it.

The rounds depend on the number of starts alone, so no start sees more with fewer workers.
"""

from dataclasses import replace

from dccp_ext.methods.lead import is_small
from dccp_ext.program.program import Program
from dccp_ext.search.finding import Finding
from dccp_ext.search.known_points import KnownPoint
from dccp_ext.search.starts import Start, exploring, numbered, refining

FIRST_SHARE, LAST_SHARE = 0.4, 0.2
"""Of the starts: those that are all fresh, and those that all perturb the best point."""
FEWEST_FIRST = 4
"""A smaller first round would leave workers idle."""
CYCLE = 4
"""One in so many starts of the middle round perturbs, and one in so many switches the lead."""
FIRST_SWITCH = 2
MOST_KNOWN = 20
"""Each known point is compared with every iterate, and sent to every worker."""


def rounds(count: int) -> list[range]:
    first = min(max(FEWEST_FIRST, round(FIRST_SHARE * count)), count)
    last = max(count - int(LAST_SHARE * count), first)
    return [range(first), range(first, last), range(last, count)]


def planned(
    program: Program,
    first: Start,
    numbers: range,
    count: int,
    earlier: list[Finding],
    is_default: bool,
) -> dict[int, Start]:
    """One round's starts, from the earlier rounds' findings with the best at their head.

    A paper's method takes its own steps to their end, so only its starting points are planned.
    """
    starts, known = {}, _known_points(earlier) if is_default else ()
    is_last = numbers == rounds(count)[-1]
    for number in numbers:
        # A small model gets both kinds of step from every start.
        switches_lead = is_default and number % CYCLE == FIRST_SWITCH and not is_small(program)
        if not number or (switches_lead and number == FIRST_SWITCH and first.is_chosen):
            start = numbered(first, number) if number else first
        elif earlier and (is_last or number % CYCLE == CYCLE - 1):
            start = refining(first, number, earlier[0].x)
        else:
            start = exploring(first, number)
        starts[number] = replace(start, switches_lead=switches_lead, known=known)
    return starts


def _known_points(findings: list[Finding]) -> tuple[KnownPoint, ...]:
    points: list[KnownPoint] = []
    values: list[float] = []
    for each in findings:
        is_new = all(abs(each.objective - value) > each.resolution for value in values)
        if each.status == "optimal" and each.x is not None and is_new and len(points) < MOST_KNOWN:
            points.append(KnownPoint(each.x, each.multipliers, each.stationarity))
            values.append(each.objective)
    return tuple(points)
