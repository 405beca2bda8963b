"""A symmetric matrix as a signed sum of outer products, keeping what sparsity it has."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from dccp_ext.arrays import Array, Sparse, definite_factor, joined
from dccp_ext.rules.settings import READING


@dataclass(frozen=True)
class SignedSquares:
    """``x' P x = weights @ (factor @ x)**2 + x' rest x``."""

    factor: Sparse
    weights: Array
    rest: Sparse
    """The blocks that are indefinite and too large to factor."""


def blocks_of(pattern: Sparse) -> list[Array]:
    """The members of each connected block of two or more, in a square sparse matrix."""
    _, labels = connected_components(pattern, directed=False)
    sizes = np.bincount(labels)
    shared = np.flatnonzero(sizes[labels] > 1)
    ordered = shared[np.argsort(labels[shared], kind="stable")]
    return np.split(ordered, np.cumsum(sizes[sizes > 1]))[:-1]


def signed_squares(matrix: Array | Sparse) -> SignedSquares:
    matrix = sp.csr_array(matrix, dtype=float)
    size = matrix.shape[0]
    alone, unfactored = np.ones(size, dtype=bool), np.zeros(size)
    pieces: list[tuple[Array, Sparse, Array]] = []
    for members in blocks_of(matrix):
        alone[members] = False
        block = matrix if members.size == size else matrix[members][:, members]
        is_sparse = members.size > 50 and block.nnz * 10 < members.size**2
        factored = _sparse_definite(block) if is_sparse else None
        if factored is None and (members.size <= READING.largest_dense_block or not is_sparse):
            factored = dense_squares(block.toarray())
        if factored is None:
            unfactored[members] = 1
        else:
            pieces.append((members, sp.coo_array(factored[0]), factored[1]))
    diagonal = matrix.diagonal()
    singles = np.flatnonzero(alone & (diagonal != 0))
    pieces.append((singles, sp.eye_array(singles.size, format="coo"), diagonal[singles]))

    starts = np.cumsum([0, *(weights.size for _, _, weights in pieces)])
    rows = joined([part.row + start for (_, part, _), start in zip(pieces, starts, strict=False)])
    columns = joined([members[part.col] for members, part, _ in pieces])
    entries = joined([part.data for _, part, _ in pieces])
    return SignedSquares(
        sp.coo_array((entries, (rows, columns)), shape=(starts[-1], size)),
        joined([weights for _, _, weights in pieces]),
        sp.diags_array(unfactored) @ matrix if unfactored.any() else sp.csr_array((size, size)),
    )


def dense_squares(block: Array) -> tuple[Array, Array]:
    """Rows and weights: Cholesky's if the block is definite, and its eigenvectors otherwise."""
    sign = 1.0 if block[0, 0] > 0 else -1.0
    try:
        factor = np.linalg.cholesky(sign * block).T
        if (factor.diagonal() ** 2 > 1e-10 * abs(block.diagonal())).all():
            return factor, np.full(len(block), sign)
    except np.linalg.LinAlgError:
        pass
    # Without equilibration, rounding in the large entries would swamp the small ones.
    scale = np.ones(len(block))
    for _ in range(10):
        largest = abs(block / np.outer(scale, scale)).max(axis=1)
        if largest.max() <= READING.wide_range * largest[largest > 0].min(initial=np.inf):
            break
        scale *= np.sqrt(np.where(largest > 0, largest, 1))
    spectrum, vectors = np.linalg.eigh(block / np.outer(scale, scale))
    kept = abs(spectrum) > READING.negligible_eigenvalue * abs(spectrum).max()
    return vectors.T[kept] * scale, spectrum[kept]


def _sparse_definite(block: Sparse) -> tuple[Sparse, Array] | None:
    sign = 1.0 if block[0, 0] > 0 else -1.0
    factor = definite_factor(sign * block)
    if factor is None:
        return None
    return factor.L.T.tocsc()[:, factor.perm_c], sign * factor.U.diagonal()
