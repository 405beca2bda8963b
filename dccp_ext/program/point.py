"""A program evaluated at one point: values, slopes, and how far each constraint is from holding."""

import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dccp_ext.arrays import Array, joined, row_max
from dccp_ext.conic.cones import Cone, eigenvalues, shortfall
from dccp_ext.kernels.base import Domain, Kernel
from dccp_ext.kernels.black_box import BlackBox
from dccp_ext.kernels.vector import Max, Norm2
from dccp_ext.matvec import (
    add_product,
    add_transposed_product,
    finite,
    largest,
    product,
    transposed_product,
)
from dccp_ext.program.evaluation import evaluate
from dccp_ext.program.program import Batch, Program

SHARPEST_EDGE = 1e-12
"""How near to an infinite slope a tangent may be taken, in spreads of its argument."""
TILT = 1e-8
"""How far from a kink a subgradient is taken, relative to the variables' scale."""
TIE = 1e-6
"""Arguments of a maximum this close, relative to their spread, count as tied."""
POLE_REACH = 3.0
"""A scale is at most this many times the distance to a pole."""
SMALLEST_SCALE = 0.3
"""In units: a variable near zero is still expected to move by this much."""
_FREE_OF_SCALES = ("program", "x", "columns", "terms", "is_inside", "is_finite")


@dataclass(frozen=True)
class Tangents:
    """First-order data. Arrays run over all terms, or over all columns, as named."""

    term_spreads: Array
    term_slopes: Array
    column_sizes: Array
    column_gaps: Array


