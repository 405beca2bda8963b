"""Linear inequalities that hold at every feasible point: tangents of convex nodes and of cones."""

import numpy as np
import scipy.sparse as sp

from dccp_ext.arrays import Array, Sparse, joined
from dccp_ext.conic.cones import Cone, shortfall, triangle, unpack
from dccp_ext.kernels.indefinite import Reciprocal
from dccp_ext.newton.form.kinks import pressures_on
from dccp_ext.program.point import Point
from dccp_ext.program.program import Batch, ConeBatch, Program
from dccp_ext.search.integer.ranges import Ranges
from dccp_ext.search.integer.settings import INTEGER


def curvatures(program: Program, ranges: Ranges) -> Array:
    """For each column: 1 if it is convex in its arguments within their ranges, -1 if concave."""
    signs = np.zeros(program.matrix.shape[1])
    for batch in program.batches:
        signs[batch.columns] = batch.kernel.convex
        if isinstance(batch.kernel, Reciprocal):
            lower, upper = ranges.terms[:, batch.terms]
            signs[batch.columns] = 1.0 * (lower >= 0) - (upper <= 0)
    return signs


class Cuts:
    """Each cut is a row over the program's columns that is at least zero.

    A tangent is taken of each node rather than of a whole constraint, so a sum of n convex terms
    needs a few cuts for each term and not a few to the power of n.
    """

    def __init__(self, root: Point, ranges: Ranges) -> None:
        program = self._program = root.program
        self._ranges, self._tangents = ranges, root.tangents
        signs, (is_pressed, is_raised) = curvatures(program, ranges), pressures_on(program)
        self._signs = np.where(np.where(signs > 0, is_pressed, is_raised), signs, 0)
        self.matrix = sp.csr_array((0, signs.size))
        self._nodes = np.zeros(0, dtype=np.intp)
        """For each cut, its node; or the constant's column."""
        self.add(root.columns, root.terms)
        for shift in INTEGER.first_tangents:
            terms = root.terms + shift * root.tangents.term_spreads
            self._add_tangents(None, terms, [b for b in program.batches if b.arity == 1])

    def add(self, columns: Array, terms: Array) -> int:
        """Those that tell something new at a point, whose nodes need not have their true values."""
        before = self._nodes.size
        self._add_tangents(columns, terms, self._program.batches)
        for cones in self._program.cones:
            vectors = terms[cones.terms]
            sizes = self._tangents.term_spreads[cones.terms].max(axis=1)
            is_near = shortfall(cones.cone, vectors, cones.exponents) > -INTEGER.loose * sizes
            own, normals = _normals(cones, vectors, sizes)
            self._append(self._combined(cones.terms[own], normals)[is_near[own]])
        count, most = self._nodes.size - before, INTEGER.cuts_per_column * self._signs.size
        self.matrix, self._nodes = self.matrix[-most:], self._nodes[-most:]
        return count

    def add_duals(self, multipliers: Array) -> None:
        """A cone's multiplier is a normal to it, even at a corner or an edge."""
        for cones in self._program.cones:
            if cones.cone in (Cone.SOC, Cone.PSD):
                duals = -multipliers[cones.terms]
                sizes = np.linalg.norm(duals, axis=1)
                is_normal = shortfall(cones.cone, duals, cones.exponents) < INTEGER.pinned * sizes
                self._append(self._combined(cones.terms, duals / sizes[:, None])[is_normal])

    def _add_tangents(self, columns: Array | None, terms: Array, batches: list[Batch]) -> None:
        """With no ``columns`` to test the present cuts at, every tangent counts as new."""
        known = np.full(self._signs.size, -np.inf)
        if columns is not None:
            reached = (self._signs * columns)[self._nodes] - self.matrix @ columns
            np.maximum.at(known, self._nodes, reached)
        terms = np.clip(terms, *self._ranges.terms)
        for batch in batches:
            signs, sizes = self._signs[batch.columns], self._tangents.column_sizes[batch.columns]
            if not signs.any():
                continue
            spreads = batch.args(self._tangents.term_spreads)
            args = batch.kernel.anchor(batch.args(terms), spreads, INTEGER.edge)
            values, slopes = batch.kernel.value(args), batch.kernel.slope(args)
            rises = (abs(slopes) * spreads).sum(axis=1)
            is_new = signs * values > known[batch.columns] + INTEGER.loose * sizes
            is_new &= (signs != 0) & np.isfinite(values) & (rises < INTEGER.steepest * sizes)
            if isinstance(batch.kernel, Reciprocal):
                is_new &= signs * values > 0
            if (own := np.flatnonzero(is_new)).size:
                # A slope that is next to nothing only spoils the row's scaling.
                slopes = np.where(abs(slopes) * spreads > INTEGER.loose * sizes[:, None], slopes, 0)
                nodes, constants = batch.columns.start + own, (slopes * args).sum(axis=1) - values
                rest = self._rows(np.c_[nodes, 0 * own], np.c_[np.ones(own.size), constants[own]])
                rows = rest - self._combined(batch.argument_terms(own), slopes[own])
                self._append(sp.diags_array(signs[own]) @ rows, nodes)

    def _rows(self, places: Array, weights: Array, width: int = 0) -> Sparse:
        starts = places.shape[1] * np.arange(len(places) + 1)
        shape = len(places), width or self._signs.size
        return sp.csr_array((weights.ravel(), places.ravel(), starts), shape)

    def _combined(self, terms: Array, weights: Array) -> Sparse:
        matrix = self._program.matrix
        return sp.csr_array(self._rows(terms, weights, matrix.shape[0]) @ matrix)

    def _append(self, rows: Sparse, nodes: Array | int = 0) -> None:
        self.matrix = sp.vstack([self.matrix, rows], format="csr")
        self._nodes = joined([self._nodes, np.zeros(rows.shape[0], dtype=np.intp) + nodes])


def _normals(cones: ConeBatch, vectors: Array, sizes: Array) -> tuple[Array, Array]:
    """Vectors of the dual cone that face some points, and for each the number of its point."""
    own, least = np.arange(len(vectors)), INTEGER.edge * sizes
    if cones.cone is Cone.PSD:
        values, axes = np.linalg.eigh(unpack(vectors))
        own, which = np.nonzero(values < INTEGER.loose * sizes[:, None])
        rows, columns, weights = triangle(values.shape[1])
        chosen = axes[own, :, which]
        return own, chosen[:, rows] * chosen[:, columns] * weights
    if cones.cone is Cone.SOC:
        lengths = np.maximum(np.linalg.norm(vectors[:, 1:], axis=1), least * INTEGER.edge)
        return own, np.c_[np.ones(own.size), -vectors[:, 1:] / lengths[:, None]]
    x, y, z = vectors.T
    y = np.maximum(y, least)
    if cones.cone is Cone.EXP:
        ratio = np.clip(x / y, *np.log([1 / INTEGER.steepest, INTEGER.steepest]))
        return own, np.c_[-np.exp(ratio), (ratio - 1) * np.exp(ratio), np.ones(own.size)]
    ratio, power = np.maximum(x, least) / y, cones.exponents
    return own, np.c_[power * ratio ** (power - 1), (1 - power) * ratio**power, -np.sign(z)]
