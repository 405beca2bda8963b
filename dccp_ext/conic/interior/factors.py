"""Factors of quasi-definite matrices with a fixed pattern, planned once and refilled.

A convex subproblem has many slacks, epigraph variables and rows that each touch few others. Those
that share no entry are eliminated together, round by round, by array operations. What remains goes
to LAPACK if it fills in, and otherwise to QDLDL. A dense block never enters the pattern.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import qdldl
import scipy.sparse as sp
from scipy.linalg import blas, lapack

from dccp_ext.arrays import Array, numbered, spans
from dccp_ext.conic import memory
from dccp_ext.conic.interior.settings import INTERIOR
from dccp_ext.matvec import Csr, add_product, add_transposed_product

LAPACK_BLOCK = 64


@dataclass(frozen=True)
class Pattern:
    """The entries above the diagonal, each once."""

    rows: Array
    columns: Array
    signs: Array
    """Of each unknown's pivot."""
    is_weak: Array
    """Whether an unknown makes a poor pivot until a neighbour has been eliminated."""

    @property
    def size(self) -> int:
        return self.signs.size

    def degrees(self) -> Array:
        return np.bincount(np.concatenate([self.rows, self.columns]), minlength=self.size)

    def part(self, is_kept: Array, rows: Array, columns: Array) -> "Pattern":
        return Pattern(rows, columns, self.signs[is_kept], self.is_weak[is_kept])


class Factor(ABC):
    work: float

    @abstractmethod
    def factor(self, diagonal: Array, entries: Array) -> bool:
        """False if rounding broke it. The diagonal may be overwritten."""

    @abstractmethod
    def solve(self, right: Array) -> Array:
        """The right side may be overwritten."""

    def subtract_gram(self, edge: Array, is_new: Array, matrix: Array) -> None:
        """Take ``edge' inverse edge`` from the upper triangle of the matrix.

        ``is_new`` marks the rows of the edge that have changed since the last call.
        """
        blas.dgemm(
            -1.0, [self.solve(each.copy()) for each in edge.T], edge, 1.0, matrix.T, overwrite_c=1
        )


@dataclass(frozen=True)
class Block:
    """A dense block of the matrix, between the ``border`` and the unknowns ``across`` from it."""

    border: Array
    across: Array


def plan(pattern: Pattern, block: Block | None = None) -> Factor:
    is_held = np.zeros(pattern.size, dtype=bool)
    if block is not None:
        is_held[block.border] = is_held[block.across] = True
    dense_work = _dense_work(pattern.size)
    if dense_work > INTERIOR.stage_work or not pattern.rows.size:
        degrees = pattern.degrees()
        is_pivot = _independent(pattern, degrees, ~is_held)
        count = int(is_pivot.sum())
        work = INTERIOR.stage_work + INTERIOR.pair_work * np.square(degrees[is_pivot]).sum() / 2
        is_many = count > INTERIOR.least_share * (~is_held).sum()
        if is_many and (
            count == pattern.size or work + _dense_work(pattern.size - count) < dense_work
        ):
            return Stage(pattern, is_pivot, block)
    if block is not None:
        return Bordered(pattern, block)
    least_work = INTERIOR.sparse_work * pattern.rows.size**2 / max(pattern.size, 1)
    if dense_work <= INTERIOR.stage_work + INTERIOR.long * least_work:
        return Dense(pattern)
    sparse = SparseLDL(pattern)
    return sparse if sparse.work < dense_work else Dense(pattern)


def _dense_work(size: int) -> float:
    return INTERIOR.dense_work * size**3 / 6 + INTERIOR.pair_work * size**2


def _independent(pattern: Pattern, degrees: Array, is_free: Array) -> Array:
    """Unknowns with few neighbours and no common entry; of two neighbours, the one with fewer."""
    is_open = is_free & (degrees <= np.where(pattern.is_weak, 0, INTERIOR.most_neighbours))
    # A tie is broken in a scattered order, or a chain would give up one unknown a round.
    rank = degrees + np.arange(pattern.size) * 0.6180339887498949 % 1
    is_chosen, rows, columns = np.zeros(pattern.size, dtype=bool), pattern.rows, pattern.columns
    while is_open.any():
        is_contested = is_open[rows] & is_open[columns]
        rows, columns, wins = rows[is_contested], columns[is_contested], is_open.copy()
        wins[np.where(rank[rows] < rank[columns], columns, rows)] = False
        is_chosen |= wins
        is_open &= ~wins
        is_open[rows[wins[columns]]] = is_open[columns[wins[rows]]] = False
    return is_chosen


