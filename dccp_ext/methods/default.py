"""The default method. ``docs/recipe.md`` gives the same steps."""

from dccp_ext.convex.loop import Loop, SubproblemFailure
from dccp_ext.convex.stepper import Stepper
from dccp_ext.local.run import Run
from dccp_ext.methods.lead import is_combinatorial, is_small, is_vertex
from dccp_ext.methods.rising_penalties import RisingPenalties
from dccp_ext.newton.method import COLD, FINE, SHARP, WARM, Newton
from dccp_ext.termination.incumbent import Iterate

FINISHING_STEPS, SHARPENING_STEPS = 60, 8
"""Newton steps from a settled point, and from a critical one. More seldom get there."""
LEADING_SHARE = 0.6
"""Of ``max_iter``: what Newton steps may use before the convex ones get their turn."""


class DefaultMethod:
    def __init__(self, run: Run) -> None:
        self._run, self.stepper, self.newton = run, Stepper(run), Newton(run)
        self.newton.is_available &= run.settings.polish
        self.failure: SubproblemFailure | None = None
        program = run.program
        self.newton_leads = self.newton.is_available and not (
            program.is_convex
            or (is_small(program) and not program.has_matrix_products)
            or is_combinatorial(program)
        )

    def descend(self, start: Iterate, first_penalty: float = 1.0) -> Iterate:
        """From a start to a critical point, or as far as the steps get.

        1. If the start has multipliers, or the model is large and not combinatorial, take Newton
           steps. Stop if they reach a critical point.
        2. Take convex steps from the start, under penalties that begin low and rise, until none
           is too low and the active constraints have settled.
        3. Take Newton steps from there, unless roots at zero leave no direction. Stop if they reach
           a critical point that is no worse.
        4. Go on with step 2, for twice as long as before. Stop when its steps stall.
        """
        run = self._run
        is_warm = start.multipliers is not None
        if self.newton_leads or (is_warm and not run.program.is_convex):
            end = self.by_newton(start, WARM if is_warm else COLD)
            if run.is_critical(end) or self.newton.has_projected:
                return end
        return self.by_convex_steps(start, first_penalty)

    def by_newton(self, start: Iterate, barrier: float) -> Iterate:
        steps = int(LEADING_SHARE * self._run.settings.max_iter) + 1
        return self.newton.solve(start, barrier, steps if self.newton_leads else FINISHING_STEPS)

    def by_convex_steps(self, start: Iterate, first_penalty: float) -> Iterate:
        """Steps 2 to 4."""
        run, current = self._run, start
        policy = RisingPenalties(run, start, first_penalty)
        loop = Loop(self.stepper, policy)
        while True:
            try:
                current = loop.run(
                    current, policy.has_settled if self.newton.is_available else None
                )
            except SubproblemFailure as failure:
                self.failure = failure
                return run.incumbent.best or start
            if run.is_critical(current):
                return self.sharpened(current)
            if not is_vertex(current.point):
                end = self.newton.solve(current, WARM, FINISHING_STEPS, restores=False)
                if run.is_critical(end) and policy.prefers(end.point, current.point):
                    return end
            if loop.has_ended:
                return current
            policy.wait_longer()

    def sharpened(self, critical: Iterate) -> Iterate:
        """Convex steps converge at a linear rate, so they end barely within the tolerance."""
        run = self._run
        is_sharp = critical.stationarity <= SHARP * run.settings.tol
        if is_sharp or run.program.is_convex or is_vertex(critical.point):
            return critical
        end = self.newton.solve(critical, FINE, SHARPENING_STEPS, restores=False)
        return end if run.is_critical(end) else critical
