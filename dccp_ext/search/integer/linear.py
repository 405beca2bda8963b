"""Collects a mixed-integer linear program over a program's columns, and scales it for a solver."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from dccp_ext.arrays import NO_INDICES, Array, Sparse, entry_rows, group_max, joined
from dccp_ext.conic.cones import Cone
from dccp_ext.conic.data import ConeList, ConicProgram
from dccp_ext.program.point import Point
from dccp_ext.program.program import Program
from dccp_ext.search.integer.settings import INTEGER

Part = tuple[Array | int, Array | float]
"""Some sources and their weights."""


@dataclass(frozen=True)
class Scaled:
    conic: ConicProgram
    scales: Array
    """Of its unknowns, of which the first are the program's columns after the constant."""
    is_well_scaled: bool


class Linear:
    """Its *sources* are the program's columns, the program's terms, and unknowns of its own."""

    ONE = 0
    NEGLIGIBLE = 1e-9
    """Beside the largest coefficient of its row. HiGHS drops such entries itself."""

    def __init__(self, program: Program, ranges: Array, sizes: Array) -> None:
        self._program, self.first_term = program, program.matrix.shape[1]
        self._width, self._height = sum(program.matrix.shape), 0
        is_whole = np.isin(np.arange(self.first_term), 1 + program.integers)
        self._ranges, self._is_whole = [ranges], [is_whole]
        self._sizes, self._costs = [np.where(is_whole, 1, sizes)], [np.zeros(self.first_term)]
        self._entries: list[tuple[Array, Array, Array]] = []
        self._is_equality: list[Array] = []

    def unknowns(
        self,
        shape: tuple[int, ...],
        ends: tuple[Array | float, Array | float] = (0.0, 1.0),
        size: Array | float = 1.0,
        cost: Array | float = 0.0,
        is_whole: bool = False,
    ) -> Array:
        ones = np.ones(shape)
        self._ranges.append(np.array([(end * ones).ravel() for end in ends]))
        self._sizes.append((size * ones).ravel())
        self._costs.append((cost * ones).ravel())
        self._is_whole.append(np.full(ones.size, is_whole))
        self._width += ones.size
        return np.arange(self._width - ones.size, self._width).reshape(shape)

    def choices(self, shape: tuple[int, ...]) -> Array:
        """Binaries, of which one is chosen along the last axis."""
        chosen = self.unknowns(shape, is_whole=True)
        self.require(shape[:-1], (chosen, 1.0), (self.ONE, -1.0), is_equality=True)
        return chosen

    def require(self, shape: tuple[int, ...], *parts: Part, is_equality: bool = False) -> None:
        """An array of sums that are at least zero. A part's further axes are summed over.

        A row with a weight that is not finite is left out.
        """
        rows = self._height + np.arange(np.prod(shape, dtype=int)).reshape(shape)
        for sources, weights in parts:
            depth = max(np.ndim(sources), np.ndim(weights), len(shape))
            own = rows.reshape(shape + (1,) * (depth - len(shape)))
            own, sources, weights = np.broadcast_arrays(own, sources, weights)
            self._entries.append((own.ravel(), sources.ravel(), weights.ravel()))
        self._height += rows.size
        self._is_equality.append(np.full(rows.size, is_equality))

    def require_rows(self, matrix: Sparse, *parts: Part) -> None:
        """As `require`, with a matrix over the program's columns as one more part."""
        self._entries.append((self._height + entry_rows(matrix), matrix.indices, matrix.data))
        self.require(matrix.shape[:1], *parts)

    def scaled(self, unit: float) -> Scaled:
        """It minimises the program's objective and the unknowns' costs, in this unit."""
        program, ranges = self._program, np.hstack(self._ranges)
        is_whole, count = joined(self._is_whole), ranges.shape[1]
        scales = 2.0 ** np.round(np.log2(joined(self._sizes)))
        scales[self.ONE] = 1
        identity, terms = sp.eye_array(count, format="csr"), program.matrix.copy()
        terms.resize(terms.shape[0], count)
        expansion = sp.vstack([identity[: self.first_term], terms, identity[self.first_term :]])
        rows, sources, weights = (joined(list(each)) for each in zip(*self._entries, strict=True))
        is_kept = np.bincount(rows, ~np.isfinite(weights), self._height) == 0
        matrix = sp.csr_array((weights, (rows, sources)), (self._height, self._width))[is_kept]
        is_equality = joined(self._is_equality)[is_kept]
        matrix = _tightened(sp.csr_array(matrix @ expansion), is_equality, ranges, is_whole)
        matrix = _pruned(
            sp.csr_array(matrix @ sp.diags_array(scales)), ranges / scales, is_equality
        )
        offset, matrix = matrix[:, [self.ONE]].toarray()[:, 0], matrix[:, 1:]
        factors, widest = _equilibrated(matrix)
        lower, upper = ranges[:, 1:] / scales[1:]
        plain, has_lower, has_upper = identity[1:, 1:], np.isfinite(lower), np.isfinite(upper)
        order = np.argsort(~is_equality, kind="stable")
        matrix = sp.vstack([matrix[order], plain[has_lower], -plain[has_upper]], format="csr")
        offset = joined([(factors * offset)[order], -lower[has_lower], upper[has_upper]])
        sizes = dict.fromkeys(Cone, NO_INDICES)
        sizes[Cone.ZERO], sizes[Cone.NONNEG] = np.split(
            np.ones(offset.size, dtype=np.intp), [is_equality.sum()]
        )
        cost = (terms[[program.objective]].toarray()[0] + joined(self._costs)) * scales / unit
        conic = ConicProgram(
            *(cost[1:], plain[:0], matrix, offset, ConeList(sizes, np.zeros(0))),
            *(np.flatnonzero(is_whole[1:]), float(cost[self.ONE])),
        )
        return Scaled(conic, scales[1:], widest <= INTEGER.widest_row)


