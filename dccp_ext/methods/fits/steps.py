"""Levenberg-Marquardt steps, as Gauss-Newton steps within a trust region and the bounds.

More, "The Levenberg-Marquardt algorithm: implementation and theory". With variable projection
they follow Kaufman, "A variable projection method for solving separable nonlinear least squares
problems".
"""

from dataclasses import dataclass, replace

import numpy as np

from dccp_ext.arrays import Array
from dccp_ext.local.outcome import End
from dccp_ext.local.run import Run
from dccp_ext.methods.fits.linear_fits import projected
from dccp_ext.methods.fits.linearisation import Linearisation
from dccp_ext.methods.fits.settings import FIT
from dccp_ext.methods.fits.squares import SumOfSquares
from dccp_ext.program.point import Point
from dccp_ext.program.samples import sampling_work
from dccp_ext.subproblem.formulation import ENFORCED
from dccp_ext.termination.criticality import certify
from dccp_ext.termination.incumbent import Iterate
from dccp_ext.termination.reasons import Termination


@dataclass(frozen=True)
class LevenbergMarquardt:
    """The algorithm. It keeps to the bounds and the domains, and sees no other constraint.

    1. With ``projects``, give the linear variables their best values at every point.
    2. Minimise the linearised residuals within the trust region.
    3. If that gains too little, or leaves a domain, shrink the region and go back to step 2.
    4. Stop at a critical point from which a full step would gain next to nothing.
    """

    fit: SumOfSquares
    projects: bool = False
    most_steps: int = FIT.most_steps

    def __call__(self, run: Run, start: Iterate) -> End:
        return _Steps(run, self.fit, self.projects).solve(start, self.most_steps)


class _Steps:
    def __init__(self, run: Run, fit: SumOfSquares, projects: bool) -> None:
        self._run, self._fit = run, fit
        self._projects = projects and bool(fit.is_linear.any())
        self._radius = self._damping = 0.0

    def solve(self, start: Iterate, most_steps: int) -> End:
        run, termination = self._run, Termination.STEP_BUDGET
        point = self._evaluated(start.point.x) if self._projects else start.point
        if not point.is_inside:
            return End(start, Termination.OUTSIDE_DOMAIN)
        model, current = Linearisation(self._fit, point, self._projects), Iterate(point)
        self._radius = model.length(point.magnitudes)
        no_penalties = np.full(run.program.constraints.count, ENFORCED)
        for _ in range(most_steps):
            run.check_limits()
            if not model.is_finite:
                termination = Termination.NUMERICAL_FAILURE
                break
            if (reached := self._step(model)) is None:
                termination = Termination.LINE_SEARCH_FAILED
                break
            point, model = reached, Linearisation(self._fit, reached, self._projects, model.scaling)
            is_near = model.gain <= run.settings.tol * model.sum + model.noise
            current = _certified(point) if is_near else Iterate(point)
            # Undamped steps converge to nothing but minima.
            current = replace(
                current, is_definite=is_near and model.has_full_rank and not self._damping
            )
            run.work += sampling_work(run.program, point.x.size) * 3
            residual = None if is_near else model.relative_gain
            run.record(current, no_penalties, "newton", residual, regularisation=self._damping)
            if run.is_critical(current) and model.gain <= FIT.sharp * model.sum + model.noise:
                break
            if is_near and not run.incumbent.is_feasible(point):
                return End(current, Termination.HANDED_OVER)
        if current.multipliers is None and termination is Termination.LINE_SEARCH_FAILED:
            run.consider(current := _certified(current.point))
        return End(current, Termination.CRITICAL if run.is_critical(current) else termination)

    def _step(self, model: Linearisation) -> Point | None:
        """Steps 2 and 3. None once the region is so small that rounding would hide any gain."""
        x = model.point.x
        while True:
            self._run.check_time()
            step, self._damping = model.step(self._radius)
            length, target = model.length(step), self._fit.program.clipped(x + step)
            predicted, gain = model.predicted_gain(target - x), -np.inf
            if predicted > 0 and (trial := self._evaluated(target)).is_inside:
                gain = model.sum - np.square(self._fit.residuals(trial)).sum()
            # The gradient can still fall when the sum no longer shows it.
            is_hidden = not self._damping and max(predicted, -gain) <= model.noise
            if gain > FIT.good * predicted:
                self._radius = max(self._radius, FIT.growth * length)
            elif not (gain > FIT.poor * predicted or is_hidden):
                self._radius = FIT.poor * length
            if gain > FIT.sufficient * predicted or is_hidden:
                return trial
            if not model.predicted_gain(step) > model.noise:
                return None

    def _evaluated(self, x: Array) -> Point:
        program = self._fit.program
        self._run.work += sampling_work(program, 1) * (1 + 2 * self._projects)
        return projected(self._fit, x) if self._projects else Point(program, x)


def _certified(point: Point) -> Iterate:
    objective = np.eye(1, point.terms.size, point.program.objective)[0]
    certificate = certify(point, point.pulled_back(objective))
    return Iterate(point, certificate.multipliers, certificate.stationarity)
