"""How one start ended."""

from dataclasses import dataclass, field, replace

import cvxpy as cp
import numpy as np

from dccp_ext.arrays import Array
from dccp_ext.local.outcome import Counters, Record
from dccp_ext.local.run import Halt
from dccp_ext.program.point import Point
from dccp_ext.search.scheduler import Scheduler, Tally
from dccp_ext.termination.criticality import certify
from dccp_ext.termination.incumbent import Iterate
from dccp_ext.termination.reasons import Termination

WHERE_THE_PAPER_STOPPED = {
    Termination.NEARLY_CRITICAL: "at a point that is nearly feasible and critical",
    Termination.STALLED: "short of a critical point",
    Termination.NO_FEASIBLE_POINT: "and no feasible point was found",
}


@dataclass(frozen=True)
class Finding:
    """It holds only arrays, so that it can come from another process."""

    termination: Termination
    detail: str = ""
    """For people alone: a fuller sentence than the termination's own."""
    x: Array | None = None
    objective: float = np.inf
    violation: float = np.inf
    stationarity: float = np.inf
    is_feasible: bool = False
    resolution: float = 0.0
    multipliers: Array | None = None
    history: list[Record] = field(default_factory=list)
    counters: Counters = field(default_factory=Counters)
    tallies: dict[str, Tally] = field(default_factory=dict)
    restarts: int = 0
    function_calls: int = 0
    nodes: int = 0
    bound: float = -np.inf
    """From an integer search over convex relaxations: no feasible point has a lower objective."""
    error: Exception | None = None
    """What to raise if no other start does better."""

    @property
    def status(self) -> str:
        took_no_step = self.termination is Termination.SUBPROBLEM_FAILED and not self.history
        return cp.SOLVER_ERROR if took_no_step else self.termination.status

    @property
    def reason(self) -> str:
        return self.detail or self.termination.value

    def ended_by(self, termination: Termination, detail: str = "") -> "Finding":
        return replace(self, termination=termination, detail=detail)


def halted(scheduler: Scheduler, halt: Halt) -> Finding:
    """A limit that only cut short the look for a better critical point spoils nothing.

    An integer search is no such look: it is the solve itself.
    """
    incumbent, is_limit = scheduler.incumbent, halt.termination.is_limit
    if (
        is_limit
        and not scheduler.program.integers.size
        and incumbent.answer(not scheduler.settings.polish)
    ):
        return judged(scheduler)
    finding = _finding(scheduler, halt.termination, halt.detail, incumbent.best)
    is_proved = halt.termination is Termination.INFEASIBLE
    return replace(finding, multipliers=halt.certificate) if is_proved else finding


def judged(scheduler: Scheduler) -> Finding:
    """A paper's own method may end wherever it ends; a polished one must beat its iterates."""
    origin = None if scheduler.origin is None else scheduler.origin.point
    is_bare = not scheduler.settings.polish
    termination, iterate = scheduler.incumbent.judged(is_bare, origin)
    detail, details = "", dict(scheduler.outcomes)
    is_short = termination.status in (cp.USER_LIMIT, cp.INFEASIBLE_INACCURATE)
    if is_short and Termination.SUBPROBLEM_FAILED in details:
        termination = Termination.SUBPROBLEM_FAILED
        detail = details[termination]
    elif is_bare and Termination.OWN_TEST in details and termination in WHERE_THE_PAPER_STOPPED:
        detail = f"{Termination.OWN_TEST.value}, {WHERE_THE_PAPER_STOPPED[termination]}"
    elif is_short and Termination.NUMERICAL_FAILURE in details:
        detail = f"{termination.value}; {Termination.NUMERICAL_FAILURE.value}"
    return _finding(scheduler, termination, detail, iterate)


def _finding(
    scheduler: Scheduler, termination: Termination, detail: str, iterate: Iterate | None
) -> Finding:
    finding = Finding(
        termination,
        detail,
        history=scheduler.history,
        counters=scheduler.counters,
        tallies=scheduler.tallies,
        restarts=scheduler.restarts,
        nodes=scheduler.nodes,
        bound=scheduler.bound,
    )
    if iterate is None:
        return finding
    point, stationarity = iterate.point, iterate.stationarity
    if np.isinf(stationarity) and iterate.multipliers is not None:
        stationarity = certify(point, point.pulled_back(iterate.multipliers)).stationarity
    is_feasible = scheduler.incumbent.is_feasible(point)
    return replace(
        finding,
        x=point.x,
        objective=point.objective,
        violation=point.violation if is_feasible else _most_violation(point),
        stationarity=stationarity,
        is_feasible=is_feasible,
        resolution=scheduler.incumbent.resolution(point),
        multipliers=iterate.multipliers,
    )


def _most_violation(point: Point) -> float:
    """With its rounding, which beside a pole can set cvxpy's own figure far from ours."""
    most = (point.residuals + point.constraint_roundings) * point.program.constraints.strictness
    return max(point.violation, float(most[np.isfinite(most)].max(initial=0)))
