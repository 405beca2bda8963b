"""The linear system of a Newton step, with its pattern and its ordering fixed once.

    [ H + G' W G + shift    J' ] [ step        ]
    [ J                    -r  ] [ multipliers ]

H is the Lagrangian's Hessian, J the equalities' Jacobian, G that of the cones and W their
scaling. The small r keeps the matrix regular whatever the rank of J.
"""

import numpy as np

from dccp_ext.arrays import Array, Sparse, entry_rows, joined, numbered, row_range
from dccp_ext.kernels.hessians import Hessians
from dccp_ext.newton.form.smooth_form import SmoothForm
from dccp_ext.newton.kkt.factor import BorderedFactor, upper_triangle
from dccp_ext.newton.kkt.hessian import Functions, Hessian
from dccp_ext.newton.kkt.jacobian import Jacobian, TooLarge
from dccp_ext.newton.kkt.plan import CALL, DENSE_SPEED, ENTRY, plan_for

MOST_REFINEMENTS = 4
"""Factors that need more are too poor to be worth them."""
ACCURATE, USABLE = 1e-9, 1e-2
"""Residuals of a solve, relative to its right side."""
TYPICAL_PRODUCTS = 100
"""Conjugate gradients are chosen if a factorisation costs more than this many of their steps."""
MOST_PRODUCTS = 500
"""An unfinished solve is still a direction of descent."""
FORCING = 1e-2
"""The reduction of the residual at which conjugate gradients stop."""
MOST_WORK = 2e10
"""A factorisation that would take longer than this, some twenty seconds, is not attempted."""


class _Matrix:
    """The upper triangle of a Hessian, with the equalities' rows beside it."""

    def __init__(self, hessian: Hessian, equalities: Sparse) -> None:
        count, self.hessian = sum(equalities.shape), hessian
        size = count + hessian.further_count
        of_equalities = (equalities.shape[1] + entry_rows(equalities)) * size + equalities.indices
        keys = [hessian.columns * size + hessian.rows, of_equalities, np.arange(size) * (size + 1)]
        distinct, places = numbered(joined(keys), size**2)
        own, self._equalities, self.diagonal = np.split(places, [hessian.rows.size, -size])
        hessian.place(own, distinct.size)
        self.columns, self.rows = np.divmod(distinct, size)
        self.size, self._upper = size, upper_triangle(self.rows, self.columns, size)
        self._lower = self._upper.T

    def scale(self, scales: Array) -> None:
        self._scales = scales[self.rows] * scales[self.columns]

    def fill(self, data: Array, hessians: list[Hessians], equalities: Array) -> None:
        self.values, self.further_negatives = self.hessian.values(data, hessians)
        self.values[self._equalities] = equalities
        self.values *= self._scales
        self._upper.data = self._lower.data = self.values
        self.unshifted = self.values[self.diagonal]
        self._shifted = self.unshifted

    def shift(self, amounts: Array) -> None:
        self.values[self.diagonal] = self._shifted = self.unshifted + amounts

    def __matmul__(self, vector: Array) -> Array:
        return self._upper @ vector + self._lower @ vector - self._shifted * vector


