"""One start from beginning to end: repair, the method, polish, restarts, and an honest verdict."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np

from dccp_ext.arrays import Array
from dccp_ext.methods import repair, saddles
from dccp_ext.methods.handover import Handover
from dccp_ext.methods.loop import Loop, SubproblemFailure
from dccp_ext.methods.policy import Policy
from dccp_ext.methods.recipe import Recipe
from dccp_ext.methods.run import (
    INTERRUPTED,
    STOPPED_BY_CALLBACK,
    Halt,
    Iterate,
    Record,
    Run,
    Settings,
    is_clearly_better,
)
from dccp_ext.methods.starts import RESTARTS, Draw, Start, drawn
from dccp_ext.methods.stepper import Stepper
from dccp_ext.program.point import Point
from dccp_ext.program.program import Program

MOST_NUDGES = 3
CAUTIOUS = 1e3


class Method(Protocol):
    """A paper's method with its parameters."""

    def policy(self, run: Run, start: Point) -> Policy: ...


@dataclass(frozen=True)
class Finding:
    """How one start ended. It holds only arrays, so that it can come from another process."""

    status: str
    reason: str
    x: Array | None = None
    objective: float = np.inf
    violation: float = np.inf
    stationarity: float = np.inf
    is_feasible: bool = False
    resolution: float = 0.0
    multipliers: Array | None = None
    history: list[Record] = field(default_factory=list)
    solver_seconds: float = 0.0
    solver_name: str = ""
    restarts: int = 0
    error: Exception | None = None
    """What to raise if no other start does better."""


