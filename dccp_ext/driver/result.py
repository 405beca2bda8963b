"""What a solve reports."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import groupby
from typing import Any

import cvxpy as cp
import numpy as np

from dccp_ext.driver import display, plot
from dccp_ext.driver.records import Bracket, StartOutcome, Step
from dccp_ext.rules.wording import short
from dccp_ext.search.scheduler import Tally

MOST_LISTED = 6
PHASE_NAMES = {"dc": "convex", "newton": "Newton"}


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The outcome of a solve. It is also ``problem.solver_stats.extra_stats``.

    It prints as a summary, shows as a table in Jupyter, and can be copied and pickled.

    Attributes
    ----------
    status, reason
        One of cvxpy's statuses, and in words why the solve ended.
    value
        The same as ``problem.value``.
    point
        A mapping from each variable to its value. It holds the least violating point when the
        variables are left without values. A copy of it also answers to copies of the variables.
    violation
        The largest there, over the constraints, the variables' attributes and the atoms' domains.
    stationarity
        The KKT residual there, relative to the objective's scale.
    violated
        The constraints that fail there, worst first.
    history
        Each `Step` of the start that gave the answer, through all its local solves.
    starts
        A `StartOutcome` for each start, with any that ``certify`` added.
    method, solver
        Their names. ``solver`` is empty if no conic solver was called.
    compile_time, solver_time, total_time
        In seconds. ``solver_time`` is the conic solver's, summed over the starts.
    bound
        No feasible point has a better value. It is infinite if nothing is proved, and None
        without ``certify``, unless the problem is convex, or convex but for its integers.
    gap
        ``abs(value - bound) / max(1, abs(value))``. It is 0 after ``infeasible`` or ``unbounded``,
        otherwise infinite without a feasible point, and None when ``bound`` is.
    bound_reason
        How the proof ended, and what it had to relax. None when ``bound`` is.
    brackets
        Each `Bracket` of the optimum, as the proof went on.
    function_calls
        Of the functions given to `function` and `smooth`, over all starts; not of their ``jac``.
    nodes
        With integer variables: the search's local solves and master problems, over all starts.
    heuristics
        By the name of each heuristic that ran, its tally over all starts: ``calls``, ``work`` in
        counted operations, and ``gains``, the calls that improved the answer.

    Examples
    --------
    >>> import cvxpy as cp, dccp_ext as dc
    >>> x = cp.Variable(2)
    >>> result = dc.solve(cp.Problem(cp.Minimize(x[0]), [cp.sum_squares(x) == 1]))
    >>> result.status, round(result.value, 6), round(float(result.point[x][0]), 6)
    ('optimal', -1.0, -1.0)
    """

    status: str
    reason: str
    value: float
    point: Mapping[cp.Variable, Any]
    violation: float
    stationarity: float
    violated: list[cp.Constraint]
    history: list[Step]
    starts: list[StartOutcome]
    method: str
    solver: str
    compile_time: float
    solver_time: float
    total_time: float
    bound: float | None = None
    gap: float | None = None
    bound_reason: str | None = None
    brackets: list[Bracket] = field(default_factory=list)
    function_calls: int = 0
    nodes: int = 0
    heuristics: Mapping[str, Tally] = field(default_factory=dict)

    @property
    def iterations(self) -> int:
        """The length of ``history``."""
        return len(self.history)

    @property
    def steps_by_phase(self) -> dict[str, int]:
        """How many of the iterations each ``Step.phase`` took, in the order of first appearance."""
        return dict(Counter(step.phase for step in self.history))

    @property
    def restarts(self) -> int:
        """How many fresh starts were tried because a run ended infeasible."""
        return sum(start.restarts for start in self.starts)

    @property
    def other_time(self) -> float:
        """The seconds outside the compiler and the conic solver, as for Newton steps or a proof."""
        return max(self.total_time - self.compile_time - self.solver_time, 0.0)

    def plot(self) -> Any:
        """Draw the objective, violation and penalty by iteration, each start's value, and the gap.

        Returns the matplotlib figure. It needs the ``plot`` extra.
        """
        return plot.draw(self.history, self.starts, self.brackets)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A result that version 0.2 pickled has no tallies."""
        self.__dict__.update({"heuristics": {}} | state)

    def __repr__(self) -> str:
        return display.as_text(_facts(self))

    def _repr_html_(self) -> str:
        return display.as_html(_facts(self))


def _steps_in_words(result: Result) -> str:
    """As in "12 scp steps, then 9 Newton steps"."""
    counts = [
        f"{count} {PHASE_NAMES.get(phase, phase)} step{'s' * (count > 1)}"
        for phase, count in result.steps_by_phase.items()
    ]
    phases = [step.phase for step in result.history]
    took_turns = sum(1 for _ in groupby(phases)) > len(counts)
    solves = result.history[-1].local_solve if result.history else 0
    words = ", then ".join(counts) or "none"
    if took_turns:
        words = f"{', '.join(counts[:-1])} and {counts[-1]}"
    return f"{words}, in {solves} local solves" if solves > 1 else words


def _facts(result: Result) -> list[tuple[str, str]]:
    """The lines of the summary."""
    facts = [
        ("status", f"{result.status} ({result.reason})"),
        ("value", f"{result.value:.8g}"),
        ("violation", f"{result.violation:.1e}"),
        ("stationarity", f"{result.stationarity:.1e}"),
        ("method", f"{result.method} on {result.solver}" if result.solver else result.method),
        ("steps", _steps_in_words(result)),
    ]
    if result.bound is not None:
        facts[2:2] = [
            ("bound", f"{result.bound:.8g} ({result.bound_reason})"),
            ("gap", f"{result.gap:.1e}"),
        ]
    if result.nodes:
        facts.append(("nodes", str(result.nodes)))
    if len(result.starts) > 1:
        statuses = [start.status for start in result.starts]
        counts = [f"{statuses.count(status)} {status}" for status in sorted(set(statuses))]
        facts.append(("starts", ", ".join(counts)))
    if result.function_calls:
        facts.append(("function calls", str(result.function_calls)))
    parts = (
        f"compiling {result.compile_time:.3f}, solver {result.solver_time:.3f}, "
        f"other {result.other_time:.3f}"
    )
    facts.append(("time", f"{result.total_time:.3f} s ({parts})"))
    facts += [("violated", short(each)) for each in result.violated[:MOST_LISTED]]
    for variable in list(result.point)[:MOST_LISTED]:
        value = result.point[variable]
        is_small = isinstance(value, np.ndarray) and value.size <= MOST_LISTED
        text = np.array2string(value, precision=5, suppress_small=True) if is_small else None
        facts.append(
            (variable.name(), " ".join((text or f"array of shape {variable.shape}").split()))
        )
    return facts
