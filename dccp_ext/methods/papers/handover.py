"""A paper's steps, and when and how the default method takes over from them."""

import math
from dataclasses import dataclass, replace
from typing import Protocol

from dccp_ext.conic.data import ConicStatus
from dccp_ext.convex.loop import Loop
from dccp_ext.convex.policy import Policy
from dccp_ext.convex.screening import Screen
from dccp_ext.convex.settings import CONVEX
from dccp_ext.convex.stepper import Stepper
from dccp_ext.local.outcome import End
from dccp_ext.local.run import Run
from dccp_ext.methods.default import DefaultMethod, NewtonFirst
from dccp_ext.methods.papers.settings import PAPERS
from dccp_ext.methods.settings import DEFAULT
from dccp_ext.newton.method import COLD
from dccp_ext.program.point import Point
from dccp_ext.subproblem.formulation import Formulation
from dccp_ext.termination.criticality import objective_size
from dccp_ext.termination.incumbent import Iterate
from dccp_ext.termination.reasons import Termination
from dccp_ext.termination.stall import StallTest


class Method(Protocol):
    """A paper's method with its parameters."""

    def policy(self, run: Run, start: Point) -> Policy: ...


@dataclass(frozen=True)
class PaperSteps:
    """Until the paper's own test stops them, or with ``polish`` until the `Handover`."""

    method: Method
    newton_leads: bool

    def __call__(self, run: Run, start: Iterate) -> End:
        is_followed = run.settings.polish and self.newton_leads
        stepper = _BeforeNewton(run, falls_back=False) if is_followed else Stepper(run)
        loop = Loop(stepper, self.method.policy(run, start.point))
        return loop.run(Iterate(start.point), Handover(run) if run.settings.polish else None)


class _BeforeNewton(Stepper):
    """Newton steps will add the digits, and are a faster way out than the slower solvers."""

    def step(
        self, centre: Point, formulation: Formulation, screen: Screen | None = None
    ) -> Iterate | ConicStatus:
        if self.run.settings.accelerate and len(self.run.history) < PAPERS.least_steps:
            formulation = replace(
                formulation, gap=min(DEFAULT.roughest, DEFAULT.rough_share / centre.x.size)
            )
        if self.failure:
            # The loop's remedy is this trust region. A model that needed it once will again.
            formulation = replace(formulation, radius=min(formulation.radius, CONVEX.safe_radius))
        return super().step(centre, formulation, screen)


@dataclass(frozen=True)
class Polish:
    """The default method, from where a paper's steps ended short of a critical point.

    1. Where Newton steps lead, take those. Elsewhere, solve under the penalties that the
       multipliers call for, and failing that under low ones.
    2. The paper's steps may have stopped anywhere, so solve from their start too.
    """

    newton_leads: bool
    first: Point

    def __call__(self, run: Run, start: Iterate) -> End:
        default = DefaultMethod(self.newton_leads)
        if start.point is not self.first:
            if self.newton_leads:
                NewtonFirst(True, COLD)(run, Iterate(start.point))
            elif default(run, start).termination is not Termination.CRITICAL:
                # On dependent equalities the multipliers follow the penalties, and keep them high.
                default(run, Iterate(start.point))
        return default(run, Iterate(self.first))


class Handover:
    """A paper's steps go on until they stall or have used their share.

    They make progress while the objective or the violation falls, or the penalty parameter still
    rises at an infeasible point.
    """

    def __init__(self, run: Run) -> None:
        self._run, self._reserve = run, PAPERS.time_reserve * run.settings.seconds_left()
        self._stall = StallTest(PAPERS.patience, PAPERS.new_low, run.settings.feas_tol)

    def __call__(self, previous: Point, current: Point) -> bool:
        run, steps = self._run, len(self._run.history)
        is_waiting = run.history[-1].penalty > 0 and not run.incumbent.is_feasible(current)
        softness = 1 / run.history[-1].penalty if is_waiting else math.inf
        noise = PAPERS.least_gain * objective_size(current)
        self._stall.note(current.objective, noise, current.violation, softness)
        if (
            steps >= PAPERS.step_share * run.budget.steps
            or run.settings.seconds_left() < self._reserve
        ):
            return True
        is_spent = self._stall.has_stalled or run.work >= PAPERS.most_work
        return is_spent and steps >= PAPERS.least_steps