def _tightened(matrix: Sparse, is_equality: Array, ranges: Array, is_whole: Array) -> Sparse:
    """A big M shrinks to what it takes to switch its row off."""
    matrix.eliminate_zeros()
    rows, columns, weights = entry_rows(matrix), matrix.indices, matrix.data
    least = weights * ranges[(weights < 0).astype(np.intp), columns]
    is_binary = (is_whole & (ranges[0] == 0) & (ranges[1] == 1))[columns] & ~is_equality[rows]
    rounding = Point.ROUNDING * np.bincount(rows, abs(least), is_equality.size)
    need = np.maximum(rounding - np.bincount(rows, least, is_equality.size), 0)[rows]
    cut = np.where(is_binary & (abs(weights) > need), weights - np.sign(weights) * need, 0)
    entries = joined([weights - cut, np.minimum(cut, 0)])
    places = np.tile(rows, 2), joined([columns, 0 * columns])
    return sp.csr_array((entries, places), matrix.shape)


def _pruned(matrix: Sparse, ranges: Array, is_equality: Array) -> Sparse:
    """An inequality's term that can add next to nothing gives way to the most that it can add."""
    rows, columns, weights = entry_rows(matrix), matrix.indices, matrix.data
    ends = weights * ranges[:, columns]
    largest = group_max(rows, abs(weights) * (columns > 0), is_equality.size)[rows]
    is_idle = (abs(ends[1] - ends[0]) < INTEGER.loose * largest) & ~is_equality[rows]
    entries = np.where(is_idle, ends.max(axis=0), weights)
    return sp.csr_array((entries, (rows, np.where(is_idle, 0, columns))), matrix.shape)


def _equilibrated(matrix: Sparse) -> tuple[Array, float]:
    """Centres each row's entries on one, in place. Returns the factors and the widest ratio."""
    rows, sizes, count = entry_rows(matrix), abs(matrix.data), matrix.shape[0]
    largest = group_max(rows, sizes, count)
    ratios = group_max(rows, np.where(sizes > 0, largest[rows] / sizes, 1), count)
    middles = np.where(largest > 0, largest / np.minimum(ratios, 1 / Linear.NEGLIGIBLE) ** 0.5, 1)
    factors = 2.0 ** -np.round(np.log2(middles))
    matrix.data *= factors[rows]
    return factors, float(ratios.max(initial=1))
