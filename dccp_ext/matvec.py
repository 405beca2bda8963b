"""Products and reductions for inner loops, where the cost of a call outweighs its arithmetic.

SciPy's ``@`` spends three times as long on dispatch as a product with 1,000 entries takes, so
these call its compiled routines directly. Those add into their last argument and check no size.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse._sparsetools import coo_matvec, csc_matvec, csr_matvec

from dccp_ext.arrays import Array, Sparse


class Csr(NamedTuple):
    """The arrays of a CSR matrix, which cost nothing to put together."""

    data: Array
    indices: Array
    indptr: Array
    shape: tuple[int, int]


class Coo(NamedTuple):
    """Entries in any order, in which repeats add up."""

    data: Array
    rows: Array
    columns: Array

    def add_product(self, vector: Array, out: Array) -> None:
        coo_matvec(self.data.size, self.rows, self.columns, self.data, vector, out)


def add_product(matrix: Csr | Sparse, vector: Array, out: Array) -> None:
    csr_matvec(out.size, vector.size, matrix.indptr, matrix.indices, matrix.data, vector, out)


def add_transposed_product(matrix: Csr | Sparse, vector: Array, out: Array) -> None:
    """A short ``vector`` weighs only the leading rows."""
    csc_matvec(out.size, vector.size, matrix.indptr, matrix.indices, matrix.data, vector, out)


def product(matrix: Csr | Sparse, vector: Array) -> Array:
    out = np.zeros(matrix.shape[0])
    add_product(matrix, vector, out)
    return out


def transposed_product(matrix: Csr | Sparse, vector: Array) -> Array:
    out = np.zeros(matrix.shape[1])
    add_transposed_product(matrix, vector, out)
    return out


def largest(vector: Array) -> float:
    """``vector.max(initial=0)`` in a quarter of the time. A NaN comes through."""
    return max(vector.item(vector.argmax()), 0.0) if vector.size else 0.0


def is_finite(vector: Array) -> bool:
    return math.isfinite(vector.dot(vector)) or bool(np.isfinite(vector).all())


def finite(vector: Array) -> Array:
    """With zero for each entry that is not finite."""
    return vector if is_finite(vector) else np.where(np.isfinite(vector), vector, 0)