class System:
    def __init__(self, form: SmoothForm, jacobian: Jacobian, hessians: list[Hessians]) -> None:
        """``hessians`` are those of the batches and then the cones' scalings, at any point."""
        self._jacobian, self._size, self._batch_count = jacobian, form.size, len(form.batches)
        first = form.outputs.start + form.coned.start
        self._functions = [Functions(batch.terms, batch.arity) for batch in form.batches] + [
            Functions(slice(first + each.rows.start, first + each.rows.stop), each.size)
            for each in form.barriers
        ]
        self._equalities = row_range(jacobian.outputs, form.equalities)
        self._count = self._size + self._equalities.shape[0]
        starts = jacobian.outputs.indptr[[form.equalities.start, form.equalities.stop]]
        self._equality_entries = slice(*starts)
        self._matrix = self._assembled(hessians, 0)
        self.error = 0.0
        self._preconditioner: _Matrix | None = None
        matrix = self._matrix
        self._product_work = 3 * matrix.rows.size + 10 * matrix.size + 15 * CALL
        enough = TYPICAL_PRODUCTS * self._product_work
        self._plan = plan = plan_for(matrix.rows, matrix.columns, matrix.size, enough)
        self.factor_work = plan.work
        if plan.work > enough and form.batches:
            easier = self._assembled(hessians, self._batch_count)
            easy = plan_for(easier.rows, easier.columns, easier.size, enough)
            if easy.work < enough / 2:
                self._preconditioner, plan, matrix = easier, easy, easier
                self.factor_work = enough
        if plan.work > MOST_WORK:
            raise TooLarge
        self._factor: BorderedFactor = plan.factor_for(matrix.rows, matrix.columns)
        hessian = self._matrix.hessian
        self.fill_work = ENTRY * (hessian.rows.size + jacobian.data.size)
        self.fill_work += hessian.work / DENSE_SPEED

    def _assembled(self, hessians: list[Hessians], skipped: int) -> _Matrix:
        hessian = Hessian(
            self._jacobian, self._functions[skipped:], hessians[skipped:], self._count
        )
        return _Matrix(hessian, self._equalities)

    def scale(self, of_unknowns: Array, of_equalities: Array, of_objective: float) -> None:
        """The sizes in which shifts and residuals are measured."""
        root = of_objective**0.5
        self._scales = np.append(of_unknowns / root, root / of_equalities)
        for matrix in filter(None, [self._matrix, self._preconditioner]):
            matrix.scale(np.append(self._scales, np.ones(matrix.size - self._count)))

    def fill(self, jacobian: Jacobian, hessians: list[Hessians]) -> None:
        equalities = jacobian.outputs.data[self._equality_entries]
        self._matrix.fill(jacobian.data, hessians, equalities)
        if (matrix := self._preconditioner) is not None:
            matrix.fill(jacobian.data, hessians[self._batch_count :], equalities)
            # What the Hessian adds to the diagonal, in size.
            added = abs(
                _condensed_diagonal(self._matrix, self._size, self._count)
                - _condensed_diagonal(matrix, self._size, self._count)
            )
            matrix.unshifted[: self._size] += added + 1e-3 * np.median(added)

    def factor(self, shift: Array | float, relief: float) -> bool:
        """Whether the shifted Hessian is definite along the equalities, as far as is known."""
        for each in filter(None, [self._matrix, self._preconditioner]):
            amounts = np.zeros(each.size)
            amounts[: self._size], amounts[self._size : self._count] = shift, -relief
            each.shift(amounts)
        wanted = self._count - self._size + each.further_negatives
        return self._factor.factor(each.values, wanted) == wanted

    def solve(self, right: Array) -> Array | None:
        """None if the factors prove useless, or the matrix indefinite after all."""
        padded = np.zeros(self._matrix.size)
        padded[: self._count] = right * self._scales
        result = self._refined(padded) if self._preconditioner is None else self._conjugate(padded)
        if result is None or not np.isfinite(result.sum()):
            return None
        return result[: self._count] * self._scales

    def _refined(self, right: Array) -> Array | None:
        result = self._factor.solve(right)
        if not self._factor.needs_refining:
            return result
        size, error = abs(right).max(), np.inf
        for _ in range(MOST_REFINEMENTS):
            residual = right - self._matrix @ result
            error, before = abs(residual).max(), error
            if error <= ACCURATE * size or error > before / 2:
                break
            result = result + self._factor.solve(residual)
        self.error = error / max(size, 1e-6 * abs(result).max(), 1e-300)
        return result if self.error <= USABLE else None

    def _conjugate(self, right: Array) -> Array | None:
        """Conjugate gradients, preconditioned by the system with a diagonal in place of H.

        The first solve meets the equalities, and every later direction keeps them (Gould, Hribar
        and Nocedal, "On the solution of equality constrained quadratic programming problems").
        """
        assert self._preconditioner is not None
        size, count, matrix = self._size, self._count, self._matrix
        padded, signs = np.zeros(self._preconditioner.size), matrix.unshifted[count:]

        def preconditioned(residual: Array) -> Array:
            padded[:count] = residual
            return self._factor.solve(padded)[:count]

        def times(vector: Array) -> Array:
            if not signs.size:
                return matrix @ vector
            product = matrix @ np.append(vector, np.zeros(signs.size))
            return (
                product[:count]
                - (matrix @ np.append(np.zeros(count), signs * product[count:]))[:count]
            )

        result = preconditioned(np.append(np.zeros(size), right[size:count]))
        residual = right[:count] - times(result)
        direction, energy, first = np.zeros(count), np.inf, None
        for _ in range(MOST_PRODUCTS):
            residual[size:] = 0
            smoothed = preconditioned(residual)
            energy, before = residual @ smoothed, energy
            first = energy if first is None else first
            if energy <= FORCING**2 * first:
                result[size:] += smoothed[size:]
                break
            direction = smoothed + energy / before * direction
            product = times(direction)
            if (curvature := direction @ product) <= 0:
                return None
            result += energy / curvature * direction
            residual -= energy / curvature * product
        return result


def _condensed_diagonal(matrix: _Matrix, size: int, count: int) -> Array:
    """The diagonal on the unknowns once the further rows are eliminated."""
    first = np.searchsorted(matrix.columns, count)
    rows, signs = matrix.rows[first:], matrix.unshifted[matrix.columns[first:]]
    return (
        matrix.unshifted[:size]
        - np.bincount(rows, signs * matrix.values[first:] ** 2, matrix.size)[:size]
    )
