"""What is worked out in arrays before a program is written for SCIP."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from dccp_ext.arrays import Array, Sparse, entry_rows, row_range, with_entries
from dccp_ext.certify.quantity import scale_for
from dccp_ext.certify.settings import CERTIFY
from dccp_ext.certify.writer import Push
from dccp_ext.conic.cones import Cone
from dccp_ext.kernels.base import Trend
from dccp_ext.kernels.scalar import Square
from dccp_ext.program.point import Point
from dccp_ext.program.program import Batch, Program

CANCELLED = 1e-12
"""An entry of a form this small beside what went into it is rounding."""
OPPOSITE = np.array([0, Push.UP, Push.DOWN, Push.BOTH], np.int8)


@dataclass(frozen=True)
class Coordinates:
    """SCIP's variables u, with ``x = origin + scales * u``. They change no constraint's meaning."""

    origin: Array
    scales: Array

    @staticmethod
    def around(point: Point) -> "Coordinates":
        program, sizes = point.program, abs(point.x)
        args = row_range(program.matrix, slice(0, program.objective))
        reach = np.zeros(program.matrix.shape[1])
        np.maximum.at(reach, args.indices, abs(point.terms[entry_rows(args)] / args.data))
        reach = reach[program.variables]
        is_far = (sizes > CERTIFY.ordinary[1]) & (reach > 0) & (reach < CERTIFY.near * sizes)
        # Large units may come from idle bounds, and would only loosen SCIP's tolerances.
        sizes = np.maximum(np.where(is_far, reach, sizes), np.minimum(program.units, 1))
        scales = np.array([scale_for(size) for size in sizes.tolist()])
        scales[program.integers] = 1
        return Coordinates(np.where(is_far, np.round(point.x), 0), scales)

    def shifted(self, matrix: Sparse) -> Sparse:
        """The terms as functions of ``x - origin``."""
        moves = matrix[:, 1 : 1 + self.origin.size] @ self.origin
        rows = np.flatnonzero(moves)
        return matrix + sp.csr_array((moves[rows], (rows, np.zeros_like(rows))), matrix.shape)


def with_forms_restored(program: Program, matrix: Sparse) -> tuple[Sparse, dict[int, Sparse]]:
    """Takes indefinite sums of squares out of the terms, and returns each as a triangular matrix.

    The compile splits a quadratic form along its eigenvectors, which suits convex steps. SCIP
    bounds the plain products far better, as it knows the limits of their factors.
    """
    arg_of = np.full(matrix.shape[1], -1)
    for batch in program.levels[0].batches:
        if isinstance(batch.kernel, Square):
            arg_of[batch.columns] = np.arange(batch.terms.start, batch.terms.stop)
    rows, is_square = entry_rows(matrix), arg_of[matrix.indices] >= 0
    mixed = np.intersect1d(rows[is_square & (matrix.data > 0)], rows[is_square & (matrix.data < 0)])
    weights, forms = matrix.data.copy(), {}
    for term in mixed.tolist():
        entries = np.arange(matrix.indptr[term], matrix.indptr[term + 1])
        entries = entries[is_square[entries]]
        form = _multiplied_out(matrix[arg_of[matrix.indices[entries]]], weights[entries])
        if form is not None:
            forms[term], weights[entries] = form, 0
    rest = with_entries(matrix, weights).copy()
    rest.eliminate_zeros()
    return rest, forms


def _multiplied_out(factor: Sparse, weights: Array) -> Sparse | None:
    """None if the squares are shorter as they are."""
    lengths = np.diff(factor.indptr)
    if lengths.max() <= 1 or np.square(lengths, dtype=float).sum() > CERTIFY.most_products:
        return None
    form = sp.triu(factor.T @ sp.diags_array(weights) @ factor, format="coo")
    gross = np.sqrt(abs(weights) @ factor.power(2))
    is_kept = abs(form.data) > CANCELLED * gross[form.row] * gross[form.col]
    if is_kept.sum() > factor.nnz:
        return None
    data = np.where(form.row == form.col, 1, 2) * form.data
    return sp.coo_array((data[is_kept], (form.row[is_kept], form.col[is_kept])), form.shape)


def pushes(program: Program, matrix: Sparse) -> Array:
    """The `Push` on each column; zero for the nodes that nothing needs."""
    of_terms, of_columns = np.zeros(matrix.shape[0], np.int8), np.zeros(matrix.shape[1], np.int8)
    of_columns[: program.variables.stop] = Push.BOTH
    of_terms[program.objective] = Push.DOWN
    constraints = program.constraints
    of_constraints = (
        np.where(constraints.is_equality, Push.BOTH, Push.DOWN) * ~constraints.is_implied
    )
    of_terms[program.rows] = of_constraints[: program.row_count]
    for cones in program.cones:
        of_terms[cones.terms] = Push.BOTH
        if cones.cone is Cone.SOC:
            of_terms[cones.terms[:, 0]] = Push.UP
    for level in reversed(program.levels):
        for batch in level.batches:
            of_terms[batch.terms] = _on_arguments(program, batch, of_columns[batch.columns]).ravel()
        part = row_range(matrix, level.terms)
        passed = of_terms[level.terms][entry_rows(part)]
        np.bitwise_or.at(
            of_columns, part.indices, np.where(part.data > 0, passed, OPPOSITE[passed])
        )
    return of_columns


def _on_arguments(program: Program, batch: Batch, on_nodes: Array) -> Array:
    own, always = on_nodes[:, None], batch.kernel.trends(batch.arity)
    # A trend that rests on an argument's sign is safe only while that is held off from zero.
    is_held_off = (always == Trend.WITH_SIZE) & (own == Push.DOWN)
    trends = np.where(is_held_off, batch.args(program.facts.trends), always)
    cases = [own == 0, trends == Trend.RISING, trends == Trend.FALLING]
    return np.select(cases, [own, own, OPPOSITE[own]], np.int8(Push.BOTH))
