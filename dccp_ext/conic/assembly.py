"""From a builder's triplets to scaled conic data, and from its solution back to multipliers."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from dccp_ext.arrays import Array, Sparse, entry_rows, joined
from dccp_ext.conic.builder import OBJECTIVE_ROW, ONE, Builder
from dccp_ext.conic.cones import Cone
from dccp_ext.conic.data import ConeList, ConicProgram, ConicSolution
from dccp_ext.conic.form import Form
from dccp_ext.conic.scaling import normalisers


@dataclass
class Entries:
    rows: Array
    columns: Array
    values: Array

    def where(self, kept: Array) -> "Entries":
        return Entries(self.rows[kept], self.columns[kept], self.values[kept])


class SquareGroups:
    """Decides where each square goes.

    Those that only the objective uses form its quadratic term. Those that one row uses share
    one cone and one variable. The rest get a cone each.
    """

    def __init__(self, entries: Entries, variables: Array, column_count: int) -> None:
        count = variables.size
        square_of = np.full(column_count, -1)
        square_of[variables] = np.arange(count)
        uses = np.flatnonzero(square_of[entries.columns] >= 0)
        squares = square_of[entries.columns[uses]]
        use_count = np.bincount(squares, minlength=count)
        once = use_count[squares] == 1
        uses, squares = uses[once], squares[once]

        self.weights = np.ones(count)
        self.weights[squares] = np.abs(entries.values[uses])
        keys = -1 - np.arange(count)
        keys[squares] = 2 * entries.rows[uses] + (entries.values[uses] < 0)
        self.in_objective = np.flatnonzero(keys == 2 * OBJECTIVE_ROW)
        coned = np.flatnonzero((keys != 2 * OBJECTIVE_ROW) & (use_count > 0))
        self.members = coned[np.argsort(keys[coned], kind="stable")]
        _, first, self.group, self.counts = np.unique(
            keys[self.members], return_index=True, return_inverse=True, return_counts=True
        )
        self.variables = variables[self.members[first]]
        totals = np.bincount(self.group, self.weights[self.members], self.counts.size)
        self.weights[self.members] /= totals[self.group]

        # Repeated entries add up, which gives each shared variable its group's total weight.
        renamed = np.arange(column_count)
        renamed[variables[self.members]] = self.variables[self.group]
        entries.columns = renamed[entries.columns]
        entries.values[uses[keys[squares] == 2 * OBJECTIVE_ROW]] = 0


class Assembly:
    """The conic program of a builder, whose own variables are measured in ``scales``."""

    def __init__(self, builder: Builder, scales: Array, nesting: int, integers: Array) -> None:
        """``nesting`` bounds how deeply slots are defined in terms of one another."""
        self._scales, self._nesting = scales, nesting
        self._basis = _with_identity(builder.basis, builder.fresh_count)
        source_count, column_count = self._basis.shape
        entries = self._substituted(builder)
        column_scales = np.ones(column_count)
        column_scales[1 : 1 + scales.size] = scales
        entries.values *= column_scales[entries.columns]

        square_columns = joined(builder.square_sources) - source_count + column_count
        squared_rows = joined(builder.squared_rows)
        groups = SquareGroups(entries, square_columns, column_count)
        entries = entries.where(entries.values != 0)
        cones, placed = self._place(builder, entries, groups, squared_rows)
        cost, squares = self._objective(entries, groups, squared_rows, column_count)

        used = cost != 0
        used[placed.columns] = used[squares.columns] = True
        used[ONE] = False
        self._used = np.flatnonzero(used)
        position = np.cumsum(used) - 1
        matrix, offset = self._normalised(placed, cones, position)
        self.program = ConicProgram(
            cost[used],
            sp.csr_array(
                (squares.values, (squares.rows, position[squares.columns])),
                shape=(self._objective_rows.size, self._used.size),
            ),
            matrix,
            offset,
            cones,
            position[1 + integers[used[1 + integers]]],
        )

    def columns(self, solution: ConicSolution) -> Array:
        """The values of the caller's variables."""
        return self._all_columns(solution)[1 : 1 + self._scales.size] * self._scales

    def fresh(self, solution: ConicSolution, variables: Form) -> Array:
        """The values of variables as `Builder.fresh` returned them."""
        source_count, column_count = self._basis.shape
        values = self._all_columns(solution)[variables.sources - source_count + column_count]
        return np.asarray((values * variables.weights).sum(axis=-1))

    def _all_columns(self, solution: ConicSolution) -> Array:
        values = np.zeros(self._basis.shape[1])
        values[self._used] = solution.primal
        return values

    def row_multipliers(self, solution: ConicSolution) -> Array:
        """The weight of each of the builder's rows in the Lagrangian."""
        weights = np.zeros(self._row_factors.size)
        placed = self._places >= 0
        duals = solution.dual * self._normalisers
        weights[placed] = -self._row_factors[placed] * duals[self._places[placed]]
        pull = solution.pull
        if pull is None:
            pull = 2 * (self.program.squares @ solution.primal)
        weights[self._objective_rows] = self._objective_roots * (pull + 2 * self._square_offsets)
        weights[OBJECTIVE_ROW] = 1
        return weights

    def adjoints(self, row_multipliers: Array) -> tuple[Array, Array]:
        """The Lagrangian's weight on each source, and on each slot."""
        on_sources = row_multipliers @ self._rows
        on_slots = np.zeros(self._basis.shape[1])
        basis, definitions, latest = self._basis.T, self._definitions.T, on_sources
        for _ in range(self._nesting):
            latest = np.where(self._is_slot, basis @ latest, 0)
            on_slots += latest
            latest = definitions @ latest
            on_sources += latest
        return on_sources, on_slots

    def _substituted(self, builder: Builder) -> Entries:
        source_count, column_count = self._basis.shape
        own_count = 1 + self._scales.size
        self._is_slot = np.zeros(column_count, dtype=bool)
        self._is_slot[own_count : builder.basis.shape[1]] = True
        kept = np.flatnonzero(~self._is_slot)
        as_sources = np.where(kept < own_count, kept, kept + source_count - column_count)
        builder.definitions.add(kept, Form.of(as_sources, np.ones(kept.size)))
        self._rows = builder.entries.matrix((builder.row_count, source_count))
        self._definitions = builder.definitions.matrix((column_count, source_count))
        rows, substitution = self._rows @ self._basis, self._definitions @ self._basis
        while self._is_slot[rows.indices].any():
            rows = rows @ substitution
        return Entries(entry_rows(rows), rows.indices, rows.data)

    def _place(
        self, builder: Builder, entries: Entries, groups: SquareGroups, squared_rows: Array
    ) -> tuple[ConeList, Entries]:
        """Order the rows by cone; q >= |u|^2 is the second-order cone (q + 1, q - 1, 2 u)."""
        self._places = np.full(builder.row_count, -1)
        self._row_factors = np.ones(builder.row_count)
        sizes: dict[Cone, Array] = {}
        next_row = first_square_row = 0
        for cone in Cone:
            pieces = [piece for piece in builder.cone_rows if piece.cone is cone]
            rows = joined([piece.rows for piece in pieces])
            self._places[rows] = np.arange(next_row, next_row + rows.size)
            next_row += rows.size
            sizes[cone] = joined([piece.sizes for piece in pieces])
            if cone is Cone.SOC:
                first_square_row = next_row
                sizes[cone] = np.concatenate([sizes[cone], groups.counts + 2])
                next_row += groups.members.size + 2 * groups.counts.size
        member_rows = squared_rows[groups.members]
        self._places[member_rows] = (
            first_square_row + np.arange(member_rows.size) + 2 * groups.group + 2
        )
        self._row_factors[member_rows] = 2 * np.sqrt(groups.weights[groups.members])

        heads = first_square_row + np.cumsum(groups.counts + 2) - groups.counts - 2
        ones, constant = np.ones(heads.size), np.full(heads.size, ONE)
        body = entries.where(self._places[entries.rows] >= 0)
        placed = Entries(
            np.concatenate([self._places[body.rows], heads, heads + 1, heads, heads + 1]),
            np.concatenate([body.columns, groups.variables, groups.variables, constant, constant]),
            np.concatenate([body.values * self._row_factors[body.rows], ones, ones, ones, -ones]),
        )
        exponents = [piece.exponents for piece in builder.cone_rows if piece.exponents is not None]
        return ConeList(sizes, joined(exponents, float)), placed

    def _objective(
        self, entries: Entries, groups: SquareGroups, squared_rows: Array, column_count: int
    ) -> tuple[Array, Entries]:
        linear = entries.where(entries.rows == OBJECTIVE_ROW)
        cost = np.bincount(linear.columns, linear.values, column_count).astype(float)
        self._objective_rows = squared_rows[groups.in_objective]
        self._objective_roots = np.sqrt(groups.weights[groups.in_objective])
        number = np.full(self._places.size, -1)
        number[self._objective_rows] = np.arange(self._objective_rows.size)
        squares = entries.where(number[entries.rows] >= 0)
        squares.rows = number[squares.rows]
        squares.values *= self._objective_roots[squares.rows]
        constants = squares.where(squares.columns == ONE)
        self._square_offsets = np.bincount(
            constants.rows, constants.values, self._objective_rows.size
        )
        squares = squares.where(squares.columns != ONE)
        cross_terms = 2 * self._square_offsets[squares.rows] * squares.values
        return cost + np.bincount(squares.columns, cross_terms, column_count), squares

    def _normalised(
        self, placed: Entries, cones: ConeList, position: Array
    ) -> tuple[Sparse, Array]:
        """Scale each cone so that its largest coefficient is one."""
        count = cones.of_rows.size
        constants, linear = (placed.where((placed.columns == ONE) == is_one) for is_one in (1, 0))
        offset = np.bincount(constants.rows, constants.values, count).astype(float)
        self._normalisers = normalisers(cones, linear.rows, linear.values, offset)
        matrix = sp.csc_array(
            (
                linear.values * self._normalisers[linear.rows],
                (linear.rows, position[linear.columns]),
            ),
            shape=(count, self._used.size),
        )
        return matrix, offset * self._normalisers


def _with_identity(basis: Sparse, count: int) -> Sparse:
    rows, columns = basis.shape
    added = np.arange(count, dtype=basis.indices.dtype)
    return sp.csr_array(
        (
            np.concatenate([basis.data, np.ones(count)]),
            np.concatenate([basis.indices, columns + added]),
            np.concatenate([basis.indptr, basis.nnz + 1 + added]),
        ),
        shape=(rows + count, columns + count),
    )
