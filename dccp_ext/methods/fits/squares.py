"""Recognises an objective that rises with a sum of squares, and gives its residuals."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dccp_ext.arrays import Array
from dccp_ext.kernels.indefinite import Product
from dccp_ext.kernels.scalar import NegLog, Power, Square
from dccp_ext.kernels.shared import Shared
from dccp_ext.kernels.vector import Norm2
from dccp_ext.methods.fits.settings import FIT
from dccp_ext.program.gradients import derivatives
from dccp_ext.program.point import Point
from dccp_ext.program.program import Program


@dataclass(frozen=True, eq=False)
class SumOfSquares:
    """Each residual is a term of the program, times a weight."""

    program: Program
    terms: Array
    weights: Array

    @classmethod
    def of(cls, program: Program) -> "SumOfSquares | None":
        """None unless the program is a nonlinear fit of few parameters, on a convex set."""
        count, constraints = program.variable_count, program.constraints
        if count > FIT.most_variables or count * sum(program.matrix.shape) > FIT.most_derivatives:
            return None
        if program.integers.size or not (constraints.is_convex | constraints.is_domain).all():
            return None
        if program.is_convex or (found := _residuals(program, program.objective)) is None:
            return None
        return cls(program, *found)

    def residuals(self, point: Point) -> Array:
        return self.weights * point.terms[self.terms]

    def jacobian(self, point: Point) -> Array:
        slopes, every = point.tangents.term_slopes[:, None], np.arange(point.x.size)
        return self.weights[:, None] * derivatives(self.program, slopes, every)[self.terms, 0]

    @cached_property
    def has_only_bounds(self) -> bool:
        """Apart from its atoms' domains."""
        program = self.program
        is_free = program.constraints.is_domain.copy()
        is_free[: program.row_count] |= program.facts.sole_variable[program.rows] >= 0
        return bool(is_free.all())

    @cached_property
    def is_linear(self) -> Array:
        """Marks variables in which the residuals are jointly affine, such as amplitudes."""
        program, count = self.program, self.program.variable_count
        height, width = program.matrix.shape
        is_used = program.columns_under(np.arange(height) == program.objective)
        columns, terms = np.eye(width, count, -1), np.zeros((height, count))
        clashes = np.diag(program.box.lower == program.box.upper)
        for level in program.levels[:-1]:
            terms[level.terms] = level.absolute @ columns > 0
            terms[self.terms] = 0  # What is done with the residuals does not count.
            for batch in level.batches:
                args = terms[batch.terms].reshape(-1, batch.arity, count)
                columns[batch.columns], args = args.max(axis=1), args[is_used[batch.columns]]
                if isinstance(batch.kernel, Product):
                    clashes |= args[:, 0].T @ args[:, 1] > 0
                elif not isinstance(batch.kernel, Shared):
                    clashes |= np.diag(args.any(axis=(0, 1)))
        clashes, chosen = clashes | clashes.T, np.zeros(count, dtype=bool)
        for variable in np.argsort(clashes.sum(axis=1), kind="stable"):
            chosen[variable] = not (clashes[variable, variable] or clashes[variable, chosen].any())
        return chosen

    def bases(self, terms: Array) -> Array:
        """For each row of values of the terms, the Jacobian by the linear variables.

        It needs no slope but those of products, and so no call of a user's function.
        """
        slopes = np.zeros(terms.shape)
        for batch in self.program.batches:
            if isinstance(batch.kernel, Product | Shared):
                args = terms[:, batch.terms].reshape(-1, batch.arity)
                slopes[:, batch.terms] = batch.kernel.slope(args).reshape(len(terms), -1)
        of_terms = derivatives(self.program, slopes.T, np.flatnonzero(self.is_linear))
        return self.weights[:, None] * of_terms[self.terms].swapaxes(0, 1)


def _residuals(program: Program, term: int) -> tuple[Array, Array] | None:
    """Their terms and weights, if the term is a sum of squares, a norm, or rises with one."""
    entries = slice(*program.matrix.indptr[term : term + 2])
    columns, weights = program.matrix.indices[entries], program.matrix.data[entries]
    columns, weights = columns[columns > 0], weights[columns > 0]
    terms = np.full(columns.size, -1)
    for batch in program.batches:
        is_own = (columns >= batch.columns.start) & (columns < batch.columns.stop)
        args, kernel = batch.argument_terms(columns[is_own] - batch.columns.start), batch.kernel
        if isinstance(kernel, Square):
            terms[is_own] = args[:, 0]
        elif args.size and columns.size == 1:
            if isinstance(kernel, Norm2) and weights[0] > 0:
                return args[0], np.ones(batch.arity)
            if isinstance(kernel, Power | NegLog | Shared) and weights[0] * kernel.trends(1)[0] > 0:
                return _residuals(program, int(args[0, 0]))
    is_sum = columns.size and (terms >= 0).all() and (weights > 0).all()
    return (terms, np.sqrt(weights)) if is_sum else None
