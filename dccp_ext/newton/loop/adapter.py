"""Between a program's points and multipliers, and the states of its barrier problem."""

from functools import cached_property, partial

import numpy as np

from dccp_ext.arrays import NO_INDICES, Array
from dccp_ext.matvec import largest, product, transposed_product
from dccp_ext.newton.form.cones import Cones, Semidefinite
from dccp_ext.newton.form.linear_part import linear_variables
from dccp_ext.newton.loop.problem import Bounds, Scales, State
from dccp_ext.newton.loop.workspace import workspace_for
from dccp_ext.newton.settings import NEWTON
from dccp_ext.program.point import Point
from dccp_ext.program.program import Program
from dccp_ext.termination.criticality import Certificate, certify, objective_scale


class Adapter:
    """Brings a program's constants and bounds to the form that it shares with others."""

    def __init__(self, program: Program) -> None:
        self.idle_outputs = NO_INDICES
        """Rows that no unknown enters. Their duals belong to a stand-in for their constants."""
        self.program, self.workspace = program, workspace_for(program)
        self.form = form = self.workspace.form
        self.extra_count = form.sources.shape[1] - sum(program.matrix.shape)
        box, free = program.box, form.free
        open_ends = np.full(form.size - free.size, np.inf)
        lower = np.concatenate([box.lower[free], -open_ends])
        upper = np.concatenate([box.upper[free], open_ends])
        limits = np.array([lower, upper])
        sides, unknowns = (np.isfinite(limits) & (lower < upper)).nonzero()
        self.bounds = Bounds(lower, upper, unknowns, 1.0 - 2.0 * sides, limits[sides, unknowns])
        rows = np.array([box.lower_row, box.upper_row])[sides, free[unknowns]]
        self._has_row = rows >= 0
        self._bound_terms = program.rows.start + rows[self._has_row]
        self._bound_factors = abs(program.facts.sole_weight[self._bound_terms])

    @cached_property
    def is_outer(self) -> Array | None:
        """The unknowns that make a matrix inequality nonconvex, if there are any."""
        if not self.program.has_matrix_products:
            return None
        is_outer = np.zeros(self.form.size, dtype=bool)
        is_outer[: self.form.free.size] = ~linear_variables(self.program)[self.form.free]
        return is_outer

    def x(self, unknowns: Array) -> Array:
        x = self.program.box.lower.copy()
        x[self.form.free] = unknowns[: self.form.free.size]
        return x

    def point(self, unknowns: Array) -> Point:
        return Point(self.program, self.x(unknowns))

    def standing(self, state: State) -> tuple[Array, float, float]:
        """The variables, the objective and the violation, as the program has them."""
        form = self.form
        if self.program.cones or not form.is_literal:
            point = self.point(state.unknowns)
            return point.x, point.objective, point.violation
        outputs = state.terms[form.outputs]
        misses = outputs[1:] * self._strictness
        own = misses[: form.coned.start - 1]
        np.absolute(own, own)
        return self.x(state.unknowns), outputs.item(0), largest(misses)

    @cached_property
    def _strictness(self) -> Array:
        return -self.program.constraints.strictness[self.form.constraints[1:]]

    def scales(self, point: Point) -> Scales:
        form, point = self.form, point.as_started()
        spreads = point.tangents.term_spreads
        sources = np.concatenate([spreads, point.tangents.column_sizes, np.ones(self.extra_count)])
        columns = sources[spreads.size :]
        for own, _, extras in form.kinks:
            columns[extras] = columns[own, None]
        outputs, unknowns = product(form.absolute_sources, sources), columns[form.unknowns]
        outputs[outputs == 0] = 1
        if form.curved:
            own = outputs[form.coned]
            own[:] = Cones(form.curved, own.size).widest(own)
        factors = None
        if self.is_outer is not None:
            factors = np.where(self.is_outer, 1, NEWTON.linear_factor)
            factors[form.free.size :] = 1
        outputs = np.concatenate([outputs, unknowns[self.bounds.unknowns]])
        return Scales(unknowns, spreads[form.arguments], outputs, objective_scale(point), factors)

    def weights(self, point: Point, multipliers: Array) -> Array:
        """The Lagrangian's on the outputs, from its ``multipliers`` on the program's terms."""
        program, first = self.program, self.program.objective + 1
        on_sources, on_bounds = np.zeros(self.form.sources.shape[1]), np.zeros(self._has_row.size)
        on_sources[first : multipliers.size] = multipliers[first:]
        for pair in program.opposites:
            on_sources[pair.terms] -= on_sources[pair.negated]
        if self._bound_terms.size < on_bounds.size:
            # A bound with no row takes up the gradient.
            on_terms = on_sources[: multipliers.size].copy()
            on_terms[program.objective] = 1
            gradient = transposed_product(program.matrix, point.pulled_back(on_terms))
            own = gradient[self.form.unknowns[self.bounds.unknowns]]
            on_bounds = np.minimum(-self.bounds.signs * own, 0)
        on_bounds[self._has_row] = -multipliers[self._bound_terms] * self._bound_factors
        return np.concatenate([product(self.form.sources, on_sources), on_bounds])

    def on_sources(self, weights: Array) -> Array:
        """Weights on the program's terms and then on its columns, from those on the outputs."""
        count = self.form.coned.stop
        on_sources = transposed_product(self.form.sources, weights[:count])
        on_sources[self._bound_terms] -= weights[count:][self._has_row] / self._bound_factors
        return on_sources

    def multipliers(self, state: State) -> Array:
        """The Lagrangian's weights on the program's terms, and then on its columns."""
        on_outputs = np.concatenate([[1.0], state.multipliers, -state.duals])
        on_outputs[self.idle_outputs] = 0
        weights = self.on_sources(on_outputs)
        for pair in self.program.opposites:
            # Each cone takes the part of the equation's multiplier that has its own sign.
            whole, cone = weights[pair.terms], Semidefinite(slice(0), pair.terms.size)
            weights[pair.terms] = own = cone.mapped(whole[None], partial(np.minimum, 0))[0]
            weights[pair.negated] = own - whole
        return weights

    def certificate(self, point: Point, state: State, scales: Scales, enough: float) -> Certificate:
        """The duals of an epigraph, over that of its level, are a subgradient of the kink."""
        weights, count = self.multipliers(state), point.terms.size
        on_terms, on_columns = weights[:count], weights[count:]
        if not self.form.kinks:
            return certify(point, point.pulled_back(on_terms), 0.0, enough)
        slopes, gaps = point.tangents.term_slopes.copy(), np.zeros(point.columns.size)
        for columns, args, _ in self.form.kinks:
            slopes[args] = on_terms[args] / -on_columns[columns, None]
            gaps[columns] = point.columns[columns] - (slopes[args] * point.terms[args]).sum(axis=1)
        weights = point.pulled_back(on_terms, slopes)
        gap = abs(transposed_product(self.program.matrix, weights)) @ abs(gaps)
        # That holds only where the duals balance on the epigraph's own unknowns.
        is_extra = self.form.unknowns >= gaps.size
        gap += abs(on_columns[self.form.unknowns[is_extra]]) @ scales.unknowns[is_extra]
        return certify(point, weights, float(gap), enough)
