"""Solves a KKT system that may be singular, through the factors of a regularised one."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, gmres, splu

from dccp_ext.arrays import Array, Sparse
from dccp_ext.newton.kkt.plan import plan_for
from dccp_ext.newton.settings import KKT
from dccp_ext.sensitivity.errors import NoDerivative
from dccp_ext.sensitivity.settings import SENSITIVITY

SADDLE_POINT = "it is a saddle point, not an isolated minimum"
Solution = tuple[Array, Array | None]
"""If there is none: the nearest thing to it, and the null vector along which it runs off."""


class Factors:
    """Those of the Newton steps, which do not pivot and so need a fair regularisation."""

    def __init__(self, matrix: Sparse, primal_count: int) -> None:
        self._matrix, self.size = matrix, int(matrix.shape[0])
        self._is_primal, negatives = np.arange(self.size) < primal_count, self.size - primal_count
        upper = sp.csc_array(sp.triu(matrix, 1) + sp.eye_array(self.size))
        upper.sort_indices()
        rows, columns = upper.indices, np.repeat(np.arange(self.size), np.diff(upper.indptr))
        if (plan := plan_for(rows, columns, self.size, KKT.most_work)).work > KKT.most_work:
            raise NoDerivative("its KKT system is too large to factor")
        self._is_long = np.diff(matrix.indptr) > SENSITIVITY.longest_row
        is_banded = (
            plan.work < SENSITIVITY.narrow_work * self.size
            and self._is_long.sum() <= SENSITIVITY.longest_row
        )
        self._is_narrow = is_banded or self.size <= SENSITIVITY.small
        self._factor = plan.factor_for(rows, columns)
        for primal, dual in SENSITIVITY.regularisations:
            upper.data[rows == columns] = matrix.diagonal() + np.where(
                self._is_primal, primal, -dual
            )
            if self._factor.factor(upper.data, negatives) == negatives:
                self.is_convex = primal <= SENSITIVITY.flat
                """Whether no direction along the constraints has a negative curvature."""
                return
        raise NoDerivative(SADDLE_POINT)

    def refined(self, matrix: Sparse, right: Array, accuracy: float) -> Solution:
        """For a matrix near the one that was factored. ``accuracy`` is a relative residual."""
        return _refined(matrix, self._factor.solve, right, accuracy, accuracy)

    def solved(self, right: Array, accuracy: float) -> Solution:
        """Also where some eigenvalues are smaller than the regularisation."""
        solution, ray = self.refined(self._matrix, right, accuracy)
        if ray is None:
            return solution, None
        solve, usable = self._pivoted if self._is_narrow else self._krylov, 100 * accuracy
        further, other_ray = _refined(self._matrix, solve, right, accuracy, usable)
        is_bounded = abs(further).max() < SENSITIVITY.most_amplification * abs(right).max()
        return (further, None) if other_ray is None and is_bounded else (solution, ray)

    @cached_property
    def _pivoted(self) -> Callable[[Array], Array]:
        """It needs next to no regularisation, but fills in badly unless the matrix is narrow."""
        shifts = np.where(self._is_primal, 1.0, -1.0) * SENSITIVITY.pivoted_regularisation
        # A long row that became a pivot early would fill in all the others.
        rows = np.where(self._is_long, 2.0**-30, 1)
        matrix = sp.csc_array(sp.diags_array(rows) @ (self._matrix + sp.diags_array(shifts)))
        try:
            factors = splu(matrix)
        except RuntimeError:  # Rounding has swallowed the shifts, and left it singular.
            return self._krylov
        return lambda right: factors.solve(rows * right)

    def _krylov(self, right: Array) -> Array:
        matrix, solve = self._matrix, self._factor.solve
        operator = LinearOperator(matrix.shape, lambda vector: matrix @ solve(vector), dtype=float)
        most, enough = SENSITIVITY.most_products, SENSITIVITY.accurate
        return solve(gmres(operator, right, rtol=enough, restart=most, maxiter=1)[0])


def _refined(
    matrix: Sparse, solve: Callable[[Array], Array], right: Array, aim: float, usable: float
) -> Solution:
    solution, residual, size = np.zeros(right.size), right, abs(right).max()
    for _ in range(SENSITIVITY.most_refinements):
        correction, before = solve(residual), abs(residual).max()
        residual = right - matrix @ (solution := solution + correction)
        error = abs(residual).max() - SENSITIVITY.rounding * abs(solution).max()
        if not aim * size < error <= before / 4:
            break
    return solution, None if error <= usable * size else solve(residual)
