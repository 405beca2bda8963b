"""A program as the Newton steps see it: smooth functions of some unknowns, held in cones.

The unknowns are the variables that are not fixed, and some nodes. Where a kink is only pressed
down, an unknown above its epigraph stands for it. Elsewhere it is taken on its present piece.
"""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from dccp_ext.arrays import Array, Sparse, entry_rows, joined, row_range
from dccp_ext.conic.cones import Cone
from dccp_ext.conic.data import Template
from dccp_ext.newton.form.balls import Ball, ball_radii
from dccp_ext.newton.form.cones import BARRIERS, Barrier
from dccp_ext.newton.form.kinks import epigraph_of, pressing_entries, widely_shared
from dccp_ext.program.program import Batch, Level, Program


@dataclass(frozen=True, eq=False)
class SmoothForm:
    """Its columns are the constant, the unknowns and the nodes that remain.

    Its *outputs*, the terms of the last level, are the objective, the equalities and then the
    entries of the cones.
    """

    levels: list[Level]
    equalities: slice
    barriers: list[Barrier]
    """Their rows count from the first entry of a cone."""
    sources: Sparse
    """Each output as a sum of the program's terms, its columns and the extra unknowns."""
    unknowns: Array
    """For each, the program's column; beyond those, an extra unknown."""
    constraints: Array
    """For each output, the program's constraint; -1 if it has none."""
    arguments: Array
    """The program's numbers for the terms that are arguments."""
    kinks: list[tuple[Array, Array, Array]]
    """Nodes that are above their epigraphs: their columns, arguments and extra unknowns."""

    @property
    def size(self) -> int:
        return int(self.unknowns.size)

    @property
    def outputs(self) -> slice:
        return self.levels[-1].terms

    @property
    def coned(self) -> slice:
        return slice(self.equalities.stop, self.constraints.size)

    @cached_property
    def batches(self) -> list[Batch]:
        return [batch for level in self.levels for batch in level.batches]

    @cached_property
    def orthants(self) -> list[slice]:
        """The rows of the scalar inequalities."""
        return [each.rows for each in self.barriers if each.size == 1]

    @cached_property
    def outline(self) -> list[object]:
        """All that its linear system depends on, besides the Jacobian's pattern."""
        batches = [(each.kernel, each.terms, each.columns) for each in self.batches]
        levels = [each.terms for each in self.levels]
        return [self.size, self.equalities, self.barriers, batches, levels]

    @cached_property
    def _coefficients(self) -> list[Array]:
        parts = []
        for matrix in (level.matrix for level in self.levels):
            varying = matrix.indices > 0
            parts += [each[varying] for each in (entry_rows(matrix), matrix.indices, matrix.data)]
        return parts

    def has_coefficients_of(self, other: "SmoothForm") -> bool:
        """Whether two forms of one outline differ only in their constants."""
        return all(map(np.array_equal, self._coefficients, other._coefficients))

    def terms_at(self, unknowns: Array) -> Array | None:
        """None outside the domain."""
        columns, terms = np.zeros(self.levels[0].matrix.shape[1]), np.empty(self.outputs.stop)
        columns[0], columns[1 : 1 + self.size] = 1, unknowns
        for level in self.levels:
            terms[level.terms] = level.matrix @ columns
            for batch in level.batches:
                args = batch.args(terms)
                if batch.floor is not None and (args < batch.floor).any():
                    return None
                columns[batch.columns] = batch.kernel.value(args)
        return terms if np.isfinite(terms.sum()) else None

    def slopes(self, terms: Array) -> Array:
        """For each argument, the slope of its node; zero where that is infinite."""
        own = [batch.kernel.slope(batch.args(terms)).ravel() for batch in self.batches]
        return finite(joined(own, float))

    def node_weights(self, slopes: Array, of_outputs: Array) -> Array:
        """The weight of each column in a weighted sum of the outputs."""
        columns = self.levels[-1].transposed @ of_outputs
        for level in reversed(self.levels[1:-1]):
            own = [(columns[b.columns, None] * b.args(slopes)).ravel() for b in level.batches]
            columns += level.transposed @ joined(own)
        return columns


def finite(values: Array) -> Array:
    return values if np.isfinite(values.sum()) else np.where(np.isfinite(values), values, 0)