class Stage(Factor):
    """Eliminates unknowns that share no entry, and leaves the Schur complement to `rest`."""

    def __init__(self, pattern: Pattern, is_pivot: Array, block: Block | None) -> None:
        self._pivots, self._others = _selection(is_pivot), _selection(~is_pivot)
        self._signs = pattern.signs[is_pivot]
        count, size = self._signs.size, pattern.size - self._signs.size
        place = np.where(is_pivot, np.cumsum(is_pivot), np.cumsum(~is_pivot)) - 1
        rows, columns = place[pattern.rows], place[pattern.columns]
        in_row, in_column = is_pivot[pattern.rows], is_pivot[pattern.columns]
        self._kept, own = np.flatnonzero(~(in_row | in_column)), np.flatnonzero(in_row | in_column)
        ends = np.where(in_row, rows, columns)[own], np.where(in_row, columns, rows)[own]
        self._lower = lower = sp.csr_array((own, ends), shape=(count, size))
        self._own, self._counts = lower.data, np.diff(lower.indptr)
        self._neighbours = neighbours = lower.indices.astype(np.intp)
        following = np.arange(1, own.size + 1)
        partners = lower.indptr[1:].repeat(self._counts) - following
        self._second = spans(following, partners)[0]
        keys = (neighbours * size).repeat(partners) + neighbours[self._second]
        keys = np.concatenate([rows[self._kept] * size + columns[self._kept], keys])
        distinct, places = numbered(keys, size**2)
        self._kept_places, pair_places = np.split(places, [self._kept.size])
        # Each row holds an entry's partners at its pivot, so that one product sums all pairs.
        starts, shape = np.append(0, partners.cumsum()), (own.size, distinct.size)
        self._pairs = Csr(np.zeros(pair_places.size), pair_places, starts, shape)
        is_weak = pattern.is_weak[self._others]
        is_weak[neighbours] = False
        if block is not None:
            block = Block(place[block.border], place[block.across])
        complement = Pattern(*np.divmod(distinct, max(size, 1)), pattern.signs[~is_pivot], is_weak)
        self.rest = plan(complement, block)
        self.work = self.rest.work + INTERIOR.stage_work + INTERIOR.pair_work * keys.size
        self._gram: Array | None = None

    def factor(self, diagonal: Array, entries: Array) -> bool:
        pivots, own = diagonal[self._pivots], entries[self._own]
        if not (pivots * self._signs).min() > 0:
            return False
        self._inverses = 1 / pivots
        self._lower.data = ratios = own * (-self._inverses).repeat(self._counts)
        own.take(self._second, out=self._pairs.data, mode="clip")
        remaining, diagonal = np.zeros(self._pairs.shape[1]), diagonal[self._others]
        remaining[self._kept_places] = entries[self._kept]
        add_transposed_product(self._pairs, ratios, remaining)
        np.add.at(diagonal, self._neighbours, ratios * own)
        return self.rest.factor(diagonal, remaining)

    def solve(self, right: Array) -> Array:
        own, rest = right[self._pivots], right[self._others]
        add_transposed_product(self._lower, own, rest)
        right[self._others] = rest = self.rest.solve(rest)
        own *= self._inverses
        add_product(self._lower, rest, own)
        right[self._pivots] = own
        return right

    def subtract_gram(self, edge: Array, is_new: Array, matrix: Array) -> None:
        if is_new[self._pivots].any():
            self._edge, self._gram = edge[self._pivots], None
            self._used = _selection(np.asarray(self._edge.any(axis=1)))
        if self._lower.shape[1]:
            rest = edge[self._others] + self._lower.T @ self._edge
            self.rest.subtract_gram(rest, np.ones(len(rest), dtype=bool), matrix)
        weights = self._inverses[self._used]
        if weights.size and (weights == weights[0]).all():
            # The rows of one long cone share a weight, so that their product is only rescaled.
            if self._gram is None:
                self._gram = blas.dsyrk(1.0, self._edge[self._used].T, lower=True).T.ravel()
            blas.daxpy(self._gram, matrix.ravel(), a=-weights[0])
            return
        rows = self._edge[self._used] * np.sqrt(abs(weights[:, None]))
        for sign, is_own in ((-1.0, weights > 0), (1.0, weights < 0)):
            if is_own.any():
                blas.dsyrk(
                    sign, rows[_selection(is_own)].T, 1.0, matrix.T, lower=True, overwrite_c=True
                )


def _selection(is_chosen: Array) -> Array | slice:
    """A slice where that will do, as it copies nothing."""
    indices = is_chosen.nonzero()[0]
    is_run = indices.size and indices[-1] - indices[0] == indices.size - 1
    return slice(indices[0], indices[-1] + 1) if is_run else indices