class Search:
    def __init__(
        self,
        program: Program,
        method: Method | None,
        settings: Settings,
        start: Start,
        observe: Callable[[Record], bool] | None = None,
    ) -> None:
        self._run = Run(program, settings, np.random.default_rng(start.seed), observe)
        self._method, self._start = None if program.is_convex else method, start
        self._stepper = Stepper(self._run)
        self._failure: SubproblemFailure | None = None

    def find(self) -> Finding:
        with np.errstate(all="ignore"):
            try:
                self._search()
            except Halt as halt:
                return self._halted(halt)
            except KeyboardInterrupt:
                return self._halted(Halt("user_limit", INTERRUPTED))
            return self._concluded()

    def _search(self) -> None:
        run, start = self._run, self._start
        self._attempt(start, self._method)
        may_restart = (self._method is None or run.settings.polish) and not run.program.is_convex
        restarts = list(RESTARTS) if may_restart else []
        while run.best is None or not run.best.point.is_nearly_feasible(run.settings.feas_tol):
            if run.best is not None:
                repair.projected(self._stepper, run.best.point)  # Halts on a proof.
            if not restarts:
                break
            run.restarts += 1
            self._attempt(start.fresh(*restarts.pop(0)), None)

    def _attempt(self, start: Start, method: Method | None) -> None:
        run, polish = self._run, self._run.settings.polish
        point = self._prepared(start)
        if point is None:
            return
        current = Iterate(point)
        run.consider(current)
        if method is None:
            current = replace(current, multipliers=start.multipliers)
        else:
            current = self._iterated(
                method.policy(run, point), current, Handover(run) if polish else None
            )
            if not polish:
                return
        if not run.is_critical(current):
            current = self._iterated(Recipe(run, current, start.boldness), current)
        if run.program.is_convex or not polish:
            return
        has_answer = self._stands(run.critical) or self._stands(run.nearly_critical)
        if not has_answer and run.best and run.best.point.is_nearly_feasible(run.settings.feas_tol):
            # Low penalties led away from a better point; high ones will stay near it.
            current = self._iterated(Recipe(run, run.best, CAUTIOUS), run.best)
        self._leave_saddles(current)

    def _prepared(self, start: Start) -> Point | None:
        run = self._run
        x = drawn(run.program, start, run.random)
        # Points that a low penalty lets collapse will then part the way that they came.
        tilt = x + run.program.units * run.random.uniform(0.01, 0.1, x.size)
        program = run.program = replace(run.program, tilt=tilt)
        point = Point(program, x)
        for _ in program.levels if program.lifted[0].size else ():
            x = point.x.copy()
            x[program.lifted[0]] = point.terms[program.lifted[1]]
            point = Point(program, x)
        run.consider(Iterate(point))
        if program.is_convex:
            return point
        if start.draw is Draw.VERTEX:
            point = repair.extreme_point(self._stepper, point)
        if program.denominators or start.draw is Draw.INSIDE:
            point = repair.projected(self._stepper, point)
        return repair.inside_domain(self._stepper, point)

    def _iterated(
        self, policy: Policy, start: Iterate, handover: Handover | None = None
    ) -> Iterate:
        try:
            return Loop(self._stepper, policy).run(start, handover)
        except SubproblemFailure as failure:
            self._failure = failure
            return self._run.best or start

    def _leave_saddles(self, current: Iterate) -> None:
        """A critical point may be a saddle or a maximum: go on from beside it, while that pays."""
        run = self._run
        for _ in range(MOST_NUDGES):
            if current.multipliers is None or not run.is_critical(current):
                return
            if saddles.is_minimum(current.point, current.multipliers):
                return
            beside = Iterate(saddles.nudged(current.point, run.random), current.multipliers)
            if not beside.point.is_inside:
                return
            other = self._iterated(Recipe(run, beside), beside)
            is_feasible = other.point.is_feasible(run.settings.feas_tol)
            if not (is_feasible and run.is_better(other.point, current.point)):
                return
            current = other

    def _halted(self, halt: Halt) -> Finding:
        """A limit that only cut short the look for a better critical point spoils nothing."""
        is_limit = halt.status == "user_limit" and halt.reason not in (
            INTERRUPTED,
            STOPPED_BY_CALLBACK,
        )
        if is_limit and self._stands(self._run.critical):
            return self._concluded()
        return self._finding(halt.status, halt.reason, self._run.best)

    def _stands(self, iterate: Iterate | None) -> bool:
        """Whether a point can be the answer: a paper's own method may end wherever it ends."""
        best, settings = self._run.best, self._run.settings
        if iterate is None or best is None:
            return False
        is_beaten = best.point.is_feasible(settings.feas_tol) and is_clearly_better(
            best.point, iterate.point
        )
        return not is_beaten or not settings.polish

    def _concluded(self) -> Finding:
        run, best = self._run, self._run.best
        if self._stands(run.critical):
            return self._finding("optimal", "the point is feasible and critical", run.critical)
        if self._stands(run.nearly_critical):
            reason = "the point is nearly feasible and critical, and the steps have stalled"
            return self._finding("optimal_inaccurate", reason, run.nearly_critical)
        if self._failure is not None:
            status = "user_limit" if run.history else "solver_error"
            return self._finding(status, str(self._failure), best)
        if best is None:
            return self._finding(
                "infeasible_inaccurate", "no point in the atoms' domains was found", None
            )
        if best.point.is_nearly_feasible(run.settings.feas_tol):
            return self._finding("user_limit", "the steps stalled short of a critical point", best)
        return self._finding("infeasible_inaccurate", "no feasible point was found", best)

    def _finding(self, status: str, reason: str, iterate: Iterate | None) -> Finding:
        run = self._run
        finding = Finding(
            status,
            reason,
            history=run.history,
            solver_seconds=run.solver_seconds,
            solver_name=run.solver_name,
            restarts=run.restarts,
        )
        if iterate is None:
            return finding
        point = iterate.point
        return replace(
            finding,
            x=point.x,
            objective=point.objective,
            violation=point.violation,
            stationarity=iterate.stationarity,
            is_feasible=point.is_feasible(run.settings.feas_tol),
            resolution=run.resolution(point),
            multipliers=iterate.multipliers,
        )
