"""One start from beginning to end: repair, the method, polish, restarts, and an honest verdict."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np

from dccp_ext.arrays import Array
from dccp_ext.iteration import repair
from dccp_ext.iteration.loop import Loop, SubproblemFailure
from dccp_ext.iteration.policy import Policy
from dccp_ext.iteration.run import (
    INTERRUPTED,
    STOPPED_BY_CALLBACK,
    Halt,
    Iterate,
    Record,
    Run,
    Settings,
    is_clearly_better,
)
from dccp_ext.iteration.screening import is_crowded
from dccp_ext.iteration.stepper import Stepper
from dccp_ext.methods.handover import Handover
from dccp_ext.methods.recipe import Recipe
from dccp_ext.program.point import Point
from dccp_ext.program.program import Program
from dccp_ext.search import saddles
from dccp_ext.search.starts import Draw, Start, drawn, restarts, tilt
from dccp_ext.verdict import poles

MOST_NUDGES = 3
REHEATS, SHAKE = (0.25, 1.0, 0.25), 0.03
NEARBY = 0.05
"""In a quantity's own spread."""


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
        self._origin: Point | None = None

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
        fresh = restarts(start) if may_restart else []
        while not self._has_feasible_point():
            if run.best is not None:
                repair.projected(self._stepper, run.best.point)  # Halts on a proof.
            if not fresh:
                break
            run.restarts += 1
            self._attempt(fresh.pop(0), None)

    def _has_feasible_point(self) -> bool:
        best = self._run.best
        return best is not None and best.point.is_nearly_feasible(self._run.settings.feas_tol)

    def _attempt(self, start: Start, method: Method | None) -> None:
        run, polish = self._run, self._run.settings.polish
        point = self._prepared(start)
        if point is None:
            return
        self._origin, current = point, Iterate(point)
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
        if method is not None and run.best is not None and not self._has_answer():
            # On dependent equalities the multipliers follow the penalties, and keep them high.
            thawed = Iterate(run.best.point)
            current = self._iterated(Recipe(run, thawed), thawed)
        if run.program.is_convex or not polish:
            return
        # Low penalties may have led away from a better point; high ones will stay near it.
        if resumed := self._resumed_from_best():
            current = resumed
        elif start.is_chosen and _may_beat(point, current.point):
            local = self._iterated(Recipe.cautious(run, Iterate(point)), Iterate(point))
            current = local if local is run.critical else current
        if start.multipliers is None and is_crowded(run.program):
            current = self._reheated(current)
        if self._leave_saddles(current):
            self._resumed_from_best()

    def _reheated(self, current: Iterate) -> Iterate:
        """Crowded rows jam before the point is in order; low penalties let it settle again."""
        run = self._run
        for boldness in REHEATS:
            if run.critical is None:
                break
            beside = Iterate(saddles.nudged(run.critical.point, run.random, SHAKE))
            if beside.point.is_inside:
                self._iterated(Recipe(run, beside, boldness), beside)
        return run.critical or current

    def _resumed_from_best(self) -> Iterate | None:
        """Goes on from the best feasible point, unless a critical one is as good."""
        run = self._run
        if self._has_answer() or run.best is None or not self._has_feasible_point():
            return None
        return self._iterated(Recipe.cautious(run, run.best), run.best)

    def _has_answer(self) -> bool:
        return self._stands(self._run.critical) or self._stands(self._run.nearly_critical)

    def _prepared(self, start: Start) -> Point | None:
        run = self._run
        x = drawn(run.program, start, run.random)
        program = run.program = replace(run.program, tilt=tilt(run.program, start, x, run.random))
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

    def _leave_saddles(self, current: Iterate) -> bool:
        """A critical point may be a saddle or a maximum: go on from beside it, while that pays.

        Returns whether any steps were taken.
        """
        run, steps = self._run, len(self._run.history)
        for _ in range(MOST_NUDGES):
            if current.multipliers is None or not run.is_critical(current):
                break
            if saddles.is_minimum(current.point, current.multipliers):
                break
            beside = Iterate(saddles.nudged(current.point, run.random), current.multipliers)
            if not beside.point.is_inside:
                break
            other = self._iterated(Recipe(run, beside), beside)
            is_feasible = other.point.is_feasible(run.settings.feas_tol)
            if not (is_feasible and run.is_better(other.point, current.point)):
                break
            current = other
        return len(run.history) > steps

    def _halted(self, halt: Halt) -> Finding:
        """A limit that only cut short the look for a better critical point spoils nothing."""
        is_limit = halt.status == "user_limit" and halt.reason not in (
            INTERRUPTED,
            STOPPED_BY_CALLBACK,
        )
        if is_limit and self._stands(self._run.critical):
            return self._concluded()
        finding = self._finding(halt.status, halt.reason, self._run.best)
        is_proved = halt.status == "infeasible"
        return replace(finding, multipliers=halt.certificate) if is_proved else finding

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
        if (
            best is not None
            and self._origin is not None
            and best.point.is_feasible(run.settings.feas_tol)
            and poles.falls_into_pole(self._origin, best.point)
        ):
            reason = "the objective improves without limit towards the edge of an atom's domain"
            return self._finding("unbounded_inaccurate", reason, best)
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


def _may_beat(start: Point, end: Point) -> bool:
    """Whether a start that the run left behind was nearly feasible, and nearly as good."""
    return bool(
        not start.program.conditions.is_convex.all()
        and (abs(end.x - start.x) > 4 * NEARBY * start.scales).any()
        and (start.residuals <= NEARBY * start.condition_spreads).all()
        and start.objective < end.objective + 2 * NEARBY * end.objective_spread
    )
