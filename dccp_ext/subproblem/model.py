"""Builds the convex subproblem: every bound is exact at the point and safe everywhere else."""

from dataclasses import dataclass, replace

import numpy as np

from dccp_ext.arrays import Array
from dccp_ext.conic.assembly import Assembly
from dccp_ext.conic.builder import Builder
from dccp_ext.conic.cones import Cone
from dccp_ext.conic.data import ConicSolution
from dccp_ext.conic.form import Form
from dccp_ext.conic.settings import CONIC
from dccp_ext.kernels.base import Site
from dccp_ext.kernels.bounds import Bounds
from dccp_ext.program.point import SHARPEST_EDGE, Point, Tangents
from dccp_ext.program.program import Batch, ConeBatch
from dccp_ext.subproblem.basis import Basis
from dccp_ext.subproblem.cone_rows import require_cones
from dccp_ext.subproblem.formulation import ENFORCED, Formulation


@dataclass(frozen=True)
class Weights:
    """The subproblem's Lagrangian, as weights on the program's terms and on the nodes' bounds."""

    terms: Array
    rises: Array
    falls: Array


def _finest_cost(point: Point, scales: Array) -> float:
    """A unit for the objective of at most one, in which no slope is under a solver's tolerance."""
    slopes = abs(point.objective_gradient * scales)
    least = slopes[slopes > 0].min(initial=1) / CONIC.least_coefficient
    return float(min(1, max(least, slopes.max(initial=0) / CONIC.most_lift)))


