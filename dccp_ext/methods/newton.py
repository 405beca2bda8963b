"""Newton's method on the active rows.

Convex steps find the active set quickly but creep along curved constraints. Once it has
settled, a few Newton steps finish the job to full accuracy. They are only ever accepted by the
penalised objective, so a wrong guess costs time and nothing else.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack

from dccp_ext.arrays import Array, Sparse, cross_product, definite_factor, dense
from dccp_ext.methods.run import Iterate, Run
from dccp_ext.program.derivatives import hessian, jacobian
from dccp_ext.program.point import Point
from dccp_ext.program.program import Program
from dccp_ext.rules.kernels.implicit import Implicit
from dccp_ext.subproblem.kkt import backpropagate, certify, pressures

MOST_STEPS = 15
MOST_BLOCKED_STEPS = 4
LARGEST_DENSE = 400
MOST_ENTRIES = 4e6
DEEPEST = 60
STIFFNESS = 1e6
"""The weight of the active rows in the augmented Lagrangian whose Hessian is factored."""
LEAST_DAMPING = 1e-9
STRICT_CURVATURE = 1e-7
CONVERGED = 1e-9


def applies_to(program: Program) -> bool:
    blocks = sum((each.terms.stop - each.terms.start) * each.arity for each in program.batches)
    return (
        not program.integers.size
        and blocks <= MOST_ENTRIES
        and len(program.levels) <= DEEPEST
        and not any(isinstance(each.kernel, Implicit) for each in program.batches)
    )


def _factor(matrix: Array | Sparse, damping: float) -> Callable[[Array], Array] | None:
    """A solver for ``matrix + damping * I``; None unless that is positive definite."""
    size = matrix.shape[0]
    if not size:
        return lambda right: right
    if sp.issparse(matrix):
        sparse = definite_factor(matrix + damping * sp.eye_array(size))
        return None if sparse is None else sparse.solve
    shifted = np.array(matrix, order="F")
    shifted.flat[:: size + 1] += damping
    triangle, failed = lapack.dpotrf(shifted, overwrite_a=True, clean=False)
    return None if failed else lambda right: lapack.dpotrs(triangle, right)[0]


@dataclass
class _System:
    """The quadratic model on the free variables, with rows and columns scaled to about one."""

    augmented: Array | Sparse
    rows: Array | Sparse
    solve: Callable[[Array], Array]

    def step(self, gradient: Array, residuals: Array, multipliers: Array) -> tuple[Array, Array]:
        """The method of multipliers, which copes with rows that are dependent."""
        for _ in range(3):
            step = -self.solve(gradient + (multipliers + STIFFNESS * residuals) @ self.rows)
            multipliers = multipliers + STIFFNESS * (self.rows @ step + residuals)
        return step, multipliers


class Newton:
    def __init__(self, run: Run, start: Iterate, penalties: Array) -> None:
        assert start.multipliers is not None
        self._run, self._program = run, run.program
        self._point, self._multipliers = start.point, start.multipliers.copy()
        point, conditions, count = start.point, run.program.conditions, run.program.row_count
        self._penalties = penalties
        self._damping = LEAST_DAMPING
        force = (
            pressures(point, start.multipliers) * point.condition_spreads / point.objective_spread
        )
        is_active = (force > -point.residuals / point.condition_spreads) & ~conditions.is_implied
        self._touches_cone = bool(is_active[count:].any())
        self._active = is_active[:count] | (conditions.is_equality & ~conditions.is_implied)[:count]
        self._multipliers[self._program.rows] *= self._active
        self._multipliers[self._program.rows.stop :] = 0

    def refine(self) -> Iterate | None:
        """A better point, or the same one with better multipliers; None if there is neither."""
        if self._touches_cone:
            return None
        best, blocked = None, 0
        for _ in range(MOST_STEPS):
            self._run.check_time()
            active_before = self._active.sum()
            if not self._advance():
                break
            best = self._certified()
            blocked += self._active.sum() > active_before
            if self._length < CONVERGED or blocked >= MOST_BLOCKED_STEPS:
                break
            if best.stationarity < CONVERGED and best.point.is_feasible(
                self._run.settings.feas_tol / 10
            ):
                break
        return best

    def _certified(self) -> Iterate:
        program, point = self._program, self._point
        multipliers = self._multipliers.copy()
        is_inequality = ~program.conditions.is_equality[: program.row_count]
        rows = multipliers[program.rows]
        rows[is_inequality] = np.maximum(rows[is_inequality], 0)
        gradient = backpropagate(point, multipliers)[program.variables]
        certificate = certify(point, multipliers, gradient)
        is_strict = self._run.settings.tol >= certificate.stationarity and (
            _factor(self._system.augmented, -STRICT_CURVATURE) is not None
        )
        return Iterate(point, certificate.multipliers, certificate.stationarity, None, is_strict)

    def _advance(self) -> bool:
        program, point, box = self._program, self._point, self._program.box
        spreads, cost_scale = point.condition_spreads[: program.row_count], point.objective_spread
        is_active = np.append(self._active, False)
        on_lower, on_upper = is_active[box.lower_row], is_active[box.upper_row]
        pinned = np.where(on_lower, box.lower, np.where(on_upper, box.upper, point.x))
        free = np.flatnonzero(~(on_lower | on_upper))
        is_bound = np.zeros(is_active.size, dtype=bool)
        is_bound[box.lower_row] = is_bound[box.upper_row] = True
        rows = np.flatnonzero(self._active & ~is_bound[:-1])
        terms = program.rows.start + rows

        slopes = jacobian(point, point.scales)
        free_slopes = slopes[:, free] if free.size < point.x.size else slopes
        if not self._build_system(free_slopes, terms, spreads[rows]):
            return False
        scaled_step = (pinned - point.x) / point.scales
        gradient = dense(free_slopes[[program.objective]])[0] / cost_scale
        residuals = (point.terms + slopes @ scaled_step)[terms] / spreads[rows]
        known = self._multipliers[terms] * spreads[rows] / cost_scale
        step, multipliers = self._system.step(gradient, residuals, known)
        if not np.isfinite(step).all():
            return False
        scaled_step[free] = step

        # Stop at the first row that the step would cross.
        change, room = (slopes @ scaled_step)[program.rows], -point.terms[program.rows]
        is_watched = ~self._active & ~program.conditions.is_implied[: program.row_count]
        reaches = np.where(
            is_watched & (change > 1e-14 * spreads), np.maximum(room, 0) / change, np.inf
        )
        longest = min(1.0, 1 / max(abs(step).max(initial=0), 1e-300), reaches.min(initial=np.inf))

        prices = self._prices(rows, abs(multipliers) * cost_scale / spreads[rows])
        limit = point.merit(prices) + 1e-13 * (cost_scale + abs(point.objective))
        for fraction in (longest, longest / 4, longest / 16):
            x = pinned.copy()
            x[free] += fraction * step * point.scales[free]
            trial = self._restored(x, free, terms, spreads[rows])
            if trial.is_inside and trial.merit(prices) <= limit and self._keeps_enforced(trial):
                break
        else:
            return False
        self._active |= reaches <= fraction * (1 + 1e-9)
        if fraction == 1:
            self._multipliers[terms] = multipliers * cost_scale / spreads[rows]
        self._length = (
            abs((trial.x - point.x) / point.scales).max(initial=0) if fraction == 1 else 1.0
        )
        self._point = trial
        self._damping = max(self._damping / 10, LEAST_DAMPING)
        return True

    def _build_system(self, slopes: Sparse, terms: Array, spreads: Array) -> bool:
        point, size = self._point, slopes.shape[1]
        is_small = size <= LARGEST_DENSE
        lengths = np.diff(slopes.indptr).astype(float)
        if not is_small:
            args = [batch.args(lengths).sum(axis=1) for batch in self._program.batches]
            fill = sum(np.square(each).sum() for each in (*args, lengths[terms]))
            if min(fill, size**2) > MOST_ENTRIES:
                return False
        weights = backpropagate(point, self._multipliers) / point.objective_spread
        curvature = hessian(point, weights, slopes)
        if is_small:
            rows = slopes[terms].toarray() / spreads[:, None]
            augmented = curvature.toarray() + STIFFNESS * (rows.T @ rows)
        else:
            rows = sp.diags_array(1 / spreads) @ slopes[terms]
            augmented = curvature + STIFFNESS * cross_product(rows, rows)
            augmented = augmented.toarray() if augmented.nnz * 10 > size**2 else augmented
        while (solve := _factor(augmented, self._damping)) is None:
            self._damping = max(10 * self._damping, 1e-6)
            if self._damping > 1e3:
                return False
        self._system = _System(augmented, rows, solve)
        return True

    def _restored(self, x: Array, free: Array, terms: Array, spreads: Array) -> Point:
        """Second-order corrections: back onto the active rows, with the same factorisation."""
        program, scales = self._program, self._point.scales
        trial = Point(program, program.clipped(x))
        for _ in range(4):
            residuals = trial.terms[terms] / spreads
            size = abs(residuals).max(initial=0)
            if size < 1e-14 or not trial.is_finite:
                break
            x = trial.x.copy()
            x[free] += (
                scales[free] * self._system.step(np.zeros(free.size), residuals, 0 * residuals)[0]
            )
            corrected = Point(program, program.clipped(x))
            if not corrected.is_finite or abs(corrected.terms[terms] / spreads).max() > 0.9 * size:
                break
            trial = corrected
        return trial

    def _prices(self, rows: Array, multipliers: Array) -> Array:
        point = self._point
        natural = point.objective_spread / point.condition_spreads
        prices = np.where(np.isfinite(self._penalties), self._penalties, natural)
        prices[: self._program.row_count] = np.maximum(
            prices[: self._program.row_count], 2 * abs(self._multipliers[self._program.rows])
        )
        prices[rows] = np.maximum(prices[rows], 2 * multipliers)
        return prices

    def _keeps_enforced(self, trial: Point) -> bool:
        allowed = np.maximum(
            self._point.residuals, self._point.tolerances(self._run.settings.feas_tol)
        )
        return bool((trial.residuals <= allowed)[~np.isfinite(self._penalties)].all())
