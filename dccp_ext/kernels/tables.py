"""Convex piecewise linear functions of one number. A lookup table is the difference of two."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dccp_ext.arrays import Array
from dccp_ext.conic.cones import Cone
from dccp_ext.conic.data import Template
from dccp_ext.conic.form import Form
from dccp_ext.kernels.base import ConvexKernel, Kernel, Site, Trend, plain_template
from dccp_ext.kernels.hessians import Hessians, SparseHessians
from dccp_ext.kernels.settings import KERNELS


def sums_from(steps: Array, zero: int) -> Array:
    """Numbers with these differences, summed outwards from the one that is zero."""
    return np.concatenate([-np.cumsum(steps[:zero][::-1])[::-1], [0], np.cumsum(steps[zero:])])


@dataclass(frozen=True)
class Table(Kernel):
    """Zero at its middle knot, and straight beyond the outermost ones."""

    knots: tuple[float, ...]
    slopes: tuple[float, ...]
    """Before the first knot, and after each. They rise."""

    kinked = True

    @cached_property
    def arrays(self) -> tuple[Array, Array, Array]:
        """The knots, the values there, and the slopes."""
        knots, slopes = np.array(self.knots), np.array(self.slopes)
        return knots, sums_from(slopes[1:-1] * np.diff(knots), knots.size // 2), slopes

    def value(self, args: Array) -> Array:
        knots, heights, slopes = self.arrays
        piece = np.searchsorted(knots, args[:, 0], side="right")
        knot = np.maximum(piece - 1, 0)
        run = np.where(slopes[piece] == 0, 0, args[:, 0] - knots[knot])
        return np.asarray(heights[knot] + slopes[piece] * run)

    def slope(self, args: Array) -> Array:
        knots, _, slopes = self.arrays
        return np.asarray(slopes[np.searchsorted(knots, args, side="right")])

    def hessians(self, args: Array, spread: Array) -> Hessians:
        return SparseHessians.none(len(args))

    def trends_within(self, lower: Array, upper: Array) -> Array:
        falling = np.where(
            self.slope(np.nextafter(upper, -np.inf)) <= 0, Trend.FALLING, Trend.MIXED
        )
        return np.where(self.slope(lower) >= 0, Trend.RISING, falling)

    def interval(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        knots, _, slopes = self.arrays
        bottom = np.concatenate([[-np.inf], knots, [np.inf]])[np.searchsorted(slopes, 0)]
        most = np.maximum(self.value(lower), self.value(upper))
        return self.value(np.clip(bottom, lower, upper)), most

    def size(self, args: Array, spread: Array, slope: Array, value: Array) -> Array:
        ahead, behind = (abs(self.value(args + side * spread) - value) for side in (1, -1))
        return np.maximum(np.maximum(ahead, behind), 0.1 * np.minimum(spread[:, 0], 1))

    def degrees(self, count: int) -> None:
        return None


@dataclass(frozen=True)
class ShortTable(Table, ConvexKernel):
    """The largest of its lines."""

    def lines(self, site: Site | None = None) -> tuple[Array, Array]:
        """Slopes and intercepts."""
        knots, heights, slopes = self.arrays
        knot = np.maximum(np.arange(slopes.size) - 1, 0)
        return slopes, heights[knot] - slopes * knots[knot]

    def epigraph(self, site: Site, args: Form, level: Form) -> None:
        slopes, intercepts = self.lines(site)
        each = np.zeros(slopes.shape[-1], dtype=np.intp)
        site.builder.nonneg(level[:, None] - args[:, each] * slopes - intercepts)

    def epigraph_set(self, count: int) -> Template:
        slopes, intercepts = self.lines()
        rows = plain_template(Cone.NONNEG, np.column_stack([-slopes, np.ones(slopes.size)]))
        return replace(rows, offset=-intercepts)


@dataclass(frozen=True)
class _Chords(ShortTable):
    def lines(self, site: Site | None = None) -> tuple[Array, Array]:
        """For each node: the two outer lines, and chords between knots 1, 2, 4... from it."""
        assert site is not None
        knots, heights, slopes = self.arrays
        doubling = 2 ** np.arange(knots.size.bit_length() + 1)
        offsets = np.concatenate([-doubling[::-1] - 1, [-1, 0], doubling])
        chosen = np.clip(np.searchsorted(knots, site.args) + offsets, 0, knots.size - 1)
        left, right = chosen[:, :-1], chosen[:, 1:]
        is_chord = right > left
        chords = (heights[right] - heights[left]) / np.where(
            is_chord, knots[right] - knots[left], 1
        )
        # The offsets overshoot the table on both sides, and there the outer lines take their place.
        own = np.where(is_chord, chords, np.where(left == 0, slopes[0], slopes[-1]))
        return own, heights[left] - own * knots[left]


@dataclass(frozen=True)
class LongTable(Table):
    """Bounded from above by a logarithmic number of chords, which are exact near the point.

    It does not count as convex, as no subproblem holds the whole of it.
    """

    @cached_property
    def _chords(self) -> _Chords:
        return _Chords(self.knots, self.slopes)

    def bound(self, site: Site, sign: float) -> Form:
        return self._chords.bound(site, sign)

    def nearest_subgradient(self, args: Array, spread: Array, slope: Array) -> Array:
        """A subproblem's duals give the slope of a chord, which need not be the table's."""
        knots, heights, slopes = self.arrays
        slope = np.clip(slope, slopes[0], slopes[-1])
        touched = np.searchsorted(slopes[1:], slope)
        line = heights[touched] + slope * (args - knots[touched])
        is_close = self.value(args)[:, None] - line <= KERNELS.subgradient_gap * np.minimum(
            spread, 1
        )
        return np.where(is_close, slope, self.slope(args))


def convex_table(knots: Array, slopes: Array) -> Table:
    kind = ShortTable if knots.size <= KERNELS.short_table else LongTable
    return kind(tuple(knots.tolist()), tuple(slopes.tolist()))
