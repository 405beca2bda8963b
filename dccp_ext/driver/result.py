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
    """The same as ``problem.value``."""
    point: Mapping[cp.Variable, Any]
    """The answer; or the least violating point, when the variables are left without values."""
    violation: float
    stationarity: float
    """The KKT residual, relative to the objective's scale."""
    violated: list[cp.Constraint]
    """The constraints that do not hold at the point, worst first."""
    history: list[Step]
    """The iterations of the start that gave the answer."""
    starts: list[StartOutcome]
    method: str
    solver: str
    compile_time: float
    solver_time: float
    """In the conic solver, summed over the starts."""
    total_time: float
    bound: float | None = None
    """No feasible point has a better value. None without ``certify``, unless convex."""
    gap: float | None = None
    """The distance from the value to the bound, over ``max(1, abs(value))``."""
    bound_reason: str | None = None
    """How the proof ended, and which parts of the model it had to relax."""
    brackets: list[Bracket] = field(default_factory=list)
    """The value and the bound as the proof went on."""
    function_calls: int = 0
    """Of the functions given to `function` and `smooth`, over all starts; not of their ``jac``."""
    nodes: int = 0
    """With integer variables: the search's local solves and master problems, over all starts."""
    heuristics: Mapping[str, Tally] = field(default_factory=dict)
    """For each heuristic that ran, its ``calls``, ``work`` and ``gains`` over all starts."""

    @property
    def iterations(self) -> int:
        return len(self.history)

    @property
    def steps_by_phase(self) -> dict[str, int]:
        """How many of the iterations each `Step.phase` took, in the order of first appearance."""
        return dict(Counter(step.phase for step in self.history))

    @property
    def restarts(self) -> int:
        """How many fresh starts were tried because a run ended infeasible."""
        return sum(start.restarts for start in self.starts)

    @property
    def other_time(self) -> float:
        return max(self.total_time - self.compile_time - self.solver_time, 0.0)

    def plot(self) -> Any:
        """Draw the objective, violation and penalty, the spread of the starts, and the gap.

        Returns the matplotlib figure. It needs the ``plot`` extra.
        """
        return plot.draw(self.history, self.starts, self.brackets)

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
    words = (" and " if took_turns else ", then ").join(counts) or "none"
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
