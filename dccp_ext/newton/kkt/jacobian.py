"""The gradient of every term, in a pattern that is found once."""

import math
from typing import NamedTuple

import numpy as np

from dccp_ext.arrays import Array, entry_rows, joined, numbered, spans
from dccp_ext.matvec import Coo, Csr
from dccp_ext.newton.form.smooth_form import SmoothForm
from dccp_ext.newton.kkt.plan import DENSE_SPEED
from dccp_ext.newton.settings import KKT


class TooLarge(Exception):
    """Newton steps on this program would not fit in memory."""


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
        self._sources, self._places = entries, which * width + own
        height = self._rows.size
        self.work = 2 * (entries.size + (count + height) * width) + height * count
        self.work += int(height * count * width / DENSE_SPEED)

    def placed_beside(self, keys: Array) -> tuple[Array, Array]:
        """All the keys, and the places among them of those given."""
        self._weights = np.zeros((self._rows.size, self._shape[0]))
        np.add.at(self._weights, (self._row_of, self._node_of), self._uses.weights)
        self._reached = np.flatnonzero(abs(self._weights) @ self._gradients(None))
        rows, columns = np.divmod(self._reached, self._shape[1])
        distinct, places = _among(keys, self._rows[rows] * self._size + self._unknowns[columns])
        self._targets = places[keys.size :]
        return distinct, places[: keys.size]

    def _gradients(self, entries: Array | None) -> Array:
        return np.bincount(self._places, entries, math.prod(self._shape)).reshape(self._shape)

    def add_product(self, sloped: Array, out: Array) -> None:
        products = self._weights @ self._gradients(sloped[self._sources])
        out[self._targets] += products.take(self._reached)


def _among(*keys: Array) -> tuple[Array, Array]:
    every = np.concatenate(keys)
    return numbered(every, every.max(initial=0) + 1)


class _Chain(NamedTuple):
    """What one level takes from the levels below it."""

    below: slice
    """The entries of the level just below, whose slopes are still to be applied."""
    terms: Array
    """The term of each of those."""
    entries: slice
    sums: Coo | _DenseSums


class Jacobian:
    """The pattern of a CSR matrix with a row for each term, and the way to its entries.

    A node's gradient is its arguments' rows times their slopes. Those rows are consecutive, so a
    level's entries are its own coefficients plus one fixed matrix times the earlier entries with
    their slopes.
    """

    def __init__(self, form: SmoothForm) -> None:
        self.size = size = form.size
        self._first_output, self._chains = form.outputs.start, []
        self.indptr = np.zeros(form.outputs.stop + 1, dtype=np.intp)
        indices = np.zeros(0, dtype=np.int32)
        first_args = joined([np.arange(b.terms.start, b.terms.stop, b.arity) for b in form.batches])
        first_args, coefficients, sloped = np.append(first_args, form.outputs.start), [], 0
        for level in form.levels:
            matrix, start = level.matrix, self.indptr[level.terms.start]
            rows, columns = entry_rows(matrix), matrix.indices.astype(np.intp) - 1
            is_nested = columns >= size
            keys, own, sums = rows * size + columns, matrix.data, None
            if is_nested.any():
                uses = _Uses(rows[is_nested], columns[is_nested] - size, own[is_nested])
                ends = self.indptr[first_args[: uses.nodes.max() + 2]]
                keys, places, sums = self._sums(keys[~is_nested], uses, ends, indices)
                own = np.zeros(keys.size)
                own[places] = matrix.data[~is_nested]
            own_rows, own_columns = np.divmod(keys, max(size, 1))
            lengths = np.bincount(own_rows, minlength=matrix.shape[0])
            self.indptr[1:][level.terms], stop = start + np.cumsum(lengths), start + keys.size
            if stop > indices.size:  # By doubling, as there may be thousands of levels.
                indices = np.concatenate([indices[:start], np.empty(stop, dtype=np.int32)])
            indices[start:stop] = own_columns
            coefficients.append(own)
            if sums is not None:
                counts = np.diff(self.indptr[sloped : level.terms.start + 1])
                terms = np.arange(sloped, level.terms.start).repeat(counts)
                self._chains.append(
                    _Chain(slice(start - terms.size, start), terms, slice(start, stop), sums)
                )
                sloped = level.terms.start
        self.indices, self.coefficients = indices[:stop].copy(), joined(coefficients)
        self._sloped = np.empty(self.indptr[sloped])

    def _sums(
        self, keys: Array, uses: _Uses, ends: Array, indices: Array
    ) -> tuple[Array, Array, Coo | _DenseSums]:
        """A level's keys, the places among them of its own unknowns' ``keys``, and its sums.

        ``ends`` are the limits of each node's entries.
        """
        counts = ends[uses.nodes + 1] - ends[uses.nodes]
        if counts.sum() > KKT.few_products:
            dense = _DenseSums(uses, ends, indices, self.size)
            if dense.work < min(counts.sum(), KKT.most_products):
                return *dense.placed_beside(keys), dense
        if counts.sum() + ends[-1] > KKT.most_products:
            raise TooLarge
        entries, which = spans(ends[uses.nodes], counts)
        distinct, places = _among(keys, uses.rows[which] * self.size + indices[entries])
        targets, sources = places[keys.size :].astype(np.int32), entries.astype(np.int32)
        return distinct, places[: keys.size], Coo(uses.weights[which], targets, sources)

    def has_pattern_of(self, other: "Jacobian") -> bool:
        pairs = (self.indptr, other.indptr), (self.indices, other.indices)
        return all(np.array_equal(*pair) for pair in pairs)

    def matrices(self, bounded: Array, signs: Array) -> tuple[Csr, Csr]:
        """For all terms and for the outputs, with a further row for each bound. They share data."""
        data = np.concatenate([self.coefficients, signs])
        indices = np.concatenate([self.indices, bounded], dtype=np.int32)
        ends = np.arange(self.indices.size + 1, indices.size + 1)
        indptr = np.concatenate([self.indptr, ends], dtype=np.int32)
        whole, outputs = (
            Csr(data, indices, indptr[first:], (indptr.size - 1 - first, self.size))
            for first in (0, self._first_output)
        )
        return whole, outputs

    def refill(self, data: Array, slopes: Array) -> None:
        """Renews the ``data`` of `matrices`."""
        for below, terms, entries, sums in self._chains:
            np.multiply(data[below], slopes.take(terms), self._sloped[below])
            data[entries] = self.coefficients[entries]
            sums.add_product(self._sloped, data[entries])