class Point:
    """Evaluation never fails: outside a domain it goes on with stand-ins and says so."""

    ROUNDING = 4 * np.finfo(float).eps
    """Of one operation, with room for the order in which a sum is taken."""

    @np.errstate(all="ignore")
    def __init__(self, program: Program, x: Array) -> None:
        self.program, self.x = program, x
        self.columns = np.zeros(program.matrix.shape[1])
        self.columns[0], self.columns[program.variables] = 1, x
        self.terms = np.zeros(program.matrix.shape[0])
        faults = evaluate(program.levels, self.columns, self.terms)
        self.is_inside, self.is_finite = faults is None, faults is None or faults.is_finite
        self.feasibility: dict[float, bool] = {}
        """What the test found at each tolerance, as many stages ask about one point."""

    @property
    def objective(self) -> float:
        return float(self.terms[self.program.objective]) if self.is_finite else np.inf

    @cached_property
    def residuals(self) -> Array:
        """For each constraint: positive by its violation, negative by its room to spare."""
        program = self.program
        rows = self.terms[program.rows]
        rows = np.where(program.constraints.is_equality[: rows.size], abs(rows), rows)
        cones = [
            shortfall(each.cone, self.terms[each.terms], each.exponents) for each in program.cones
        ]
        return joined([rows, *cones])

    @cached_property
    def excess(self) -> Array:
        """What a penalty multiplies: for a cone, the sum of its negative eigenvalues' sizes."""
        excess = np.maximum(self.residuals, 0)
        for each in self.program.cones:
            if each.cone in (Cone.SOC, Cone.PSD) and excess[each.constraints].any():
                spectrum = eigenvalues(each.cone, self.terms[each.terms])
                excess[each.constraints] = np.maximum(-spectrum, 0).sum(axis=1)
        return excess

    @cached_property
    def violation(self) -> float:
        """The largest violation, never less than cvxpy's own measure of it."""
        worst = largest(self.residuals * self.program.constraints.strictness)
        return worst if self.is_finite else np.inf

    def has_signs_of(self, other: "Point") -> bool:
        """Whether every denominator is on the same side of zero at both points."""
        return all(
            (batch.args(self.terms) * batch.args(other.terms) > 0).all()
            for batch in self.program.denominators
        )

    def merit(self, penalties: Array) -> float:
        """The penalised objective. Constraints that the subproblem enforces count for nothing."""
        return self.objective + float(np.where(np.isfinite(penalties), penalties, 0) @ self.excess)

    @cached_property
    def magnitudes(self) -> Array:
        """How large each variable is about its origin, or could well be."""
        program = self.program
        scales = np.maximum(abs(self.x - program.origins), SMALLEST_SCALE * program.units)
        width = program.box.upper - program.box.lower
        scales = np.where(width > 0, np.minimum(scales, width), scales)
        scales[program.integers] = 1
        return scales

    @cached_property
    @np.errstate(all="ignore")
    def scales(self) -> Array:
        """How far each variable can be expected to move: not much further than to a pole."""
        program = self.program
        if program.is_convex or not (
            (program.has_poles or program.has_black_boxes) and self.is_inside
        ):
            return self.magnitudes
        sensitivities, of_terms = np.zeros(self.columns.size), np.zeros(self.terms.size)
        for level in reversed(program.levels[:-1]):
            for batch in level.batches:
                args, inherited = batch.args(self.terms), sensitivities[batch.columns]
                own = batch.args(of_terms)
                if batch.has_pole:
                    np.divide(batch.domain >= Domain.POSITIVE, abs(args), own)
                elif isinstance(batch.kernel, BlackBox):
                    np.divide(1, batch.kernel.reach(args), own)
                if np.count_nonzero(inherited):
                    passed_on = inherited[:, None] * abs(batch.kernel.slope(args))
                    np.fmax(own, finite(passed_on.ravel()).reshape(own.shape), own)
            matrix, own = level.absolute, of_terms[level.terms]
            if np.count_nonzero(own):
                weights = np.fmax(own, 0).repeat(matrix.indptr[1:] - matrix.indptr[:-1])
                np.maximum.at(sensitivities, matrix.indices, weights * matrix.data)
        reach = POLE_REACH / sensitivities[program.variables]
        scales = np.minimum(np.maximum(reach, 1e-10 * self.magnitudes), self.magnitudes)
        scales[program.integers] = 1
        return scales

    @cached_property
    def constraint_spreads(self) -> Array:
        spreads = self.tangents.term_spreads
        cones = [spreads[each.terms].max(axis=1) for each in self.program.cones]
        spreads = joined([spreads[self.program.rows], *cones])
        return np.where(self.program.is_constant_constraint, 1.0, spreads)

    @cached_property
    def constraint_roundings(self) -> Array:
        cones = [np.linalg.norm(self.roundings[each.terms], axis=1) for each in self.program.cones]
        return joined([self.roundings[self.program.rows], *cones])

    def as_started(self) -> "Point":
        """The same point, with scales no larger than those of the user's start suggest."""
        sizes = self.program.first_sizes
        if sizes is None or (self.scales <= 2 * np.maximum(abs(self.x), sizes)).all():
            return self
        point = copy.copy(self)
        point.__dict__ = {name: self.__dict__[name] for name in _FREE_OF_SCALES}
        point.feasibility = {}
        point.scales = np.minimum(self.scales, np.maximum(abs(self.x), sizes))
        return point

    @property
    def objective_spread(self) -> float:
        if self.program.is_constant[self.program.objective]:
            return 1.0
        return float(self.tangents.term_spreads[self.program.objective])

    @cached_property
    def tangents(self) -> Tangents:
        return self.tangents_at(SHARPEST_EDGE, 0.0)

    def pulled_back(self, multipliers: Array, slopes: Array | None = None) -> Array:
        """The weight of every term in a weighted sum of the outputs, by the chain rule."""
        slopes = self.tangents.term_slopes if slopes is None else slopes
        columns, terms = np.zeros(self.columns.size), multipliers.copy()
        for level in reversed(self.program.levels):
            if level.batches:
                terms[level.terms] = columns[level.nodes] * slopes[level.terms]
            if level.terms.start:
                add_transposed_product(level.matrix, terms[level.terms], columns)
        return terms

    @cached_property
    def objective_gradient(self) -> Array:
        program, unit = self.program, np.zeros(self.terms.size)
        unit[program.objective] = 1
        weights = self.pulled_back(unit)[: program.objective + 1]
        return transposed_product(program.matrix, weights)[program.variables]

    @cached_property
    def objective_slope(self) -> float:
        """The largest change in the objective's tangent from moving one variable by its scale."""
        return largest(abs(self.objective_gradient * self.scales))

    @cached_property
    def roundings(self) -> Array:
        """For each term, the error that floating point may leave in it."""
        return self.changes(self.ROUNDING * abs(self.columns))

    def changes(self, moves: Array) -> Array:
        """The most that each term changes, to first order, if the leading columns move so far."""
        of_columns, of_terms = np.zeros(self.columns.size), np.zeros(self.terms.size)
        of_columns[: moves.size] = moves
        for level in self.program.levels:
            add_product(level.absolute, of_columns, own := of_terms[level.terms])
            if level.batches:
                np.add.at(
                    of_columns, level.nodes, abs(self.tangents.term_slopes[level.terms]) * own
                )
        return of_terms

    @np.errstate(all="ignore")
    def tangents_at(self, edge: float, preference: float) -> Tangents:
        """Ties at kinks are broken by a tiny tilt, and in a maximum by any ``preference``.

        One tilt of the variables serves all nodes, so that their choices agree: points that
        coincide are pushed apart in an order that has no cycles.
        """
        program = self.program
        tilted = self
        if program.has_kinks:
            direction = np.clip(program.tilt, -3 * self.scales, 3 * self.scales)
            is_blocked = np.where(
                direction > 0, self.x >= program.box.upper, self.x <= program.box.lower
            )
            tilted = Point(program, self.x + TILT * np.where(is_blocked, -direction, direction))
        spreads, slopes = np.empty(self.terms.size), np.zeros(self.terms.size)
        sizes, gaps = np.zeros(self.columns.size), np.zeros(self.columns.size)
        sizes[program.variables] = self.scales
        variances = sizes**2
        for level in program.levels:
            spreads[level.terms] = own = np.sqrt(product(level.squared, variances))
            if not _are_usable(own):
                spreads[level.terms] = _usable(own, 1e-6 * abs(self.terms[level.terms]) + 1e-12)
            for batch in level.batches:
                kernel, args, spread = batch.kernel, batch.args(self.terms), batch.args(spreads)
                anchor = batch.args(tilted.terms) if kernel.kinked else args
                if kernel.kinked and isinstance(kernel, Norm2):  # Away from zero it is smooth.
                    is_smooth = self.columns[batch.columns] > 10 * kernel.value(anchor - args)
                    anchor = np.where(is_smooth[:, None], args, anchor)
                if preference and isinstance(kernel, Max):
                    ranks = preference * np.linspace(0, TIE, batch.arity)
                    anchor = anchor + ranks * spread.max(axis=1, keepdims=True)
                if batch.has_edge and not _is_clear_of_edge(batch, anchor, edge * spread):
                    anchor = kernel.anchor(anchor, spread, edge)
                slopes[batch.terms] = finite(kernel.slope(anchor).ravel())
                slope, value = batch.args(slopes), self.columns[batch.columns]
                if anchor is not args:
                    there = kernel.value(anchor)
                    gap = there + np.einsum("ij,ij->i", slope, args - anchor) - value
                    gaps[batch.columns], value = finite(gap), there
                sizes[batch.columns] = kernel.size(anchor, spread, slope, value)
            if level.batches:
                if not _are_usable(own := sizes[level.columns]):
                    widest = joined([row_max(batch.args(spreads)) for batch in level.batches])
                    own[:] = _usable(own, widest)
                variances[level.columns] = own * own
        return Tangents(spreads, slopes, sizes, gaps)


def _is_clear_of_edge(batch: Batch, args: Array, margins: Array) -> bool:
    """A quick test, for kernels whose domain is that of each argument alone."""
    is_plain = type(batch.kernel).anchor is Kernel.anchor
    return is_plain and np.count_nonzero(args > margins) == args.size


def _are_usable(scales: Array) -> bool:
    return not scales.size or 1e-150 < scales[scales.argmin()] <= scales[scales.argmax()] < 1e150


def _usable(scales: Array, fallback: Array) -> Array:
    return np.minimum(np.where(scales > 1e-150, scales, fallback), 1e150)
