"""Which variables choose between a few values, and how they can be changed."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from dccp_ext.arrays import Array
from dccp_ext.program.point import Point
from dccp_ext.program.program import Program
from dccp_ext.program.samples import Samples

CLOSE = 1e-5
"""Relative to the distance between a variable's two values, or to a row's spread."""


@dataclass(frozen=True)
class Choices:
    variables: Array
    low: Array
    high: Array
    strides: Array
    """The most that one change moves each variable by."""
    swaps: Array
    """Pairs of positions in ``variables`` that share a linear row: one rises, one falls."""

    def snapped(self, x: Array) -> Array:
        """With each value that lies between two choices moved to the nearer."""
        values, x = x[self.variables], x.copy()
        nearer = np.where(values - self.low < self.high - values, self.low, self.high)
        x[self.variables] = np.where(np.isinf(self.strides), nearer, np.round(values))
        return x

    def changes(self, x: Array) -> tuple[Array, Array]:
        """For each flip and swap, two variables and their new values. A flip names one twice."""
        values = x[self.variables]
        up = np.minimum(values + self.strides, self.high)
        down = np.maximum(values - self.strides, self.low)
        rising, falling = np.flatnonzero(up > values), np.flatnonzero(down < values)
        first, second = self.swaps[
            (up > values)[self.swaps[:, 0]] & (down < values)[self.swaps[:, 1]]
        ].T
        places = [np.concatenate([rising, falling, each]) for each in (first, second)]
        news = [
            np.concatenate([up[rising], down[falling], each]) for each in (up[first], down[second])
        ]
        return self.variables[np.column_stack(places)], np.column_stack(news)


def choices_at(point: Point) -> Choices | None:
    """Variables whose own rows leave two values, and those at a corner of a plain box."""
    program = point.program
    low, high = _two_values(point)
    if np.isnan(low).all() and _is_at_a_corner(point):
        is_boxed = np.isfinite(program.box.upper - program.box.lower)
        low, high = np.where(is_boxed, (program.box.lower, program.box.upper), np.nan)
    return choices_between(program, low, high)


def choices_between(program: Program, low: Array, high: Array) -> Choices | None:
    """An integer has every value between its two, another variable just those, and NaN none."""
    if not (variables := np.flatnonzero(low < high)).size:
        return None
    strides = np.where(np.isin(variables, program.integers), 1, np.inf)
    return Choices(variables, low[variables], high[variables], strides, _swaps(program, variables))


def _two_values(point: Point) -> tuple[Array, Array]:
    """The ends of the gap that a variable's own nonconvex row cuts out; NaN for none.

    They are the roots of a parabola through three of the row's values, or else x and -x.
    """
    program, x = point.program, point.x
    owners = program.only_variable[program.rows]
    own = np.flatnonzero(owners >= 0)
    cutting = own[~program.constraints.is_convex[own]]
    ends = np.full((2, x.size), np.nan)
    if not cutting.size:
        return ends[0], ends[1]
    probes = Samples(program, x + np.outer([-1, 0, 1], point.scales))
    behind, here, ahead = probes.terms[:, program.rows.start + cutting]
    bend, slope = (ahead + behind) / 2 - here, (ahead - behind) / 2
    offsets = np.outer([-1, 1], np.sqrt(slope**2 - 4 * bend * here) / abs(2 * bend))
    roots, variables = ends.copy(), owners[cutting]
    roots[:, variables] = x[variables] + point.scales[variables] * (offsets - slope / (2 * bend))
    for pair in (np.outer([-1, 1], abs(x)), roots):
        probes = Samples(program, np.nan_to_num([*pair, pair.mean(axis=0)]))
        fails = probes.excess(own)[:, : own.size] > CLOSE * point.constraint_spreads[own]
        low, high, middle = (np.bincount(owners[own], each, x.size) > 0 for each in fails)
        ends = np.where(~low & ~high & middle & np.isfinite(pair[0]), pair, ends)
    ends = np.clip(ends, program.box.lower, program.box.upper)
    return ends[0], ends[1]


def _is_at_a_corner(point: Point) -> bool:
    """Whether bounds are the only constraints, and most variables are at one of their two."""
    program, box = point.program, point.program.box
    if program.cones or (program.facts.sole_variable[program.rows] < 0).any():
        return False
    room = np.minimum(point.x - box.lower, box.upper - point.x)
    widths = box.upper - box.lower
    return bool(np.mean(np.isfinite(widths) & (room <= CLOSE * widths)) > 0.5)


MOST_SWAPS = 1e6
"""Beyond this many pairs, listing them would cost more than the first local solve."""


def _swaps(program: Program, variables: Array) -> Array:
    is_shared = program.facts.is_affine & (program.facts.sole_variable < 0)
    rows = program.rows.start + np.flatnonzero(is_shared[program.rows])
    members = abs(program.matrix[rows][:, 1 + variables])
    is_equality = program.constraints.is_equality[rows - program.rows.start]
    counts = np.diff(members.indptr)
    # In a short inequality, such as a clause, two flips in turn do as well as a swap.
    members = members[(is_equality | (counts > np.sqrt(variables.size))) & (counts**2 < MOST_SWAPS)]
    pairs = np.column_stack(sp.coo_array(members.T @ members).coords)
    return pairs[pairs[:, 0] != pairs[:, 1]]