class _Outputs:
    """Collects the outputs by cone, as triplets over the sources."""

    def __init__(self) -> None:
        self._groups: dict[tuple[Cone, int], list[tuple[Array, ...]]] = defaultdict(list)

    def add(self, cone: Cone, sources: Array, weights: Array | float, constraints: Array) -> None:
        """A row of ``sources`` for each cone; along a third axis they are summed."""
        if sources.size:
            sources = np.atleast_3d(sources)
            rows = np.repeat(np.arange(sources[..., 0].size), sources.shape[2])
            weights = np.broadcast_to(weights, sources.shape).ravel()
            own = np.repeat(constraints, sources.shape[1])
            self._groups[cone, sources.shape[1]].append((rows, sources.ravel(), weights, own))

    def embed(self, template: Template, inputs: Array, one: int) -> None:
        """Put each row of ``inputs``, which ends with the extra unknowns, in the template's set."""
        matrix = sp.hstack([template.matrix, sp.csr_array(template.offset[:, None])], format="csr")
        inputs = np.column_stack([inputs, np.full(len(inputs), one)])
        for cone in sorted(template.cones.kinds()):
            sizes, rows = template.cones.sizes[cone], template.cones.rows(cone)
            for size in np.unique(sizes).tolist():
                part = matrix[rows.start + np.flatnonzero(np.repeat(sizes == size, sizes))].tocoo()
                places = (np.arange(len(inputs))[:, None] * part.shape[0] + part.row).ravel()
                none = np.full(len(inputs) * part.shape[0], -1)
                weights = np.tile(part.data, len(inputs))
                self._groups[cone, size].append(
                    (places, inputs[:, part.col].ravel(), weights, none)
                )

    def stacked(self, objective: int, width: int) -> tuple[Sparse, Array, slice, list[Barrier]]:
        pieces = [(np.zeros(1, dtype=np.intp), np.array([objective]), np.ones(1), np.array([-1]))]
        count, equalities, barriers = 1, slice(1, 1), []
        for (cone, size), group in sorted(self._groups.items()):
            first = count
            for rows, sources, weights, constraints in group:
                pieces.append((count + rows, sources, weights, constraints))
                count += constraints.size
            if cone is Cone.ZERO:
                equalities = slice(1, count)
            else:
                rows_here = slice(first - equalities.stop, count - equalities.stop)
                barriers.append(BARRIERS[cone](rows_here, size))
        rows, sources, weights, constraints = map(np.concatenate, zip(*pieces, strict=True))
        matrix = sp.csr_array((weights, (rows, sources)), shape=(count, width))
        return matrix, constraints, equalities, barriers


def smooth_form(program: Program) -> SmoothForm:
    term_count, column_count = program.matrix.shape
    outputs, is_free = _Outputs(), program.box.lower < program.box.upper
    for sign, limits, own in rowless_bounds(program):
        sources = term_count + np.column_stack([1 + own, 0 * own])[:, None]
        weights = sign * np.column_stack([np.ones(own.size), -limits[own]])[:, None]
        outputs.add(Cone.NONNEG, sources, weights, np.full(own.size, -1))
    _add_constraints(outputs, program, is_free)

    is_lifted, kinks, width = np.zeros(column_count, dtype=bool), [], column_count
    matrix, radii = program.matrix, ball_radii(program)
    is_pressing, is_raised = np.zeros(matrix.nnz, dtype=bool), is_lifted.copy()
    if program.has_kinks:
        is_pressing, is_raised = pressing_entries(program)
    is_pressed = (np.bincount(matrix.indices[is_pressing], minlength=width) > 0) & (radii == 0)
    for batch in program.batches:
        nodes = np.flatnonzero(is_pressed[batch.columns])
        if nodes.size and (template := epigraph_of(batch)) is not None:
            columns, args = batch.columns.start + nodes, batch.argument_terms(nodes)
            extras = width + np.arange(nodes.size * template.extras).reshape(nodes.size, -1)
            inputs = np.column_stack([args, term_count + columns, term_count + extras])
            outputs.embed(template, inputs, term_count)
            kinks.append((columns, args, extras))
            is_lifted[columns], width = True, width + extras.size

    # A shared node is still evaluated, in a column that only its own equality uses.
    shared = np.flatnonzero(widely_shared(program) & ~is_lifted)
    copies = width + np.arange(shared.size)
    links = term_count + np.column_stack([copies, shared])[:, None]
    outputs.add(Cone.ZERO, links, np.array([1.0, -1.0]), np.full(shared.size, -1))
    # So is a lifted node that is also pushed up, for the entries that do not just press it.
    is_split = is_lifted & is_raised
    doubled, is_gone = np.append(shared, np.flatnonzero(is_split)), is_lifted & ~is_raised
    copies, total = width + np.arange(doubled.size), width + doubled.size
    copy_of = np.zeros(column_count, dtype=np.intp)
    copy_of[doubled] = copies
    is_copied = is_split[matrix.indices] & ~is_pressing
    sources, constraints, equalities, barriers = outputs.stacked(
        program.objective, term_count + total
    )

    unknowns = joined([1 + np.flatnonzero(is_free), np.flatnonzero(is_lifted), shared])
    unknowns = np.append(unknowns, np.arange(column_count, width))
    kept = program.variables.stop + np.flatnonzero(~is_gone[program.variables.stop :])
    position, factors = np.zeros(total, dtype=np.intp), np.ones(total)
    position[kept] = 1 + unknowns.size + np.arange(kept.size)
    position[copies] = position[doubled]
    position[unknowns] = 1 + np.arange(unknowns.size)
    factors[1 + np.flatnonzero(~is_free)] = program.box.lower[~is_free]
    starts = np.append(matrix.indptr, matrix.nnz + 1 + np.arange(total))
    indices = np.where(is_copied, copy_of[matrix.indices], matrix.indices)
    indices = np.append(indices, np.arange(total))
    weights = np.append(matrix.data, np.ones(total)) * factors[indices]
    shape = term_count + total, 1 + unknowns.size + kept.size
    of_sources = sp.csr_array((weights, position[indices], starts), shape)
    levels, arguments = _levels(program, is_gone, position, copies, doubled, of_sources, radii)
    first = levels[-1].terms.stop if levels else 0
    levels.append(Level(slice(first, first + constraints.size), sources @ of_sources, []))
    return SmoothForm(
        levels, equalities, barriers, sources, unknowns, constraints, arguments, kinks
    )


