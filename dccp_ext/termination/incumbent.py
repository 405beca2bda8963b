"""The best points so far, and the termination that they justify."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

from dccp_ext.arrays import Array
from dccp_ext.program.point import Point
from dccp_ext.termination.criticality import objective_scale, objective_size
from dccp_ext.termination.feasibility import is_feasible, is_nearly_feasible
from dccp_ext.termination.poles import falls_into_pole
from dccp_ext.termination.reasons import Termination
from dccp_ext.termination.settings import TERMINATION


@dataclass(frozen=True)
class Iterate:
    """A point, and what the step that led to it revealed."""

    point: Point
    multipliers: Array | None = None
    stationarity: float = math.inf
    slacks: Array | None = None
    is_definite: bool = False
    """Whether a Newton step found the Hessian definite along the active constraints."""


def is_clearly_better(point: Point, other: Point, multipliers: Array | None = None) -> bool:
    """By more than a violation within tolerance could buy, at the ``other``'s multipliers."""
    scale = objective_scale(other) if point.violation else objective_size(other)
    bought = 0.0
    if point.violation and multipliers is not None:
        rows, count = point.program.rows, point.program.row_count
        bought = float(abs(multipliers[rows]) @ point.excess[:count])
    margin = TERMINATION.clear_gain * scale + TERMINATION.multiplier_margin * bought
    return point.objective < other.objective - margin


def _has_no_value(point: Point) -> bool:
    """Outside a domain by more than rounding, the objective is only a stand-in."""
    if point.is_inside:
        return False
    is_outside = point.residuals > point.constraint_roundings
    return bool((is_outside & point.program.constraints.is_domain).any())


def is_same_point(point: Point, other: Point) -> bool:
    return bool((abs(point.x - other.x) <= TERMINATION.same_point * other.scales).all())


@dataclass(frozen=True)
class Incumbent:
    """A value: taking in a point gives a new incumbent, and leaves this one as it is."""

    tol: float
    feas_tol: float
    start: Point | None = None
    """The first point that lay in every domain."""
    best: Iterate | None = None
    """The feasible point of least objective, or failing that the least violating one."""
    critical: Iterate | None = None
    """The best point that is both feasible and critical."""
    nearly_critical: Iterate | None = None
    _best_rank: tuple[int, float] = (0, 0.0)

    def is_feasible(self, point: Point) -> bool:
        return is_feasible(point, self.feas_tol)

    def is_critical(self, iterate: Iterate) -> bool:
        return iterate.stationarity <= self.tol and self.is_feasible(iterate.point)

    def resolution(self, point: Point) -> float:
        """The least difference in the objective that the tolerances could not account for."""
        return max(self.tol, self.feas_tol) * objective_size(point)

    def is_better(self, point: Point, other: Point) -> bool:
        return point.objective < other.objective - self.resolution(other)

    def including(self, iterate: Iterate) -> Self:
        """Of two critical points that tie, the sharper is kept."""
        point = iterate.point
        if not point.is_finite:
            return self
        best, best_rank, rank = self.best, self._best_rank, self._rank(point)
        is_critical = iterate.stationarity <= self.tol and not rank[0]
        if not (rank[0] or is_critical) and _has_no_value(point):
            rank = 1, point.violation
        if best is None or rank <= best_rank:
            best, best_rank = iterate, rank
        critical = self.critical
        if is_critical and (critical is None or self._displaces(iterate, critical)):
            critical = iterate
        near = iterate if self._is_more_nearly_critical(iterate) else self.nearly_critical
        start = self.start or point
        return type(self)(self.tol, self.feas_tol, start, best, critical, near, best_rank)

    def merged(self, later: "Incumbent") -> Self:
        """With the points of another solve. One that is only as good, along some flat direction,
        does not displace the answer."""
        merged = self if self.start else replace(self, start=later.start)
        rivals = later.best, later.nearly_critical, later.critical
        for iterate in {id(each): each for each in rivals if each}.values():
            merged = merged.including(iterate)
        old, new = self.critical, merged.critical
        if old is None or new is None or new is old or self.is_better(new.point, old.point):
            return merged
        is_sharper = new.stationarity < old.stationarity and is_same_point(new.point, old.point)
        return merged if is_sharper else replace(merged, critical=old)

    def _displaces(self, iterate: Iterate, other: Iterate) -> bool:
        if iterate.stationarity <= other.stationarity:
            return not self.is_better(other.point, iterate.point)
        return self.is_better(iterate.point, other.point)

    def _is_more_nearly_critical(self, iterate: Iterate) -> bool:
        point, rival = iterate.point, self.nearly_critical
        if iterate.stationarity > max(TERMINATION.nearly_critical, self.tol):
            return False
        if not is_nearly_feasible(point, self.feas_tol):
            return False
        if rival is None or is_clearly_better(point, rival.point, rival.multipliers):
            return True
        is_sharper = iterate.stationarity < rival.stationarity
        return is_sharper and not is_clearly_better(rival.point, point, iterate.multipliers)

    def _rank(self, point: Point) -> tuple[int, float]:
        if self.is_feasible(point):
            return 0, point.objective
        convex = point.residuals[point.program.constraints.is_convex].max(initial=0)
        return 1 if convex <= self.feas_tol else 2, point.violation

    def has_feasible_point(self) -> bool:
        return self.best is not None and is_nearly_feasible(self.best.point, self.feas_tol)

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

    def judged(
        self, may_be_beaten: bool, origin: Point | None
    ) -> tuple[Termination, Iterate | None]:
        """For a search that came to its own end, having set out from ``origin``."""
        best = self.best
        if best is None:
            return Termination.OUTSIDE_DOMAIN, None
        if origin is not None and not self._best_rank[0] and falls_into_pole(origin, best.point):
            return Termination.POLE, best
        if answer := self.answer(may_be_beaten):
            return Termination.CRITICAL, answer
        if answer := self._unbeaten(self.nearly_critical, may_be_beaten):
            return Termination.NEARLY_CRITICAL, answer
        if self.has_feasible_point():
            return Termination.STALLED, best
        return Termination.NO_FEASIBLE_POINT, best
