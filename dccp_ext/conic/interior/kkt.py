"""The KKT system of a conic program, for every program with the same pattern.

Its unknowns are the variables, the rows of the squares and of the cones, and two for each
second-order cone. Those carry the cone's scaling, a multiple of the identity plus two terms of rank
one, so that nothing of it is dense (Domahidi, Chu and Boyd, "ECOS: an SOCP solver for embedded
systems", do the like).
"""

import numpy as np

from dccp_ext.arrays import Array, Sparse
from dccp_ext.conic.cones import Cone
from dccp_ext.conic.data import ConeList
from dccp_ext.conic.interior import factors
from dccp_ext.conic.interior.settings import INTERIOR


class KKTSystem:
    """``[[P, A'], [A, -D]]``: P is diagonal, and the CSC matrix A ends in the cones' rows."""

    def __init__(self, matrix: Sparse, cones: ConeList) -> None:
        self._matrix, self._cones = matrix, cones
        height, width = matrix.shape
        rows, columns = (
            matrix.indices.astype(np.intp),
            np.arange(width).repeat(np.diff(matrix.indptr)),
        )
        is_long, is_heavy = _dense_block(rows, columns, height, width)
        in_block = is_long[rows] & is_heavy[columns]
        self._sparse, self._dense = np.flatnonzero(~in_block), np.flatnonzero(in_block)

        sizes, first = cones.sizes[Cone.SOC], width + height
        members = np.arange(first - sizes.sum(), first)
        added = first + np.arange(sizes.size).repeat(sizes)
        is_weak = np.ones(first + 2 * sizes.size, dtype=bool)
        first_cone = first - cones.of_rows.size
        is_weak[width:first_cone] = is_weak[first_cone + cones.sizes[Cone.ZERO].size : first] = (
            False
        )
        pattern = factors.Pattern(
            np.concatenate([columns[self._sparse], members, members]),
            np.concatenate([width + rows[self._sparse], added, added + sizes.size]),
            np.repeat([1.0, -1.0, 1.0, -1.0], [width, height, sizes.size, sizes.size]),
            is_weak,
        )
        block = None
        if self._dense.size:
            sides = [np.flatnonzero(is_heavy), width + np.flatnonzero(is_long)]
            places = [
                (np.cumsum(is_heavy) - 1)[columns[in_block]],
                (np.cumsum(is_long) - 1)[rows[in_block]],
            ]
            if sides[1].size < INTERIOR.fewer_rows * sides[0].size:
                sides, places = sides[::-1], places[::-1]
            block, self._places = factors.Block(*sides), places[1] * sides[0].size + places[0]
            self._block_shape = sides[1].size, sides[0].size
        self._factor = self._last = factors.plan(pattern, block)
        while isinstance(self._last, factors.Stage):
            self._last = self._last.rest
        self._padding = np.zeros(2 * sizes.size)
        self.work = self._factor.work + INTERIOR.entry_work * (pattern.size + pattern.rows.size)

    def fits(self, matrix: Sparse, cones: ConeList) -> bool:
        return (
            matrix.shape == self._matrix.shape
            and np.array_equal(matrix.indptr, self._matrix.indptr)
            and np.array_equal(matrix.indices, self._matrix.indices)
            and all(np.array_equal(cones.sizes[cone], self._cones.sizes[cone]) for cone in Cone)
        )

    def load(self, matrix: Sparse, curvature: Array) -> None:
        self._entries, self._curvature = matrix.data[self._sparse], curvature
        if isinstance(self._last, factors.Bordered):
            block = np.zeros(self._block_shape)
            block.ravel()[self._places] = matrix.data[self._dense]
            self._last.load(block)

    def factor(self, diagonal: Array, added: Array, subtracted: Array) -> bool:
        """D is the diagonal, plus and minus each second-order cone's outer product."""
        ones = np.ones(self._padding.size // 2)
        entries = np.concatenate([self._entries, added, subtracted])
        regularisation = INTERIOR.regularisation
        while regularisation <= INTERIOR.most_regularisation:
            primal = self._curvature + regularisation
            if self._factor.factor(
                np.concatenate([primal, -regularisation - diagonal, ones, -ones]), entries
            ):
                return True
            regularisation *= 100
        return False

    def solve(self, upper: Array, lower: Array) -> tuple[Array, Array]:
        solved = self._factor.solve(np.concatenate([upper, lower, self._padding]))
        return solved[: upper.size], solved[upper.size : upper.size + lower.size]


def _dense_block(rows: Array, columns: Array, height: int, width: int) -> tuple[Array, Array]:
    """The rows and the columns of a large block that is mostly full, if there is one."""
    is_long = np.bincount(rows, minlength=height) > INTERIOR.long
    uses = np.bincount(columns[is_long[rows]], minlength=width)
    is_heavy = uses > max(INTERIOR.long / 4, INTERIOR.dense_share * is_long.sum())
    if is_heavy.sum() > INTERIOR.fewer_rows * np.count_nonzero(uses):
        is_heavy = uses > 0
    return is_long, is_heavy & (is_heavy.sum() > INTERIOR.long / 2)
