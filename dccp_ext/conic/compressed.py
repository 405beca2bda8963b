"""Sparse matrices as bare arrays, for the assembly of a subproblem.

SciPy's constructors and dispatch cost many times the arithmetic of a small subproblem, so these
call its compiled routines directly. Those check no index.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse import _sparsetools as kernels

from dccp_ext.arrays import Array, Sparse


class Rows(NamedTuple):
    """CSR arrays. A row's entries come in any order, and repeats add up."""

    starts: Array
    columns: Array
    values: Array
    width: int

    @staticmethod
    def of(rows: Array, columns: Array, values: Array, shape: tuple[int, int]) -> "Rows":
        result = _blank(shape[0], values.size, shape[1])
        kernels.coo_tocsr(*shape, values.size, rows, columns, values, *result[:3])
        return result

    @property
    def height(self) -> int:
        return self.starts.size - 1

    @property
    def lengths(self) -> Array:
        return self.starts[1:] - self.starts[:-1]

    def times(self, vector: Array) -> Array:
        result = np.zeros(self.height)
        kernels.csr_matvec(result.size, self.width, *self[:3], vector, result)
        return result

    def weighted(self, weights: Array) -> Array:
        """The sum of the rows, with these weights."""
        result = np.zeros(self.width)
        kernels.csc_matvec(self.width, self.height, *self[:3], weights, result)
        return result

    def product(self, other: "Rows") -> "Rows":
        """It has no zeros and no repeats."""
        most = kernels.csr_matmat_maxnnz(self.height, other.width, *self[:2], *other[:2])
        result = _blank(self.height, most, other.width)
        kernels.csr_matmat(self.height, other.width, *self[:3], *other[:3], *result[:3])
        return result._trimmed()

    def chosen(self, rows: Array) -> "Rows":
        starts = np.zeros(rows.size + 1, dtype=np.intp)
        (self.starts[rows + 1] - self.starts[rows]).cumsum(out=starts[1:])
        result = _blank(0, starts[-1], self.width)._replace(starts=starts)
        kernels.csr_row_index(rows.size, rows, *self[:3], *result[1:3])
        return result

    def extended(self, columns: Array, values: Array, width: int) -> "Rows":
        """With one more row for each row of these matrices."""
        ends = self.starts[-1] + columns.shape[1] * np.arange(1, len(columns) + 1)
        return Rows(
            np.concatenate([self.starts, ends]),
            np.concatenate([self.columns, columns.ravel()]),
            np.concatenate([self.values, values.ravel()]),
            width,
        )

    def transposed(self) -> "Rows":
        """Its entries are in order, with no repeats."""
        result = _blank(self.width, self.values.size, self.height)
        kernels.csr_tocsc(self.height, self.width, *self[:3], *result[:3])
        kernels.csr_sum_duplicates(self.width, self.height, *result[:3])
        return result._trimmed()

    def as_csr(self) -> Sparse:
        return sp.csr_array((self.values, self.columns, self.starts), (self.height, self.width))

    def transposed_csc(self) -> Sparse:
        return sp.csc_array((self.values, self.columns, self.starts), (self.width, self.height))

    def _trimmed(self) -> "Rows":
        count = self.starts[-1]
        return Rows(self.starts, self.columns[:count], self.values[:count], self.width)


def _blank(height: int, count: int, width: int) -> Rows:
    return Rows(np.empty(height + 1, np.intp), np.empty(count, np.intp), np.empty(count), width)
