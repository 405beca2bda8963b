"""The gradient of every term, in a pattern that is found once."""

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from dccp_ext.arrays import Array, Sparse, entry_rows, joined, numbered, spans
from dccp_ext.newton.form.smooth_form import SmoothForm
from dccp_ext.newton.kkt.plan import DENSE_SPEED

MOST_PRODUCTS = 3e7
"""In one Jacobian or Hessian. Their index arrays then take about a gigabyte to set up."""
FEW_PRODUCTS = 20_000
"""So many are multiplied out one by one, as any other way takes more calls than it saves."""


class TooLarge(Exception):
    """Newton steps on this program would not fit in memory."""


def merged(keys: Array, sources: Array, weights: Array, width: int) -> tuple[Array, Sparse]:
    """The distinct keys, and the matrix that adds up the weighted sources of each."""
    distinct, places = numbered(keys, keys.max(initial=0) + 1)
    return distinct, sp.coo_matrix((weights, (places, sources)), (distinct.size, width))


class _Uses(NamedTuple):
    """The entries of a level that weigh nodes."""

    rows: Array
    nodes: Array
    weights: Array


class _DenseSums:
    """Many terms of the same nodes, as in ``A @ tanh(B @ x)``: one product of dense matrices."""

    def __init__(self, uses: _Uses, ends: Array, indices: Array, size: int) -> None:
        self._uses, self._size = uses, size
        self._rows, self._row_of = numbered(uses.rows, uses.rows.max() + 1)
        nodes, self._node_of = numbered(uses.nodes, ends.size)
        entries, which = spans(ends[nodes], np.diff(ends)[nodes])
        self._unknowns, own = numbered(indices[entries], size)
        self._shape = count, width = nodes.size, self._unknowns.size
        self._sources, self._places = 1 + entries, which * width + own
        height = self._rows.size
        self.work = 2 * (entries.size + (count + height) * width) + height * count
        self.work += int(height * count * width / DENSE_SPEED)

    def placed_beside(self, keys: Array, constants: Array) -> Array:
        """All the keys, given those of the constant entries."""
        self._weights = np.zeros((self._rows.size, self._shape[0]))
        np.add.at(self._weights, (self._row_of, self._node_of), self._uses.weights)
        self._reached = np.flatnonzero(abs(self._weights) @ self._gradients(None))
        rows, columns = np.divmod(self._reached, self._shape[1])
        keys = np.append(keys, self._rows[rows] * self._size + self._unknowns[columns])
        distinct, places = numbered(keys, keys.max() + 1)
        own, self._targets = np.split(places, [constants.size])
        self._constants = np.bincount(own, constants, distinct.size).astype(float)
        return distinct

    def _gradients(self, entries: Array | None) -> Array:
        return np.bincount(self._places, entries, math.prod(self._shape)).reshape(self._shape)

    def __matmul__(self, sloped: Array) -> Array:
        sums, products = (
            self._constants.copy(),
            self._weights @ self._gradients(sloped[self._sources]),
        )
        sums[self._targets] += products.take(self._reached)
        return sums


class Jacobian:
    """A CSR matrix with a row for each term, whose entries `refill` renews in place.

    A node's gradient is its arguments' rows times their slopes. Those rows are consecutive, so a
    level's entries are one fixed matrix times the earlier entries with their slopes.
    """

    def __init__(self, form: SmoothForm) -> None:
        size = form.size
        self.indices, self.indptr = np.zeros(0, dtype=np.intp), np.zeros(1, dtype=np.intp)
        first_args = joined([np.arange(b.terms.start, b.terms.stop, b.arity) for b in form.batches])
        first_args = np.append(first_args, form.outputs.start)
        self._levels: list[tuple[slice, slice, Sparse | None, Array]] = []
        constants = []
        for level in form.levels:
            matrix, start = level.matrix, self.indices.size
            rows, columns = entry_rows(matrix), matrix.indices.astype(np.intp) - 1
            direct, nested = np.flatnonzero((columns >= 0) & (columns < size)), columns >= size
            keys, sums = rows[direct] * size + columns[direct], None
            if nested.any():
                uses = _Uses(rows[nested], columns[nested] - size, matrix.data[nested])
                ends = self.indptr[first_args[: uses.nodes.max() + 2]]
                keys, sums = self._sums(keys, matrix.data[direct], uses, ends, size)
            constants.append(matrix.data[direct] if sums is None else np.zeros(keys.size))
            own_rows, own_columns = np.divmod(keys, max(size, 1))
            lengths = np.bincount(own_rows, minlength=matrix.shape[0])
            self.indices = np.append(self.indices, own_columns)
            self.indptr = np.append(self.indptr, start + np.cumsum(lengths))
            self._levels.append((level.terms, slice(start, self.indices.size), sums, lengths))
        self.data = joined(constants)
        first = self.indptr[form.outputs.start]
        self._sloped = np.ones(1 + first)
        self.outputs = sp.csr_array(
            (self.data[first:], self.indices[first:], self.indptr[form.outputs.start :] - first),
            (form.constraints.size, size),
        )
        self.transposed = self.outputs.T
        # SciPy may have copied the entries, and both matrices must see them change.
        self.outputs.data = self.transposed.data = self.data[first:]

    def _sums(
        self, keys: Array, weights: Array, uses: _Uses, ends: Array, size: int
    ) -> tuple[Array, Any]:
        """A level's keys, and the map to its entries. Those given are of its own unknowns.

        ``ends`` are the limits of each node's entries.
        """
        counts = np.diff(ends)[uses.nodes]
        if counts.sum() > FEW_PRODUCTS:
            dense = _DenseSums(uses, ends, self.indices, size)
            if dense.work < min(counts.sum(), MOST_PRODUCTS):
                return dense.placed_beside(keys, weights), dense
        if counts.sum() > MOST_PRODUCTS:
            raise TooLarge
        entries, which = spans(ends[uses.nodes], counts)
        sources = np.append(np.zeros(keys.size, dtype=np.intp), 1 + entries)
        keys = np.append(keys, uses.rows[which] * size + self.indices[entries])
        return merged(keys, sources, np.append(weights, uses.weights[which]), 1 + self.indices.size)

    def has_pattern_of(self, other: "Jacobian") -> bool:
        pairs = (self.indptr, other.indptr), (self.indices, other.indices)
        return all(np.array_equal(*pair) for pair in pairs)

    @cached_property
    def whole(self) -> Sparse:
        """The gradients of all terms, which follow `refill`."""
        shape = self.indptr.size - 1, self.outputs.shape[1]
        matrix = sp.csr_array((self.data, self.indices, self.indptr), shape)
        matrix.data = self.data
        return matrix

    def refill(self, slopes: Array) -> None:
        for terms, entries, sums, lengths in self._levels:
            if sums is not None:
                self.data[entries] = sums @ self._sloped[: 1 + entries.start]
            if terms.stop <= slopes.size:
                own = self._sloped[1 + entries.start : 1 + entries.stop]
                np.multiply(self.data[entries], np.repeat(slopes[terms], lengths), out=own)
