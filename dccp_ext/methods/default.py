"""The default method. ``docs/recipe.md`` gives the same steps."""

from dataclasses import dataclass

from dccp_ext.convex import repair
from dccp_ext.convex.loop import Loop
from dccp_ext.convex.stepper import Stepper
from dccp_ext.local.outcome import End
from dccp_ext.local.run import Run
from dccp_ext.methods.fits.squares import SumOfSquares
from dccp_ext.methods.fits.steps import LevenbergMarquardt
from dccp_ext.methods.lead import is_vertex
from dccp_ext.methods.rising_penalties import RisingPenalties
from dccp_ext.methods.settings import DEFAULT
from dccp_ext.newton.method import COLD, FINE, SHARP, WARM, NewtonSteps, has_newton_steps
from dccp_ext.termination.incumbent import Iterate
from dccp_ext.termination.reasons import Termination

FINAL = (Termination.CRITICAL, Termination.PROJECTION_STALLED)
"""Each step of variable projection solves a convex problem, so convex steps would add nothing."""


@dataclass(frozen=True)
class DefaultMethod:
    """From a start to a critical point, or as far as the steps get.

    1. For a fit, take least-squares steps, and stop unless they break a constraint. If the start
       has multipliers, or the model is large and not combinatorial, take Newton steps. Stop if
       they reach a critical point.
    2. Take convex steps from the start, under penalties that begin low and rise, until none
       is too low and the active set has settled.
    3. Take Newton steps from there, unless roots at zero leave no direction. Stop if they reach
       a critical point that is no worse.
    4. Go on with step 2, for twice as long as before. Stop when its steps stall.
    """

    newton_leads: bool
    first_penalty: float = 1.0

    def __call__(self, run: Run, start: Iterate) -> End:
        if run.settings.polish and (fit := SumOfSquares.of(run.program)):
            end = LeastSquares(fit)(run, start)
            if run.incumbent.is_feasible(end.iterate.point):
                return end
        is_warm = start.multipliers is not None
        if self.newton_leads or (is_warm and not run.program.is_convex):
            end = NewtonFirst(self.newton_leads, WARM if is_warm else COLD)(run, start)
            if end.termination in FINAL:
                return end
        return ConvexFirst(self.first_penalty)(run, start)


@dataclass(frozen=True)
class LeastSquares:
    """Each kind of step goes on from the last, until one reaches a critical point.

    1. Levenberg-Marquardt steps.
    2. The same with variable projection, which straightens the valleys along which they creep.
    3. Newton steps, for the large residuals whose curvature they leave out.
    """

    fit: SumOfSquares

    def __call__(self, run: Run, start: Iterate) -> End:
        end = LevenbergMarquardt(self.fit)(run, start)
        if end.termination is Termination.STEP_BUDGET and self.fit.is_linear.any():
            end = LevenbergMarquardt(self.fit, projects=True)(run, end.iterate)
        if end.termination is Termination.CRITICAL or not run.incumbent.is_feasible(
            end.iterate.point
        ):
            return end
        finished = NewtonSteps(WARM, DEFAULT.finishing_steps)(run, Iterate(end.iterate.point))
        return finished if finished.termination is Termination.CRITICAL else end


@dataclass(frozen=True)
class NewtonFirst:
    """Step 1."""

    newton_leads: bool
    barrier: float

    def __call__(self, run: Run, start: Iterate) -> End:
        leading = int(DEFAULT.leading_share * run.settings.max_iter) + 1
        steps = leading if self.newton_leads else DEFAULT.finishing_steps
        return NewtonSteps(self.barrier, steps)(run, start)


@dataclass(frozen=True)
class ConvexFirst:
    """Steps 2 to 4."""

    first_penalty: float

    def __call__(self, run: Run, start: Iterate) -> End:
        policy, current = RisingPenalties(run, start, self.first_penalty), start
        loop = Loop(Stepper(run), policy)
        may_hand_over = run.settings.polish and has_newton_steps(run.program)
        finish = NewtonSteps(WARM, DEFAULT.finishing_steps, restores=False)
        while True:
            end = loop.run(current, policy.has_settled if may_hand_over else None)
            current = end.iterate
            if end.termination is Termination.SUBPROBLEM_FAILED:
                return end
            if run.is_critical(current):
                return _sharpened(run, current)
            if not is_vertex(current.point):
                finished = finish(run, current)
                is_critical = finished.termination is Termination.CRITICAL
                if is_critical and policy.prefers(finished.iterate.point, current.point):
                    return finished
            if end.termination is not Termination.HANDED_OVER:
                return end
            policy.wait_longer()


def _sharpened(run: Run, critical: Iterate) -> End:
    """Convex steps converge at a linear rate, so they end barely within the tolerance."""
    is_sharp = critical.stationarity <= SHARP * run.settings.tol
    if not (is_sharp or run.program.is_convex or is_vertex(critical.point)):
        end = NewtonSteps(FINE, DEFAULT.sharpening_steps, restores=False)(run, critical)
        if end.termination is Termination.CRITICAL:
            return end
    return End(critical, Termination.CRITICAL)


@dataclass(frozen=True)
class StayingNear:
    """To the minimum nearest a good point: under a low barrier, or else under high penalties."""

    newton_leads: bool
    tries_newton: bool = True

    def __call__(self, run: Run, start: Iterate) -> End:
        if (point := repair.inside_domain(Stepper(run), start.point)) is None:
            return End(start, Termination.OUTSIDE_DOMAIN)
        start = start if point is start.point else Iterate(point)
        if self.tries_newton:
            end = NewtonFirst(self.newton_leads, WARM)(run, start)
            if end.termination in FINAL:
                return end
        return ConvexFirst(DEFAULT.nearby_penalty)(run, start)
