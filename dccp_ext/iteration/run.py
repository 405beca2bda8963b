"""The state of one start: its limits, its history and its best points."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from dccp_ext.arrays import Array
from dccp_ext.conic.choice import Solver
from dccp_ext.program.point import Point
from dccp_ext.program.program import Program

MOST_RECORDED_PENALTIES = 10_000
NEARLY_CRITICAL = 1e-2
# At a degenerate constraint, a violation within tolerance can buy its square root in objective.
CLEAR_GAIN = 1e-3
STOPPED_BY_CALLBACK = "the callback asked to stop"
INTERRUPTED = "interrupted by Ctrl-C"


@dataclass(frozen=True)
class Settings:
    """The options that every method has."""

    solver: Solver
    max_iter: int
    deadline: float
    """By the wall clock, which other processes share."""
    tol: float
    feas_tol: float
    accelerate: bool
    polish: bool

    def seconds_left(self) -> float:
        return self.deadline - time.time()


@dataclass(frozen=True)
class Iterate:
    """A point, and what the step that led to it revealed."""

    point: Point
    multipliers: Array | None = None
    stationarity: float = math.inf
    slacks: Array | None = None


@dataclass(frozen=True)
class Record:
    iteration: int
    x: Array
    objective: float
    violation: float
    stationarity: float
    penalty: float
    penalties: Array | None
    phase: str


class Halt(Exception):
    """Ends a start at once, with this status."""

    def __init__(self, status: str, reason: str, certificate: Array | None = None) -> None:
        """``certificate`` holds the multipliers that prove the status ``infeasible``."""
        self.status, self.reason, self.certificate = status, reason, certificate


def is_clearly_better(point: Point, other: Point) -> bool:
    return point.objective < other.objective - CLEAR_GAIN * other.objective_spread


@dataclass
class Run:
    program: Program
    settings: Settings
    random: np.random.Generator
    observe: Callable[[Record], bool] | None = None
    """Sees each record, and returns True to stop."""
    history: list[Record] = field(default_factory=list)
    best: Iterate | None = None
    """The feasible point of least objective, or failing that the least violating one."""
    critical: Iterate | None = None
    """The best point that is both feasible and critical."""
    nearly_critical: Iterate | None = None
    """The same to looser tolerances, for when no more can be had."""
    solver_seconds: float = 0.0
    solver_name: str = ""
    restarts: int = 0

    def is_critical(self, iterate: Iterate) -> bool:
        settings = self.settings
        return iterate.stationarity <= settings.tol and iterate.point.is_feasible(settings.feas_tol)

    def check_limits(self) -> None:
        if len(self.history) >= self.settings.max_iter:
            raise Halt("user_limit", f"max_iter={self.settings.max_iter} was reached")
        self.check_time()

    def check_time(self) -> None:
        if self.settings.seconds_left() <= 0:
            raise Halt("user_limit", "time_limit was reached")

    def consider(self, iterate: Iterate) -> None:
        if not iterate.point.is_finite:
            return
        if self.best is None or self._rank(iterate.point) <= self._rank(self.best.point):
            self.best = iterate
        if self.is_critical(iterate) and (
            self.critical is None or not self.is_better(self.critical.point, iterate.point)
        ):
            self.critical = iterate
        is_near = iterate.point.is_nearly_feasible(self.settings.feas_tol)
        if is_near and iterate.stationarity <= max(NEARLY_CRITICAL, self.settings.tol):
            rival = self.nearly_critical
            if (
                rival is None
                or is_clearly_better(iterate.point, rival.point)
                or (
                    iterate.stationarity < rival.stationarity
                    and not is_clearly_better(rival.point, iterate.point)
                )
            ):
                self.nearly_critical = iterate

    def record(self, iterate: Iterate, penalties: Array, phase: str) -> None:
        self.consider(iterate)
        point = iterate.point
        own = penalties[self.program.conditions.of_user]
        record = Record(
            *(
                len(self.history) + 1,
                point.x,
                point.objective,
                point.violation,
                iterate.stationarity,
            ),
            float(own[np.isfinite(own)].max(initial=0)),
            own if own.size <= MOST_RECORDED_PENALTIES else None,
            phase,
        )
        self.history.append(record)
        if self.observe is not None and self.observe(record):
            raise Halt("user_limit", STOPPED_BY_CALLBACK)

    def is_better(self, point: Point, other: Point) -> bool:
        return point.objective < other.objective - self.resolution(other)

    def resolution(self, point: Point) -> float:
        """The least difference in the objective that the tolerances could not account for."""
        return max(self.settings.tol / 10, self.settings.feas_tol) * point.objective_spread

    def _rank(self, point: Point) -> tuple[int, float]:
        if point.is_feasible(self.settings.feas_tol):
            return 0, point.objective
        is_near = point.residuals <= self.settings.feas_tol * np.maximum(point.condition_spreads, 1)
        return 1 if is_near[self.program.conditions.is_convex].all() else 2, point.violation
