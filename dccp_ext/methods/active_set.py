"""The quadratic model of a program on its active rows, with rows and variables scaled to one."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack

from dccp_ext.arrays import Array, Sparse, cross_product, definite_factor, dense
from dccp_ext.kernels.implicit import Implicit
from dccp_ext.program.derivatives import hessian, jacobian
from dccp_ext.program.point import Point
from dccp_ext.program.program import Program
from dccp_ext.subproblem.kkt import backpropagate, pressures

LARGEST_DENSE = 300
MOST_ENTRIES = 4e6
DEEPEST = 60
STIFFNESS = 1e6
"""The weight of the active rows in the augmented Lagrangian whose Hessian is factored."""
RESTORING_DAMPING = 1e-5
MOST_CORRECTIONS = 6
RESTORED = 1e-13

Solve = Callable[[Array], Array]


def factor(matrix: Array | Sparse, damping: float) -> Solve | None:
    """A solver for ``matrix + damping * I``; None unless that is positive definite."""
    size = matrix.shape[0]
    if not size:
        return lambda right: right
    if not isinstance(matrix, np.ndarray):
        sparse = definite_factor(matrix + damping * sp.eye_array(size))
        return None if sparse is None else sparse.solve
    shifted = np.array(matrix, order="F")
    shifted.flat[:: size + 1] += damping
    triangle, failed = lapack.dpotrf(shifted, overwrite_a=True, clean=False)
    return None if failed else lambda right: lapack.dpotrs(triangle, right)[0]


def has_curvature_model(program: Program) -> bool:
    """Whether second derivatives mean something, and are affordable."""
    blocks = sum((each.terms.stop - each.terms.start) * each.arity for each in program.batches)
    return (
        not program.integers.size
        and blocks <= MOST_ENTRIES
        and len(program.levels) <= DEEPEST
        and not any(isinstance(each.kernel, Implicit) for each in program.batches)
    )


def active_conditions(point: Point, multipliers: Array) -> Array:
    """Those whose multiplier outweighs their room to spare, and the equalities."""
    conditions, spreads = point.program.conditions, point.condition_spreads
    force = pressures(point, multipliers) * spreads / point.objective_spread
    return ((force > -point.residuals / spreads) | conditions.is_equality) & ~conditions.is_implied


class TooDense(Exception):
    """The Hessian would cost more than Newton steps can save."""


class ActiveSetModel:
    """Variables at an active bound are put on it and left out."""

    def __init__(self, point: Point, active: Array, multipliers: Array) -> None:
        program, box = point.program, point.program.box
        is_active = np.append(active, False)
        on_lower, on_upper = is_active[box.lower_row], is_active[box.upper_row]
        pinned = np.where(on_lower, box.lower, np.where(on_upper, box.upper, point.x))
        if (pinned != point.x).any() and (moved := Point(program, pinned)).is_inside:
            point = moved
        is_active[box.lower_row] = is_active[box.upper_row] = False
        self.point, self.rows = point, np.flatnonzero(is_active)
        self._free = np.flatnonzero(~(on_lower | on_upper))
        self._terms, self._spreads = (
            program.rows.start + self.rows,
            point.condition_spreads[self.rows],
        )
        self._prices = point.objective_spread / self._spreads
        self._multipliers = multipliers[self._terms] / self._prices

        self._slopes = jacobian(point, self._free)
        self._check_size()
        self._normals = (
            sp.diags_array(1 / self._spreads) @ self._slopes[self._terms]
            if sp.issparse(self._slopes)
            else self._slopes[self._terms] / self._spreads[:, None]
        )
        self._stiffness = STIFFNESS * cross_product(self._normals, self._normals)
        weights = backpropagate(point, multipliers) / point.objective_spread
        self.augmented = hessian(point, weights, self._slopes) + self._stiffness
        size = self._free.size
        if size <= LARGEST_DENSE or (
            sp.issparse(self.augmented) and self.augmented.nnz * 10 > size**2
        ):
            self.augmented, self._stiffness = dense(self.augmented), dense(self._stiffness)
        self._gradient = dense(self._slopes[[program.objective]])[0] / point.objective_spread
        self._restore: Solve | None = None

    def _check_size(self) -> None:
        if self._free.size**2 > MOST_ENTRIES and not isinstance(self._slopes, np.ndarray):
            lengths = np.diff(self._slopes.indptr).astype(float)
            blocks = [batch.args(lengths).sum(axis=1) for batch in self.point.program.batches]
            if (
                sum(np.square(each).sum() for each in (*blocks, lengths[self._terms]))
                > MOST_ENTRIES
            ):
                raise TooDense

    def step(self, solve: Solve) -> tuple[Array, Array]:
        """The scaled step and the rows' multipliers, by a method that bears dependent rows."""
        residuals = self.point.terms[self._terms] / self._spreads
        step, multipliers = self._minimise(solve, self._gradient, residuals, self._multipliers)
        return step, multipliers * self._prices

    def row_changes(self, step: Array) -> Array:
        return (self._slopes @ step)[self.point.program.rows]

    def landing(self, step: Array) -> Point:
        """The point after a step, and then the shortest way back onto the active rows."""
        trial = self._moved(self.point, step)
        residuals = trial.terms[self._terms] / self._spreads
        for _ in range(MOST_CORRECTIONS):
            size = abs(residuals).max(initial=0)
            if size < RESTORED or not trial.is_finite:
                break
            self._restore = self._restore or factor(self._stiffness, RESTORING_DAMPING)
            if self._restore is None:
                break
            correction, _ = self._minimise(self._restore, 0.0, residuals, 0.0, rounds=1)
            corrected = self._moved(trial, correction)
            residuals = corrected.terms[self._terms] / self._spreads
            if not corrected.is_finite or abs(residuals).max() > 0.9 * size:
                break
            trial = corrected
        return trial

    def _moved(self, point: Point, step: Array) -> Point:
        x = point.x.copy()
        x[self._free] += step * self.point.scales[self._free]
        return Point(point.program, point.program.clipped(x))

    def _minimise(
        self,
        solve: Solve,
        gradient: Array | float,
        residuals: Array,
        known: Array | float,
        rounds: int = 3,
    ) -> tuple[Array, Array]:
        """The method of multipliers."""
        multipliers, transposed = known + np.zeros(residuals.size), self._normals.T
        for _ in range(rounds):
            step = -solve(gradient + transposed @ (multipliers + STIFFNESS * residuals))
            multipliers = multipliers + STIFFNESS * (self._normals @ step + residuals)
        return step, multipliers