class Subproblem:
    """The unknowns are steps from the point, in units of the variables' scales."""

    def __init__(self, basis: Basis, point: Point, formulation: Formulation) -> None:
        self.point, self._basis, self._formulation = point, basis, formulation
        program = point.program
        self.tangents: Tangents = point.tangents
        if formulation.preference or formulation.edge != SHARPEST_EDGE:
            self.tangents = point.tangents_at(formulation.edge, formulation.preference)
        # A big M passes for the unit of the variables in its row, and an integer solver's
        # tolerances would grow with it. Such a solver does its own scaling.
        largest_scale = 1.0 if program.integers.size else np.inf
        self._builder = Builder(basis.matrix, largest_scale)
        self._bounds = Bounds(
            self._builder,
            basis.first_source,
            program.facts.is_affine,
            point.terms,
            self.tangents.term_spreads
            * (1 if formulation.balance is None else formulation.balance),
        )
        self._cone_rows: list[tuple[ConeBatch, Array, Array]] = []
        self._slacks: list[tuple[Array, Form]] = []
        self._scales = np.minimum(point.scales, largest_scale)
        self._cost_scale = 1.0
        if formulation.direction is None:
            self._cost_scale = point.objective_spread
            if largest_scale < np.inf:
                self._cost_scale = min(self._cost_scale, _finest_cost(point, self._scales))
        self._objective()
        self._constraints()
        for level in reversed(program.levels):
            for batch in level.batches:
                self._nodes(batch)
            basis.mark_slots(self._builder.mentioned, level.terms)
        self._assembly = Assembly(self._builder, self._scales, basis.nesting, program.integers)
        self.conic = self._assembly.program
        if program.integers.size and point.is_finite and formulation.direction is None:
            self.conic = replace(self.conic, constant=point.objective / self._cost_scale)

    def step(self, solution: ConicSolution) -> Array:
        return self._assembly.columns(solution)

    def slacks(self, solution: ConicSolution) -> Array:
        """The Euclidean length of each constraint's slack."""
        lengths = np.zeros(self.point.program.constraints.count)
        for constraints, slack in self._slacks:
            lengths[constraints] = np.linalg.norm(self._assembly.fresh(solution, slack), axis=1)
        return lengths

    def gap(self, solution: ConicSolution) -> float:
        """How far the solver stopped from the subproblem's optimum, in the objective's units."""
        slacks = self.conic.matrix @ solution.primal + self.conic.offset
        return max(float(slacks @ solution.dual), 0.0) * self._cost_scale

    def weights(self, solution: ConicSolution) -> Weights:
        basis, program = self._basis, self.point.program
        on_rows = self._assembly.row_multipliers(solution) * self._cost_scale
        on_sources, on_slots = self._assembly.adjoints(on_rows)
        rise, fall = on_sources[basis.first_source :][: 2 * basis.term_count].reshape(2, -1)
        terms = rise - fall
        for batch, cone_terms, rows in self._cone_rows:
            if batch.products is not None:
                # The model has the matrix in pieces, but the multiplier belongs to the whole.
                for piece in (batch.products.rest, batch.products.left, batch.products.right):
                    terms[piece] = 0
                terms[cone_terms] = on_rows[rows]
        columns = program.matrix.shape[1]
        falls = np.append(
            np.zeros(columns - basis.node_count), on_slots[columns:][: basis.node_count]
        )
        return Weights(terms, on_slots[:columns], falls)

    def _objective(self) -> None:
        point, formulation, builder = self.point, self._formulation, self._builder
        count = point.program.variable_count
        steps = Form.of(1 + np.arange(count), np.ones(count))
        if formulation.direction is None:
            objective = np.array([point.program.objective])
            builder.minimise(self._bounds.above(objective, 1 / self._cost_scale))
        else:
            builder.minimise(steps * formulation.direction)
        if np.any(formulation.proximal):
            weights = formulation.proximal / (2 * self._cost_scale)
            builder.minimise(builder.square(steps, point.scales) * weights)
        reach, box = formulation.radius * point.scales, point.program.box
        sides = (
            (point.x - box.lower, box.lower_row, 1.0),
            (box.upper - point.x, box.upper_row, -1.0),
        )
        for room, rows, sign in sides:
            # A bound that has a row is among the constraints.
            is_needed = (reach < room) | ((rows < 0) & np.isfinite(room))
            if is_needed.any():
                builder.nonneg((steps * sign + np.minimum(reach, room))[is_needed])

    def _constraints(self) -> None:
        program, formulation = self.point.program, self._formulation
        margins = (
            np.zeros(formulation.penalties.size)
            if formulation.margins is None
            else formulation.margins
        )
        penalties = np.where(
            program.constraints.is_implied & (margins == 0), 0, formulation.penalties
        )
        is_penalised = (penalties > 0) & (penalties < ENFORCED)
        for chosen, has_slack in ((penalties == ENFORCED, False), (is_penalised, True)):
            rows = np.flatnonzero(chosen[: program.row_count])
            weights = penalties / self._cost_scale
            if rows.size:
                self._rows(rows, weights[rows] if has_slack else None, margins[rows])
            for batch in program.cones:
                own = chosen[batch.constraints]
                if own.any():
                    own_penalties = weights[batch.constraints][own] if has_slack else None
                    own_margins = margins[batch.constraints][own]
                    cone_rows, slack = require_cones(
                        self._bounds,
                        batch,
                        own,
                        own_penalties,
                        own_margins,
                        formulation.penalty_matrix,
                    )
                    self._cone_rows.append((batch, batch.terms[own], cone_rows))
                    if slack is not None:
                        self._slacks.append((batch.constraints.start + np.flatnonzero(own), slack))

    def _rows(self, rows: Array, penalties: Array | None, margins: Array) -> None:
        program, builder, bounds = self.point.program, self._builder, self._bounds
        terms, is_equality = program.rows.start + rows, program.constraints.is_equality[rows]
        side = program.constraints.convex_side[rows] * self._formulation.keeps_convex_sides
        slack = Form.constant(np.zeros(rows.size))
        is_exact = is_equality & bounds.affine[terms] & (penalties is None)
        deferred = np.zeros(rows.size)
        if penalties is not None:
            reach, values = self._formulation.reach * bounds.spreads[terms], bounds.values[terms]
            deferred = values - np.clip(values, np.where(is_equality, -reach, -np.inf), reach)
            slack = builder.fresh(bounds.spreads[terms])
            builder.minimise(slack * penalties)
            self._slacks.append((rows, slack[:, None]))
            builder.nonneg(slack[~is_equality])
        below = slack * (side <= 0) - bounds.value(terms) + (deferred - margins)
        if is_exact.any():
            builder.require(Cone.ZERO, below[is_exact])
        builder.nonneg(below[~is_exact])
        if (two_sided := is_equality & ~is_exact).any():
            remaining = bounds.values[terms] - deferred
            above = slack * (side >= 0) - bounds.above(terms, -1.0) + remaining
            builder.nonneg(above[two_sided])

    def _nodes(self, batch: Batch) -> None:
        builder, tangents = self._builder, self.tangents
        for sign, shift in ((1.0, 0), (-1.0, self._basis.node_count)):
            first = batch.columns.start
            nodes = np.flatnonzero(builder.mentioned[first + shift : batch.columns.stop + shift])
            if not nodes.size:
                continue
            columns = first + nodes
            terms = batch.argument_terms(nodes)
            site = Site(
                self._bounds,
                terms,
                self.point.program.facts.trends[terms],
                self.point.columns[columns],
                tangents.column_sizes[columns],
                tangents.term_slopes[terms],
                tangents.column_gaps[columns],
                self._lipschitz(batch, nodes),
            )
            bound = batch.kernel.bound(site, sign)
            if (own := self._basis.own_variable[columns]).any():
                variables = builder.fresh(site.size[own])
                builder.nonneg(variables - bound[own])
                bound = bound.replaced(own, variables)
            builder.define(columns + shift, bound)
            if batch.has_edge and not (batch.kernel.convex and sign > 0):
                self._shrink_scales(site)

    def _lipschitz(self, batch: Batch, nodes: Array) -> Array | None:
        if (chosen := self._formulation.lipschitz.get(batch.columns.start)) is not None:
            return np.asarray(chosen[nodes])
        constant = getattr(batch.kernel, "lipschitz", None)
        return None if constant is None else np.full(nodes.size, constant)

    def _shrink_scales(self, site: Site) -> None:
        """A steep tangent would swamp the rest of its row, so its variable gets a finer scale."""
        facts = self.point.program.facts
        variables = facts.sole_variable[site.terms]
        reach = site.size[:, None] / abs(site.slope * facts.sole_weight[site.terms])
        steep = variables >= 0
        np.minimum.at(self._scales, variables[steep], 10 * reach[steep])
        self._scales[self.point.program.integers] = 1