def rowless_bounds(program: Program) -> list[tuple[float, Array, Array]]:
    """For each side: its sign, its limits, and the free variables whose bound has no row."""
    box = program.box
    return [
        (sign, limits, np.flatnonzero((box.lower < box.upper) & (rows < 0) & np.isfinite(limits)))
        for sign, limits, rows in (
            (1.0, box.lower, box.lower_row),
            (-1.0, box.upper, box.upper_row),
        )
    ]


def _add_constraints(outputs: _Outputs, program: Program, is_free: Array) -> None:
    """All but those that always hold, and those on a fixed variable alone."""
    constraints, count = program.constraints, program.row_count
    is_settled = np.append(~is_free, False)[program.facts.sole_variable[program.rows]]
    is_needed = ~(constraints.is_implied[:count] | is_settled)
    for cone, sign in ((Cone.ZERO, 1.0), (Cone.NONNEG, -1.0)):
        rows = np.flatnonzero(is_needed & (constraints.is_equality[:count] == (cone is Cone.ZERO)))
        outputs.add(cone, program.rows.start + rows[:, None], sign, rows)
    for cones in program.cones:
        numbers = np.arange(cones.constraints.start, cones.constraints.stop)
        is_needed = ~(constraints.is_implied[numbers] | program.is_opposed[numbers])
        # An atom of a definite matrix is its own barrier. A second one, with a slack that
        # cannot follow a curved matrix, only holds the steps back.
        is_needed &= (constraints.is_convex | ~constraints.is_domain)[numbers]
        outputs.add(cones.cone, cones.terms[is_needed], 1.0, numbers[is_needed])
    for pair in program.opposites:
        outputs.add(
            Cone.ZERO, pair.terms[:, None], 1.0, np.full(pair.terms.size, pair.constraints[0])
        )


def _levels(
    program: Program,
    is_lifted: Array,
    position: Array,
    copies: Array,
    shared: Array,
    of_sources: Sparse,
    radii: Array,
) -> tuple[list[Level], Array]:
    """The program's levels without the lifted nodes."""
    own_columns = position.copy()
    own_columns[shared] = position[copies]
    levels, term, arguments = [], 0, []
    for level in program.levels[:-1]:
        first, batches, args = term, [], []
        for batch in level.batches:
            nodes = np.flatnonzero(~is_lifted[batch.columns])
            if nodes.size:
                column = int(own_columns[batch.columns.start + nodes[0]])
                terms = slice(term, term + nodes.size * batch.arity)
                own = radii[batch.columns][nodes]
                kernel = Ball(own) if own.any() else batch.kernel
                batches.append(
                    Batch(kernel, slice(column, column + nodes.size), terms, batch.arity)
                )
                args.append(batch.argument_terms(nodes).ravel())
                term = terms.stop
        if term - first == level.matrix.shape[0]:
            levels.append(Level(slice(first, term), row_range(of_sources, level.terms), batches))
        elif batches:
            levels.append(Level(slice(first, term), of_sources[joined(args)], batches))
        arguments += args
    return levels, joined(arguments)
