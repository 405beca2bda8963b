"""From a builder's triplets to scaled conic data, and from its solution back to multipliers."""

import numpy as np

from dccp_ext.arrays import NO_INDICES, Array, joined
from dccp_ext.conic.builder import OBJECTIVE_ROW, ONE, Builder
from dccp_ext.conic.compressed import Rows
from dccp_ext.conic.cones import Cone
from dccp_ext.conic.data import ConeList, ConicProgram, ConicSolution
from dccp_ext.conic.form import Form
from dccp_ext.conic.scaling import normalisers


class SquareGroups:
    """Decides where each square goes, and changes the rows' entries to suit.

    Those that only the objective uses form its quadratic term. Those that one row uses share
    one cone and one variable. The rest get a cone each.
    """

    def __init__(self, rows: Rows, variables: Array) -> None:
        count = variables.size
        self.weights = np.ones(count)
        self.in_objective = self.members = self.group = self.counts = self.variables = NO_INDICES
        if not count:
            return
        square_of = np.full(rows.width, -1)
        square_of[variables] = np.arange(count)
        uses = (square_of >= 0)[rows.columns].nonzero()[0]
        squares = square_of[rows.columns[uses]]
        use_count = np.bincount(squares, minlength=count)
        once = use_count[squares] == 1
        uses, squares = uses[once], squares[once]

        values, keys = rows.values[uses], -1 - np.arange(count)
        self.weights[squares] = abs(values)
        keys[squares] = 2 * (rows.starts.searchsorted(uses, "right") - 1) + (values < 0)
        is_in_objective = keys == 2 * OBJECTIVE_ROW
        self.in_objective = is_in_objective.nonzero()[0]
        rows.values[uses[is_in_objective[squares]]] = 0
        if not (coned := (~is_in_objective & (use_count > 0)).nonzero()[0]).size:
            return
        self.members = coned[keys[coned].argsort(kind="stable")]
        is_first, ordered = np.ones(coned.size, dtype=bool), keys[self.members]
        is_first[1:] = ordered[1:] != ordered[:-1]
        self.group, self.variables = is_first.cumsum() - 1, variables[self.members[is_first]]
        self.counts = np.bincount(self.group)
        self.weights[self.members] /= np.bincount(self.group, self.weights[self.members])[
            self.group
        ]
        # Repeated entries add up, which gives each shared variable its group's total weight.
        variables[self.members] = self.variables[self.group]
        rows.columns[uses] = variables[squares]


