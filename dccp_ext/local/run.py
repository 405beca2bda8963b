"""The state of a local solve while it runs. Algorithms report their steps to it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from dccp_ext.arrays import Array
from dccp_ext.local.limits import Budget, Settings
from dccp_ext.local.outcome import Record
from dccp_ext.program.point import Point
from dccp_ext.program.program import Program
from dccp_ext.termination.criticality import objective_size
from dccp_ext.termination.divergence import keeps_gaining
from dccp_ext.termination.incumbent import Incumbent, Iterate
from dccp_ext.termination.reasons import Termination
from dccp_ext.termination.settings import TERMINATION

MOST_RECORDED_PENALTIES = 10_000
"""For each iteration. More would make the history outgrow the model."""

Kept = TypeVar("Kept")
Observer = Callable[[Record], bool]
"""Sees each iteration, and returns True to stop."""


class Halt(Exception):
    """Ends a solve at once, from however deep inside its algorithm."""

    def __init__(
        self, termination: Termination, detail: str = "", certificate: Array | None = None
    ) -> None:
        """``certificate`` holds the multipliers that prove `Termination.INFEASIBLE`."""
        self.termination, self.detail, self.certificate = termination, detail, certificate


@dataclass
class Workspace:
    """What the local solves of one program share, whatever their starts and bounds."""

    ruled_out: set[str] = field(default_factory=set)
    """Solvers that proved too slow for the program."""
    _kept: dict[object, Any] = field(default_factory=dict)

    def kept(self, make: Callable[[Program], Kept], program: Program) -> Kept:
        if make not in self._kept:
            self._kept[make] = make(program)
        return self._kept[make]


@dataclass
class Run:
    program: Program
    settings: Settings
    workspace: Workspace
    origin: Point
    """From where divergence is measured."""
    purpose: str = ""
    budget: Budget = field(default_factory=Budget)
    seed: tuple[int, ...] = (0,)
    known: tuple[Iterate, ...] = ()
    observe: Observer | None = None
    history: list[Record] = field(default_factory=list)
    work: float = 0.0
    solver_seconds: float = 0.0
    solver_name: str = ""

    def __post_init__(self) -> None:
        self.incumbent = Incumbent(self.settings.tol, self.settings.feas_tol)
        self.is_critical = self.incumbent.is_critical

    @cached_property
    def random(self) -> np.random.Generator:
        return np.random.default_rng(self.seed)

    def consider(self, iterate: Iterate) -> None:
        self.incumbent = self.incumbent.including(iterate)

    def check_limits(self) -> None:
        """Before each step."""
        if len(self.history) >= self.budget.steps:
            raise Halt(Termination.STEP_BUDGET)
        if self.work >= self.budget.work:
            raise Halt(Termination.WORK_BUDGET)
        self.check_time()

    def check_time(self) -> None:
        if self.settings.seconds_left() <= 0:
            raise Halt(Termination.TIME_LIMIT)

    def halt_if_boundless(self, far: Point) -> None:
        """For a point that has run off."""
        if self.incumbent.is_feasible(far) and keeps_gaining(self.origin, far):
            raise Halt(Termination.RUNS_OFF)

    def record(
        self,
        iterate: Iterate,
        penalties: Array,
        phase: str,
        residual: float | None = None,
        **details: float,
    ) -> None:
        """A step whose point competes to be the incumbent.

        ``residual`` is the step's own measure, for a point that has had no termination test.
        """
        self.consider(iterate)
        point, own = iterate.point, penalties[self.program.constraints.of_user]
        self._append(
            *(phase, point.x, point.objective, point.violation),
            iterate.stationarity if residual is None else residual,
            float(own[np.isfinite(own)].max(initial=0)),
            own if own.size <= MOST_RECORDED_PENALTIES else None,
            **details,
        )

    def report(
        self,
        phase: str,
        x: Array,
        objective: float,
        violation: float,
        residual: float,
        **details: float,
    ) -> None:
        """A step under no penalties, whose algorithm keeps track of its own best points."""
        self._append(phase, x, objective, violation, residual, 0.0, self._no_penalties, **details)

    @cached_property
    def _no_penalties(self) -> Array | None:
        count = self.program.constraints.of_user.size
        return np.full(count, np.inf) if count <= MOST_RECORDED_PENALTIES else None

    def _append(self, *fields: Any, **details: Any) -> None:
        record = Record(len(self.history) + 1, self.purpose, *fields, **details)
        self.history.append(record)
        if self.observe is not None and self.observe(record):
            raise Halt(Termination.CALLBACK)
        for known in self.known:
            if _is_heading_for(known.point, record):
                self.consider(known)
                raise Halt(Termination.KNOWN_POINT)


def _is_heading_for(point: Point, record: Record) -> bool:
    if abs(record.objective - point.objective) > TERMINATION.clear_gain * objective_size(point):
        return False
    return bool((abs(record.x - point.x) <= TERMINATION.same_basin * point.scales).all())
