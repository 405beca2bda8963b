"""The gradient of every term, in a pattern that is found once."""

import numpy as np
import scipy.sparse as sp

from dccp_ext.arrays import Array, Sparse, entry_rows, joined, numbered, spans
from dccp_ext.newton.form import SmoothForm

MOST_PRODUCTS = 3e7
"""In one Jacobian or Hessian. Their index arrays then take about a gigabyte to set up."""


class TooLarge(Exception):
    """Newton steps on this program would not fit in memory."""


def merged(keys: Array, sources: Array, weights: Array, width: int) -> tuple[Array, Sparse]:
    """The distinct keys, and the matrix that adds up the weighted sources of each."""
    distinct, places = numbered(keys, keys.max(initial=0) + 1)
    return distinct, sp.coo_matrix((weights, (places, sources)), (distinct.size, width))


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
                nodes = columns[nested] - size
                firsts = self.indptr[first_args[nodes]]
                counts = self.indptr[first_args[nodes + 1]] - firsts
                if counts.sum() > MOST_PRODUCTS:
                    raise TooLarge
                entries, which = spans(firsts, counts)
                keys = np.append(keys, rows[nested][which] * size + self.indices[entries])
                sources = np.append(np.zeros(direct.size, dtype=np.intp), 1 + entries)
                weights = np.append(matrix.data[direct], matrix.data[nested][which])
                keys, sums = merged(keys, sources, weights, 1 + start)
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
            (form.conditions.size, size),
        )
        self.transposed = self.outputs.T
        # SciPy may have copied the entries, and both matrices must see them change.
        self.outputs.data = self.transposed.data = self.data[first:]

    def has_pattern_of(self, other: "Jacobian") -> bool:
        pairs = (self.indptr, other.indptr), (self.indices, other.indices)
        return all(np.array_equal(*pair) for pair in pairs)

    def refill(self, slopes: Array) -> None:
        for terms, entries, sums, lengths in self._levels:
            if sums is not None:
                self.data[entries] = sums @ self._sloped[: 1 + entries.start]
            if terms.stop <= slopes.size:
                own = self._sloped[1 + entries.start : 1 + entries.stop]
                np.multiply(self.data[entries], np.repeat(slopes[terms], lengths), out=own)
