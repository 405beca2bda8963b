"""The one loop: linearise, solve, and let the policy judge the step."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from dccp_ext.conic.data import ConicStatus
from dccp_ext.convex import repair
from dccp_ext.convex.policy import Policy
from dccp_ext.convex.screening import Screen
from dccp_ext.convex.settings import CONVEX
from dccp_ext.convex.stepper import Stepper
from dccp_ext.local.outcome import End
from dccp_ext.local.run import Halt
from dccp_ext.program.point import Point
from dccp_ext.subproblem.formulation import ENFORCED, Formulation
from dccp_ext.termination.divergence import has_run_off
from dccp_ext.termination.feasibility import is_feasible
from dccp_ext.termination.incumbent import Iterate
from dccp_ext.termination.reasons import Termination


class Loop:
    def __init__(self, stepper: Stepper, policy: Policy) -> None:
        self._stepper, self._policy, self._run = stepper, policy, stepper.run
        settings, program = self._run.settings, self._run.program
        may_screen = settings.accelerate and policy.screens_rows
        self._screen = Screen.for_program(program) if may_screen else None
        wants_momentum = settings.accelerate or policy.inertia is not None
        self._extrapolates = wants_momentum and not program.is_convex
        self._streak = self._wary_steps = 0

    def run(self, start: Iterate, hands_over: Callable[[Point, Point], bool] | None = None) -> End:
        """Iterate until the point is critical or the policy stops."""
        run, policy = self._run, self._policy
        previous = current = start
        self._streak = 0
        while True:
            run.check_limits()
            if (step := self._extrapolated(previous, current) or self._plain(current)) is None:
                return self._failure(run.incumbent.best or start)
            trial, formulation = step
            self._wary_steps -= 1
            improved = policy.improve(current, trial, formulation)
            self._streak = self._streak + 1 if improved is trial else 0
            previous, current = current, improved
            run.record(current, formulation.penalties, policy.name)
            if run.is_critical(current):
                return End(current, Termination.CRITICAL)
            if has_run_off(run.origin, current.point):
                run.halt_if_boundless(current.point)
                return End(run.incumbent.best or start, Termination.DIVERGED)
            if policy.update(previous, current, formulation):
                return End(current, policy.own_end)
            if hands_over is not None and hands_over(previous.point, current.point):
                return End(current, Termination.HANDED_OVER)

    def _failure(self, best: Iterate) -> End:
        cause = self._stepper.failure or "no step was accepted"
        detail = (
            f"The convex subproblem could not be solved ({cause}). "
            "Try another solver=, other solver_opts, or another start."
        )
        return End(best, Termination.SUBPROBLEM_FAILED, detail)

    def _extrapolated(
        self, previous: Iterate, current: Iterate
    ) -> tuple[Iterate, Formulation] | None:
        """A step from beyond the current point; None unless it lowers the penalised objective."""
        policy, program = self._policy, self._run.program
        factor = (
            (self._streak - 1) / (self._streak + 2) if policy.inertia is None else policy.inertia
        )
        if not self._extrapolates or self._streak < 1 or factor <= 0:
            return None
        x = current.point.x
        centre = Point(program, program.clipped(x + factor * (x - previous.point.x)))
        if not (centre.is_inside and centre.has_signs_of(current.point)):
            return None
        formulation = policy.formulate(centre)
        trial = self._stepper.step(centre, self._limited(formulation), self._screen)
        if (
            isinstance(trial, Iterate)
            and policy.merit(trial.point, formulation) <= policy.merit(current.point, formulation)
            and not _is_long(current.point, trial.point)
            and policy.accepts(current, trial, formulation)
        ):
            return trial, formulation
        self._streak = 0
        return None

    def _plain(self, current: Iterate) -> tuple[Iterate, Formulation] | None:
        """None if no step could be taken, even after every remedy."""
        policy, stepper, centre = self._policy, self._stepper, current.point
        radius, stiffness, was_projected = np.inf, 0.0, False
        for _ in range(CONVEX.most_retries):
            formulation = policy.formulate(centre)
            proximal = formulation.proximal + stiffness * centre.objective_spread / centre.scales**2
            asked = replace(self._limited(formulation, radius), proximal=proximal)
            trial = stepper.step(centre, asked, self._screen)
            if isinstance(trial, Iterate) and not trial.point.is_finite:
                trial, stepper.failure = ConicStatus.FAILED, "the step left the model's domain"
            ran_away = trial is ConicStatus.UNBOUNDED or (
                isinstance(trial, Iterate) and _is_long(centre, trial.point)
            )
            if ran_away and np.isinf(radius):
                if centre.program.is_convex and trial is ConicStatus.UNBOUNDED:
                    centre = repair.projected(stepper, centre)
                self._halt_if_unbounded(centre, formulation)
                if _needs_higher_penalties(trial, centre, formulation) and policy.raise_penalties():
                    continue
            if isinstance(trial, Iterate):
                if policy.accepts(current, trial, formulation):
                    return trial, formulation
            elif trial is ConicStatus.UNBOUNDED and np.isinf(radius):
                radius = CONVEX.safe_radius
            elif trial is ConicStatus.INFEASIBLE and policy.relax():
                continue
            elif not was_projected:
                was_projected, nearest = True, repair.projected(stepper, centre)
                if nearest is centre and np.isinf(radius):
                    radius = CONVEX.safe_radius
                    self._wary_steps = CONVEX.wary_steps * (trial is ConicStatus.FAILED)
                centre = repair.inside_domain(stepper, nearest) or centre
            elif stiffness < 1e2:
                radius = min(radius, CONVEX.safe_radius) / 3
                stiffness = 0.0 if centre.program.integers.size else max(100 * stiffness, 1e-2)
                if radius < 1e-2:
                    break
            else:
                break
        return None

    def _limited(self, formulation: Formulation, radius: float = np.inf) -> Formulation:
        if self._wary_steps > 0:
            radius = min(radius, CONVEX.safe_radius)
        return replace(formulation, radius=radius) if radius < formulation.radius else formulation

    def _halt_if_unbounded(self, centre: Point, formulation: Formulation) -> None:
        """Without slacks the subproblem lies inside the problem, so its rays are the problem's."""
        program = centre.program
        is_guessed = any(getattr(b.kernel, "lipschitz", 0) is None for b in program.smooth_batches)
        if is_guessed or not is_feasible(centre, self._run.settings.feas_tol):
            return
        strict = Formulation(np.full(formulation.penalties.size, ENFORCED))
        is_claimed = self._stepper.step(centre, strict) is ConicStatus.UNBOUNDED
        if not (is_claimed and self._stepper.has_proof()):
            return
        # Beside a pole, a solver can mistake huge slopes for a ray; a real one leads far away.
        reach = 10 * CONVEX.long_step * float((centre.magnitudes / centre.scales).max())
        far = self._stepper.step(centre, replace(strict, radius=reach))
        if isinstance(far, Iterate) and _is_long(centre, far.point):
            self._run.consider(Iterate(centre))
            raise Halt(Termination.UNBOUNDED)


def _is_long(before: Point, after: Point) -> bool:
    return bool((abs(after.x - before.x) > CONVEX.long_step * before.magnitudes).any())


def _needs_higher_penalties(
    trial: Iterate | ConicStatus, centre: Point, formulation: Formulation
) -> bool:
    """Whether a runaway step may have been bought with slack."""
    is_penalised = np.isfinite(formulation.penalties) & (formulation.penalties > 0)
    if not isinstance(trial, Iterate):
        return bool(is_penalised.any())
    allowed = np.maximum(centre.excess, centre.constraint_spreads)
    return bool((trial.point.excess > 10 * allowed)[is_penalised].any())
