"""The best points of one start, and the status that they justify."""

import math
from dataclasses import dataclass
from functools import partial

from dccp_ext.arrays import Array
from dccp_ext.program.point import Point
from dccp_ext.termination.criticality import objective_scale, objective_size
from dccp_ext.termination.feasibility import is_feasible, is_nearly_feasible
from dccp_ext.termination.poles import falls_into_pole

NEARLY_CRITICAL = 1e-2
"""The stationarity that ``optimal_inaccurate`` promises."""
CLEAR_GAIN = 1e-3
"""At a degenerate constraint, a violation within tolerance can buy its square root in objective."""
PRICE_MARGIN = 2.0
"""Multipliers price a violation only to first order."""


@dataclass(frozen=True)
class Iterate:
    """A point, and what the step that led to it revealed."""

    point: Point
    multipliers: Array | None = None
    stationarity: float = math.inf
    slacks: Array | None = None


@dataclass(frozen=True)
class Verdict:
    status: str
    reason: str
    iterate: Iterate | None


def is_clearly_better(point: Point, other: Point, multipliers: Array | None = None) -> bool:
    """By more than a violation within tolerance could buy, at the ``other``'s multipliers."""
    scale = objective_scale(other) if point.violation else objective_size(other)
    bought = 0.0
    if point.violation and multipliers is not None:
        rows, count = point.program.rows, point.program.row_count
        bought = PRICE_MARGIN * float(abs(multipliers[rows]) @ point.excess[:count])
    return point.objective < other.objective - CLEAR_GAIN * scale - bought


class Incumbent:
    def __init__(self, tol: float, feas_tol: float) -> None:
        self._tol, self._feas_tol = tol, feas_tol
        self.start: Point | None = None
        """The first point that lay in every domain."""
        self.best: Iterate | None = None
        """The feasible point of least objective, or failing that the least violating one."""
        self.critical: Iterate | None = None
        """The best point that is both feasible and critical."""
        self._nearly_critical: Iterate | None = None
        self._best_rank = 0, 0.0

    def is_feasible(self, point: Point) -> bool:
        return is_feasible(point, self._feas_tol)

    def is_critical(self, iterate: Iterate) -> bool:
        return iterate.stationarity <= self._tol and self.is_feasible(iterate.point)

    def resolution(self, point: Point) -> float:
        """The least difference in the objective that the tolerances could not account for."""
        return max(self._tol, self._feas_tol) * objective_size(point)

    def is_better(self, point: Point, other: Point) -> bool:
        return point.objective < other.objective - self.resolution(other)

    def consider(self, iterate: Iterate) -> None:
        point = iterate.point
        if not point.is_finite:
            return
        self.start, rank = self.start or point, self._rank(point)
        if self.best is None or rank <= self._best_rank:
            self.best, self._best_rank = iterate, rank
        if self.is_critical(iterate) and (
            self.critical is None or not self.is_better(self.critical.point, point)
        ):
            self.critical = iterate
        if iterate.stationarity > max(NEARLY_CRITICAL, self._tol):
            return
        rival = self._nearly_critical
        if is_nearly_feasible(point, self._feas_tol) and (
            rival is None
            or is_clearly_better(point, rival.point, rival.multipliers)
            or (
                iterate.stationarity < rival.stationarity
                and not is_clearly_better(rival.point, point, iterate.multipliers)
            )
        ):
            self._nearly_critical = iterate

    def _rank(self, point: Point) -> tuple[int, float]:
        if self.is_feasible(point):
            return 0, point.objective
        convex = point.residuals[point.program.constraints.is_convex].max(initial=0)
        return 1 if convex <= self._feas_tol else 2, point.violation

    def has_feasible_point(self) -> bool:
        return self.best is not None and is_nearly_feasible(self.best.point, self._feas_tol)

    def answer(self, may_be_beaten: bool = False) -> Iterate | None:
        """The best critical point, unless a feasible start or some other iterate beats it."""
        return self._unbeaten(self.critical, may_be_beaten)

    def _unbeaten(self, iterate: Iterate | None, may_be_beaten: bool) -> Iterate | None:
        if iterate is None or self.best is None or self.start is None:
            return None
        # A start within the tolerance may owe its value to its violation.
        clearly = partial(is_clearly_better, other=iterate.point, multipliers=iterate.multipliers)
        beats = clearly if self.start.violation else partial(self.is_better, other=iterate.point)
        if self.is_feasible(self.start) and beats(self.start):
            return None
        is_beaten = not self._best_rank[0] and clearly(self.best.point)
        return None if is_beaten and not may_be_beaten else iterate

    def verdict(self, may_be_beaten: bool, origin: Point | None) -> Verdict:
        """For a run that came to its own end, having set out from ``origin``."""
        best = self.best
        if best is None:
            return Verdict(
                "infeasible_inaccurate", "no point in the atoms' domains was found", None
            )
        if origin is not None and not self._best_rank[0] and falls_into_pole(origin, best.point):
            reason = "the objective improves without limit towards the edge of an atom's domain"
            return Verdict("unbounded_inaccurate", reason, best)
        if answer := self.answer(may_be_beaten):
            return Verdict("optimal", "the point is feasible and critical", answer)
        if answer := self._unbeaten(self._nearly_critical, may_be_beaten):
            reason = "the point is nearly feasible and critical, and the steps have stalled"
            return Verdict("optimal_inaccurate", reason, answer)
        if self.has_feasible_point():
            return Verdict("user_limit", "the steps stalled short of a critical point", best)
        return Verdict("infeasible_inaccurate", "no feasible point was found", best)