class Dense(Factor):
    """Cholesky's factors if the matrix is definite, and otherwise Bunch and Kaufman's."""

    def __init__(self, pattern: Pattern) -> None:
        _check_room(pattern.size**2)
        self._places, signs = pattern.rows * pattern.size + pattern.columns, pattern.signs
        self._matrix = np.empty((pattern.size, pattern.size))
        self._sign = signs[0] if signs.size and (signs == signs[0]).all() else 0
        self.work = _dense_work(pattern.size) * (1 if self._sign else 2)

    def factor(
        self, diagonal: Array, entries: Array, subtract: Callable[[Array], None] | None = None
    ) -> bool:
        """``subtract`` takes something more from the upper triangle, in place."""
        size, matrix = diagonal.size, self._matrix
        if not size:
            return True
        matrix.fill(0)
        if subtract is not None:
            subtract(matrix)
        matrix.ravel()[self._places] += entries
        matrix.ravel()[:: size + 1] += diagonal
        matrix.ravel()[:: size + 1] *= 1 + INTERIOR.relative_regularisation
        if self._sign:
            if self._sign < 0:
                np.negative(matrix, out=matrix)
            self._factors, failed = lapack.dpotrf(matrix.T, True, clean=False, overwrite_a=True)
        else:
            self._factors, self._swaps, failed = lapack.dsytrf(
                matrix.T, lower=True, lwork=LAPACK_BLOCK * size, overwrite_a=True
            )
        return not failed

    def solve(self, right: Array) -> Array:
        if not right.size:
            return right
        if self._sign:
            halfway = blas.dtrsv(self._factors, self._sign * right, lower=True)
            return blas.dtrsv(self._factors, halfway, lower=True, trans=1)
        return lapack.dsytrs(self._factors, self._swaps, right, lower=True)[0]

    def subtract_gram(self, edge: Array, is_new: Array, matrix: Array) -> None:
        if self._sign:
            solved = self._sign * lapack.dpotrs(self._factors, edge, lower=True)[0]
        else:
            solved = lapack.dsytrs(self._factors, self._swaps, edge, lower=True)[0]
        blas.dgemm(-1.0, solved.T, edge, 1.0, matrix.T, overwrite_c=True)


class SparseLDL(Factor):
    """QDLDL, in its minimum degree order."""

    def __init__(self, pattern: Pattern) -> None:
        size, all_ = pattern.size, np.arange(pattern.size)
        ends = np.concatenate([all_, pattern.rows]), np.concatenate([all_, pattern.columns])
        self._matrix = sp.csc_matrix((np.arange(ends[0].size), ends), shape=(size, size))
        self._order = self._matrix.data
        self._matrix.data = np.where(self._order < size, size, 0.5)
        self._solver = qdldl.Solver(self._matrix, upper=True)
        heights = np.diff(self._solver.factors()[0].indptr).astype(float)
        self.work = INTERIOR.sparse_work * (heights @ heights / 2) + INTERIOR.entry_work * size

    def factor(self, diagonal: Array, entries: Array) -> bool:
        """A pivot that vanishes shows in the solves, which are checked."""
        self._matrix.data = np.concatenate([diagonal, entries])[self._order]
        self._solver.update(self._matrix, upper=True)
        return True

    def solve(self, right: Array) -> Array:
        return self._solver.solve(right)


class Bordered(Factor):
    """Eliminates all but a block's border, whose Schur complement BLAS forms."""

    def __init__(self, pattern: Pattern, block: Block) -> None:
        in_border = np.zeros(pattern.size, dtype=bool)
        in_border[block.border] = True
        self._inside = np.flatnonzero(~in_border)
        place = np.where(in_border, np.cumsum(in_border), np.cumsum(~in_border)) - 1
        rows, columns, width = place[pattern.rows], place[pattern.columns], block.border.size
        kinds = in_border[pattern.rows].astype(np.int8) + in_border[pattern.columns]
        self._parts = inside, edge, corner = [np.flatnonzero(kinds == kind) for kind in range(3)]
        self._inner = plan(pattern.part(~in_border, rows[inside], columns[inside]))
        self._corner = Dense(pattern.part(in_border, rows[corner], columns[corner]))
        _check_room((self._inside.size + width) * width)
        self._edge, self._across = np.zeros((self._inside.size, width)), place[block.across]
        self._places = np.where(
            in_border[pattern.rows], columns * width + rows, rows * width + columns
        )[edge]
        self._border = block.border
        self.work = self._inner.work + self._corner.work
        self.work += (INTERIOR.dense_work * width / 2 + INTERIOR.pair_work) * self._edge.size

    def load(self, values: Array) -> None:
        """The block, with a row for each unknown across."""
        self._edge.ravel()[self._places] = 0
        self._edge[self._across] = values
        self._loaded = self._edge.ravel()[self._places]
        self._is_new = np.ones(len(self._edge), dtype=bool)

    def factor(self, diagonal: Array, entries: Array) -> bool:
        inside, edge, corner = self._parts
        if not self._inner.factor(diagonal[self._inside], entries[inside]):
            return False
        self._edge.ravel()[self._places] = self._loaded + entries[edge]
        subtract = partial(self._inner.subtract_gram, self._edge, self._is_new)
        self._is_new = np.zeros(len(self._edge), dtype=bool)
        self._is_new[self._places // self._border.size] = True
        return self._corner.factor(diagonal[self._border], entries[corner], subtract)

    def solve(self, right: Array) -> Array:
        result, own = np.empty(right.size), right[self._inside]
        border = self._corner.solve(
            right[self._border] - self._inner.solve(own.copy()) @ self._edge
        )
        result[self._border] = border
        result[self._inside] = self._inner.solve(own - self._edge @ border)
        return result


def _check_room(entries: int) -> None:
    if not memory.fits(3 * 8 * entries):
        raise MemoryError("The dense factors do not fit in the memory that is free.")
