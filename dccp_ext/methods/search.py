"""One start from beginning to end: repair, the method, polish, restarts, and an honest verdict."""

import os
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np

from dccp_ext.arrays import Array
from dccp_ext.methods import repair
from dccp_ext.methods.loop import Loop, SubproblemFailure
from dccp_ext.methods.policy import Policy
from dccp_ext.methods.recipe import Recipe
from dccp_ext.methods.run import INTERRUPTED, Halt, Iterate, Record, Run, Settings
from dccp_ext.methods.starts import Start, drawn
from dccp_ext.methods.stepper import Stepper
from dccp_ext.program.point import Point
from dccp_ext.program.program import Program

RESTART_BOLDNESS = (10.0, 100.0, 1.0)
NUDGE = 1e-2
MOST_NUDGES = 5
NEARLY_CRITICAL = 1e-2
NEARLY_FEASIBLE = 100.0
"""Times ``feas_tol``, and only if that is within ``feas_tol`` of the constraint's own size."""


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
        self._last: Iterate | None = None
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
        self._attempt(start.given, start.boldness)
        may_restart = (self._method is None or run.settings.polish) and not run.program.is_convex
        for boldness in RESTART_BOLDNESS if may_restart else ():
            if run.best is not None and run.best.point.is_feasible(run.settings.feas_tol):
                break
            if run.best is not None:
                repair.projected(self._stepper, run.best.point)
            run.restarts += 1
            self._attempt(None, boldness)
        if run.best is not None and not run.best.point.is_feasible(run.settings.feas_tol):
            repair.projected(self._stepper, run.best.point)

    def _attempt(self, given: Array | None, boldness: float) -> None:
        run = self._run
        point = self._prepared(given)
        if point is None:
            return
        current = Iterate(point)
        run.consider(current)
        if self._method is not None:
            # Half the iterations are kept for polishing.
            share = (
                (len(run.history) + run.settings.max_iter + 1) // 2
                if run.settings.polish
                else np.inf
            )
            current = self._iterated(self._method.policy(run, point), current, share)
            if not run.settings.polish:
                return
        elif given is not None and self._start.multipliers is not None:
            current = replace(current, multipliers=self._start.multipliers)
        if not run.is_critical(current):
            current = self._iterated(Recipe(run, current, boldness), current)
        if run.program.is_convex or not run.settings.polish:
            return
        best = run.best
        if (
            self._method is None
            and best is not None
            and best.point.is_feasible(run.settings.feas_tol)
        ):
            if not current.point.is_feasible(run.settings.feas_tol) or run.is_better(
                best.point, current.point
            ):
                # Low penalties led away from a better point; high ones will stay near it.
                current = self._iterated(Recipe(run, best, 100.0), best)
        self._leave_saddles(current)

    def _prepared(self, given: Array | None) -> Point | None:
        run, program = self._run, self._run.program
        point = Point(program, drawn(program, self._start, run.random, given))
        for _ in program.levels if program.lifted[0].size else ():
            x = point.x.copy()
            x[program.lifted[0]] = point.terms[program.lifted[1]]
            point = Point(program, x)
        run.consider(Iterate(point))
        if program.is_convex:
            return point
        is_random = given is None or np.isnan(given).all()
        if program.denominators or (is_random and int(os.environ.get("PROJECT", 0))):
            point = repair.projected(self._stepper, point)
        return repair.inside_domain(self._stepper, point)

    def _iterated(self, policy: Policy, start: Iterate, last_iteration: float = np.inf) -> Iterate:
        try:
            self._last = Loop(self._stepper, policy).run(start, last_iteration)
        except SubproblemFailure as failure:
            self._failure, self._last = failure, self._run.best or start
        return self._last

    def _leave_saddles(self, current: Iterate) -> None:
        """A critical point may be a saddle or a maximum: go on from beside it, while that pays."""
        run, program = self._run, self._run.program
        for _ in range(MOST_NUDGES):
            if current.is_strict_minimum or not run.is_critical(current):
                return
            shift = (
                NUDGE * current.point.scales * run.random.standard_normal(program.variable_count)
            )
            x = current.point.x
            outside = program.clipped(x + shift) != x + shift
            beside = Point(program, program.clipped(x + np.where(outside, -shift, shift)))
            if not beside.is_inside:
                return
            nudged = Iterate(beside, current.multipliers)
            other = self._iterated(Recipe(run, nudged), nudged)
            is_feasible = other.point.is_feasible(run.settings.feas_tol)
            if not (is_feasible and run.is_better(other.point, current.point)):
                return
            current = other

    def _halted(self, halt: Halt) -> Finding:
        run = self._run
        if halt.status == "user_limit" and self._has_answer() and "max_iter" in halt.reason:
            return self._concluded()
        return self._finding(halt.status, halt.reason, run.best)

    def _has_answer(self) -> bool:
        run = self._run
        if run.critical is None or run.best is None:
            return False
        return self._method is not None or not run.is_better(run.best.point, run.critical.point)

    def _concluded(self) -> Finding:
        run, settings = self._run, self._run.settings
        if self._has_answer():
            return self._finding("optimal", "the point is feasible and critical", run.critical)
        if self._failure is not None and not run.history:
            return Finding("solver_error", str(self._failure))
        if run.best is None:
            return self._finding(
                "infeasible_inaccurate", "no point in the atoms' domains was found", None
            )
        last, best = self._last or run.best, run.best
        for iterate in (last, best):
            point = iterate.point
            allowed = settings.feas_tol * np.clip(point.condition_spreads, 1, NEARLY_FEASIBLE)
            is_near = (point.residuals <= np.maximum(allowed, 0)).all() and point.is_finite
            is_beaten = best.point.is_feasible(settings.feas_tol) and run.is_better(
                best.point, point
            )
            keeps_last = self._method is not None and not settings.polish
            if (
                is_near
                and iterate.stationarity <= NEARLY_CRITICAL
                and (keeps_last or not is_beaten)
            ):
                reason = "the point is nearly feasible and critical, and the steps have stalled"
                return self._finding("optimal_inaccurate", reason, iterate)
        if self._failure is not None:
            return self._finding("user_limit", str(self._failure), best)
        if best.point.violation <= settings.feas_tol:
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