class Assembly:
    """The conic program of a builder, whose own variables are measured in ``scales``."""

    def __init__(self, builder: Builder, scales: Array, nesting: int, integers: Array) -> None:
        """``nesting`` bounds how deeply slots are defined in terms of one another."""
        self._scales, self._nesting = scales, nesting
        self._slots = slice(1 + scales.size, builder.basis.width)
        self._shift = builder.basis.width - builder.basis.height
        """From a fresh variable's source to its column."""
        rows = self._substituted(builder)
        squared_rows = joined(builder.squared_rows)
        groups = SquareGroups(rows, joined(builder.square_sources) + self._shift)
        cost, squares = self._objective(rows, groups, squared_rows)
        cones, by_column = self._placed(builder, rows, groups, squared_rows)

        lengths, factors = by_column.lengths, np.ones(rows.width)
        factors[1 : 1 + scales.size] = scales
        used = (cost != 0) | (lengths > 0)
        used[squares.columns], used[ONE] = True, False
        self._used, position = used.nonzero()[0], used.cumsum() - 1
        first, places = by_column.starts[ONE + 1], by_column.columns
        values = by_column.values * factors.repeat(lengths) * self._factors[places]
        offset = np.zeros(by_column.width)
        offset[places[:first]] = values[:first]
        places, values = places[first:], values[first:]
        scaling = normalisers(cones, places, values, offset)
        values *= scaling[places]
        self._factors *= scaling
        starts = np.append(by_column.starts[self._used], by_column.starts[-1]) - first
        self._squares = Rows(
            squares.starts,
            position[squares.columns],
            squares.values * factors[squares.columns],
            self._used.size,
        )
        self.program = ConicProgram(
            (cost * factors)[used],
            self._squares.as_csr(),
            Rows(starts, places, values, offset.size).transposed_csc(),
            offset * scaling,
            cones,
            position[1 + integers[used[1 + integers]]],
        )

    def columns(self, solution: ConicSolution) -> Array:
        """The values of the caller's variables."""
        return self._all_columns(solution)[1 : 1 + self._scales.size] * self._scales

    def fresh(self, solution: ConicSolution, variables: Form) -> Array:
        """The values of variables as `Builder.fresh` returned them."""
        values = self._all_columns(solution)[variables.sources + self._shift]
        return np.asarray((values * variables.weights).sum(axis=-1))

    def _all_columns(self, solution: ConicSolution) -> Array:
        values = np.zeros(self._basis.width)
        values[self._used] = solution.primal
        return values

    def row_multipliers(self, solution: ConicSolution) -> Array:
        """The weight of each of the builder's rows in the Lagrangian."""
        weights = np.zeros(self._rows.height + self._order.size)
        weights[self._order] = -self._factors * solution.dual
        pull = 2 * self._squares.times(solution.primal) if solution.pull is None else solution.pull
        weights[self._objective_rows] = self._objective_roots * (pull + 2 * self._square_offsets)
        weights[OBJECTIVE_ROW] = 1
        return weights[: self._rows.height]

    def adjoints(self, row_multipliers: Array) -> tuple[Array, Array]:
        """The Lagrangian's weight on each source, and on each slot."""
        latest = on_sources = self._rows.weighted(row_multipliers)
        on_slots = np.zeros(self._basis.width)
        for _ in range(self._nesting):
            own = self._basis.weighted(latest)
            own[: self._slots.start] = own[self._slots.stop :] = 0
            latest = self._definitions.weighted(own)
            on_slots, on_sources = on_slots + own, on_sources + latest
        return on_sources, on_slots

    def _substituted(self, builder: Builder) -> Rows:
        """The builder's rows over the constant and the variables."""
        slots, count = self._slots, builder.fresh_count
        fresh = np.arange(slots.stop, slots.stop + count)
        self._basis = basis = builder.basis.extended(
            fresh[:, None], np.ones(count), slots.stop + count
        )
        self._rows = builder.entries.matrix((builder.row_count, basis.height))
        # Whatever is no slot stands for itself.
        own = np.arange(slots.start)
        builder.definitions.append(
            np.append(own, fresh), np.append(own, fresh - self._shift), np.ones(own.size + count)
        )
        self._definitions = builder.definitions.matrix((basis.width, basis.height))
        rows, substitution = self._rows.product(basis), self._definitions.product(basis)
        while ((rows.columns >= slots.start) & (rows.columns < slots.stop)).any():
            rows = rows.product(substitution)
        return rows

    def _objective(
        self, rows: Rows, groups: SquareGroups, squared_rows: Array
    ) -> tuple[Array, Rows]:
        """The linear cost, and the rows of the squares without their constants."""
        own = slice(*rows.starts[OBJECTIVE_ROW : OBJECTIVE_ROW + 2])
        cost = np.bincount(rows.columns[own], rows.values[own], rows.width).astype(float)
        self._objective_rows = squared_rows[groups.in_objective]
        self._objective_roots = np.sqrt(groups.weights[groups.in_objective])
        squares = rows.chosen(self._objective_rows)
        squares.values[:] *= self._objective_roots.repeat(squares.lengths)
        self._square_offsets = np.zeros(squares.height)
        if (is_constant := squares.columns == ONE).any():
            before = np.append(0, is_constant.cumsum())[squares.starts]
            self._square_offsets[before[1:] > before[:-1]] = squares.values[is_constant]
            entries = squares.columns[~is_constant], squares.values[~is_constant]
            squares = Rows(squares.starts - before, *entries, rows.width)
            cost += squares.weighted(2 * self._square_offsets)
        return cost, squares

    def _placed(
        self, builder: Builder, rows: Rows, groups: SquareGroups, squared_rows: Array
    ) -> tuple[ConeList, Rows]:
        """The cones and their columns; q >= |u|^2 is the second-order cone (q + 1, q - 1, 2 u)."""
        order: dict[Cone, list[Array]] = {cone: [] for cone in Cone}
        sizes: dict[Cone, list[Array]] = {cone: [] for cone in Cone}
        for piece in builder.cone_rows:
            order[piece.cone].append(piece.rows)
            sizes[piece.cone].append(piece.sizes)
        factors, count = np.ones(rows.height + 2 * groups.counts.size), groups.counts.size
        if count:
            members = squared_rows[groups.members]
            factors[members] = 2 * np.sqrt(groups.weights[groups.members])
            is_member = np.zeros(members.size + 2 * count, dtype=bool)
            is_member[np.arange(members.size) + 2 * groups.group + 2] = True
            own = np.empty(is_member.size, dtype=np.intp)
            own[is_member], own[~is_member] = members, np.arange(rows.height, factors.size)
            order[Cone.SOC].append(own)
            sizes[Cone.SOC].append(groups.counts + 2)
            columns, values = np.full((2 * count, 2), ONE), np.ones((2 * count, 2))
            columns[:, 0], values[1::2, 1] = groups.variables.repeat(2), -1
            rows = rows.extended(columns, values, rows.width)
        self._order = joined([part for parts in order.values() for part in parts])
        self._factors = factors[self._order]
        exponents = [piece.exponents for piece in builder.cone_rows if piece.exponents is not None]
        cones = ConeList(
            {cone: joined(own) for cone, own in sizes.items()}, joined(exponents, float)
        )
        return cones, rows.chosen(self._order).transposed()
