"""Newton's method on the active rows.

Convex steps find the active set quickly but creep along curved constraints. Once it has
settled, a few Newton steps finish the job to full accuracy. They are only ever accepted by the
penalised objective, so a wrong guess costs time and nothing else.
"""

import numpy as np

from dccp_ext.arrays import Array
from dccp_ext.iteration.run import Iterate, Run
from dccp_ext.methods.active_set import ActiveSetModel, TooDense, factor
from dccp_ext.program.point import Point
from dccp_ext.subproblem.kkt import backpropagate, certify

MOST_STEPS = 20
MOST_BLOCKED_STEPS = 4
MOST_TRIALS = 4
LEAST_DAMPING, GREATEST_DAMPING = 1e-9, 1e3
CONVERGED = 1e-6
"""After a full step this short, the error is about its square."""
ROUNDING = 1e-13


class Newton:
    def __init__(self, run: Run, start: Iterate, active: Array, penalties: Array) -> None:
        """No cone may be among the ``active`` conditions."""
        assert start.multipliers is not None
        self._run, self._program, self._start = run, run.program, start
        self._point, self._penalties = start.point, penalties
        self._active = active[: run.program.row_count].copy()
        self._multipliers = start.multipliers.copy()
        self._multipliers[run.program.rows] *= self._active
        self._multipliers[run.program.rows.stop :] = 0
        self._damping = LEAST_DAMPING

    def refine(self) -> Iterate | None:
        """A better point, or the same one with better multipliers; None if there is neither."""
        blocked = 0
        for _ in range(MOST_STEPS):
            self._run.check_time()
            try:
                model = ActiveSetModel(self._point, self._active, self._multipliers)
            except TooDense:
                break
            before, active_count = self._point, self._active.sum()
            length = self._advance(model)
            if length is None:
                break
            is_blocked = self._active.sum() > active_count
            blocked += is_blocked
            gain = abs(before.objective - self._point.objective) / before.objective_spread
            has_converged = length < CONVERGED or (gain < ROUNDING and length < 1e-3)
            if blocked >= MOST_BLOCKED_STEPS or (has_converged and not is_blocked):
                break
        return None if self._point is self._start.point else self._certified()

    def _certified(self) -> Iterate:
        program, point, multipliers = self._program, self._point, self._multipliers
        is_inequality = ~program.conditions.is_equality[: program.row_count]
        rows = multipliers[program.rows]
        rows[is_inequality] = np.maximum(rows[is_inequality], 0)
        gradient = backpropagate(point, multipliers)[program.variables]
        certificate = certify(point, multipliers, gradient)
        if certificate.stationarity > 1:
            # With dependent rows these multipliers mean nothing, and the solver's are nearer.
            return Iterate(point, self._start.multipliers, certificate.stationarity)
        return Iterate(point, certificate.multipliers, certificate.stationarity)

    def _advance(self, model: ActiveSetModel) -> float | None:
        """Damp the step until it pays, as Levenberg and Marquardt do, and return its length."""
        program, point, trials = self._program, self._point, 0
        while trials < MOST_TRIALS and self._damping <= GREATEST_DAMPING:
            if (solve := factor(model.augmented, self._damping)) is None:
                self._damping = max(10 * self._damping, 1e-6)
                continue
            trials += 1
            step, multipliers = model.step(solve)
            length = abs(step).max(initial=1e-300)
            if not np.isfinite(length):
                break
            reaches = self._reaches(model, step)
            fraction = min(1.0, 1 / length, reaches.min(initial=np.inf))
            trial = model.landing(fraction * step)
            prices = self._prices(model.rows, multipliers)
            noise = ROUNDING * (point.objective_spread + abs(point.objective))
            is_reached, is_broken = reaches <= fraction * (1 + 1e-9), self._broken(trial)
            if (is_reached & is_broken[: is_reached.size]).any():
                # The way back onto curved rows crosses this one, so the step must allow for it.
                self._active |= is_reached
                return float(length)
            is_allowed = trial.is_inside and not is_broken.any() and trial.has_signs_of(point)
            if is_allowed and trial.merit(prices) <= point.merit(prices) + noise:
                self._active |= is_reached
                on_rows = self._multipliers[program.rows]
                on_rows[model.rows] += fraction * (multipliers - on_rows[model.rows])
                self._point, self._damping = trial, max(self._damping / 10, LEAST_DAMPING)
                return float(length)
            # Enough damping to shorten what was tried about fourfold.
            stiffness = float(step @ step) / max(float(step @ solve(step)), 1e-300)
            self._damping += (4 / max(fraction, 1e-4) - 1) * max(stiffness, self._damping)
        return None

    def _reaches(self, model: ActiveSetModel, step: Array) -> Array:
        """For each inactive row, the fraction of the step that takes it to its limit."""
        program, count = self._program, self._program.row_count
        change, room = model.row_changes(step), np.maximum(-model.point.terms[program.rows], 0)
        is_watched = ~self._active & ~program.conditions.is_implied[:count]
        is_approached = change > ROUNDING * model.point.condition_spreads[:count]
        return np.where(is_watched & is_approached, room / change, np.inf)

    def _prices(self, rows: Array, multipliers: Array) -> Array:
        point, count = self._point, self._program.row_count
        natural = point.objective_spread / point.condition_spreads
        prices = np.where(np.isfinite(self._penalties), self._penalties, natural)
        prices[:count] = np.maximum(prices[:count], 2 * abs(self._multipliers[self._program.rows]))
        prices[rows] = np.maximum(prices[rows], 2 * abs(multipliers))
        return prices

    def _broken(self, trial: Point) -> Array:
        """The enforced conditions that a trial point violates more than the present one."""
        point = self._point
        allowed = np.maximum(point.residuals, point.tolerances(self._run.settings.feas_tol))
        return ~(trial.residuals <= allowed) & ~np.isfinite(self._penalties)
