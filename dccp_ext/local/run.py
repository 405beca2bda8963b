"""The state of one start: its limits, its history and its best points."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from dccp_ext.arrays import Array
from dccp_ext.conic.choice import Solver
from dccp_ext.program.program import Program
from dccp_ext.termination.incumbent import Incumbent, Iterate

MOST_RECORDED_PENALTIES = 10_000
"""For each iteration. More would make the history outgrow the model."""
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


@dataclass
class Run:
    program: Program
    settings: Settings
    random: np.random.Generator
    observe: Callable[[Record], bool] | None = None
    """Sees each record, and returns True to stop."""
    history: list[Record] = field(default_factory=list)
    work: float = 0.0
    """Done so far, in the units of `newton.plan`. It stands in for the clock."""
    solver_seconds: float = 0.0
    solver_name: str = ""
    restarts: int = 0

    def __post_init__(self) -> None:
        self.incumbent = Incumbent(self.settings.tol, self.settings.feas_tol)
        self.consider, self.is_critical = self.incumbent.consider, self.incumbent.is_critical

    def check_limits(self) -> None:
        if len(self.history) >= self.settings.max_iter:
            raise Halt("user_limit", f"max_iter={self.settings.max_iter} was reached")
        self.check_time()

    def check_time(self) -> None:
        if self.settings.seconds_left() <= 0:
            raise Halt("user_limit", "time_limit was reached")

    def record(
        self, iterate: Iterate, penalties: Array, phase: str, residual: float | None = None
    ) -> None:
        """``residual`` is the step's own measure, for a point that has had no verdict."""
        self.consider(iterate)
        point, own = iterate.point, penalties[self.program.constraints.of_user]
        record = Record(
            *(len(self.history) + 1, point.x, point.objective, point.violation),
            iterate.stationarity if residual is None else residual,
            float(own[np.isfinite(own)].max(initial=0)),
            own if own.size <= MOST_RECORDED_PENALTIES else None,
            phase,
        )
        self.history.append(record)
        if self.observe is not None and self.observe(record):
            raise Halt("user_limit", STOPPED_BY_CALLBACK)
