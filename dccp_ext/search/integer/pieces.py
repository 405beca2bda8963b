"""The nonconvex side of each node, as a choice among pieces on which it has a linear envelope."""

from collections import Counter, defaultdict

import numpy as np

from dccp_ext.arrays import Array, entries_of, entry_rows
from dccp_ext.compiler.rewrites.simplify import row_keys
from dccp_ext.kernels.base import Kernel
from dccp_ext.kernels.indefinite import Product
from dccp_ext.kernels.scalar import Abs
from dccp_ext.kernels.shared import Shared
from dccp_ext.kernels.vector import Max
from dccp_ext.newton.form.kinks import pressures_on
from dccp_ext.program.program import Batch, Program
from dccp_ext.search.integer.cuts import curvatures
from dccp_ext.search.integer.granularity import whole_variables
from dccp_ext.search.integer.linear import Linear
from dccp_ext.search.integer.ranges import Ranges
from dccp_ext.search.integer.settings import INTEGER


def complementary(program: Program, ranges: Ranges) -> Array:
    """The pairs of terms whose product must vanish, though either may be other than zero."""
    pairs = [np.zeros((0, 2), dtype=np.intp)]
    for batch in program.batches:
        if isinstance(batch.kernel, Product):
            terms = batch.argument_terms(np.arange(batch.columns.stop - batch.columns.start))
            lower, upper = ranges.terms[:, terms]
            least = INTEGER.pinned * np.minimum(upper - lower, 1).prod(axis=1)
            vanishes = (abs(ranges.columns[:, batch.columns]) <= least).all(axis=0)
            is_choice = ((lower <= 0) & (upper >= 0) & (upper - lower > INTEGER.slack)).all(axis=1)
            pairs.append(terms[vanishes & is_choice])
    return np.vstack(pairs)


class Pieces:
    """Equal arguments share their breakpoints, and with those the binaries that choose a piece.

    A convex function lies below its chords, and a product within the hull of its corners
    (McCormick, "Computability of global solutions to factorable nonconvex programs").
    """

    def __init__(self, program: Program, ranges: Ranges) -> None:
        self._program, self._signs = program, curvatures(program, ranges)
        self._is_pressed, self._is_raised = pressures_on(program)
        self._needs_pieces = np.select(
            [self._signs > 0, self._signs < 0],
            [self._is_raised, self._is_pressed],
            self._is_raised | self._is_pressed,
        )
        self._needs_pieces[: program.variables.stop] = False
        keys = row_keys(program.matrix)
        _, firsts, which = np.unique(keys, return_index=True, return_inverse=True)
        self._argument = firsts[which]
        """For each term, the first that equals it."""
        self._breakpoints: dict[int, Array] = defaultdict(lambda: np.zeros(0))
        self.pairs = complementary(program, ranges)
        self._is_of_binaries, self._values = _integer_terms(program, ranges)
        self._factors = np.full(self._signs.size, -1)
        """For each node, the term whose range is divided."""
        self.is_relaxation = True
        """Chords of a function that is neither convex nor concave only approximate it."""
        self._choose_factors(ranges)
        factors, is_kink = self._factors, program.columns_of(Abs) | program.columns_of(Max)
        is_few = (self._values <= INTEGER.most_values) | self._is_of_binaries
        is_exact = is_kink | program.columns_of(Shared) | ((factors >= 0) & is_few[factors])
        self.are_exact = bool(is_exact[self._needs_pieces].all())
        """Whether the first pieces leave nothing to refine, and so nothing to guess."""

    def _choose_factors(self, ranges: Ranges) -> None:
        """Of a product: a factor that makes it exact, or else the one that more products have."""
        program, uses = self._program, Counter(self._argument.tolist())
        for batch in program.batches:
            nodes = np.flatnonzero(self._needs_pieces[batch.columns])
            terms, columns = batch.argument_terms(nodes), batch.columns.start + nodes
            if isinstance(batch.kernel, Product):
                counts = np.array([uses[each] for each in self._argument[terms].ravel().tolist()])
                ranks = np.where(self._is_of_binaries[terms], 2, self._values[terms])
                is_first = np.diff(ranks + 1 / (1 + counts.reshape(-1, 2)), axis=1)[:, 0] >= 0
                self._factors[columns] = np.where(is_first, *terms.T)
            elif batch.arity == 1 and not batch.kernel.concave:
                self._factors[columns] = terms[:, 0]
                for column, term in zip(columns, terms[:, 0], strict=True):
                    if isinstance(batch.kernel, Abs):
                        self._divide(term, np.zeros(1))
                    elif not self._signs[column]:
                        self._divide(term, _turns(batch.kernel, *ranges.terms[:, term]))

    @property
    def count(self) -> int:
        return sum(each.size for each in self._breakpoints.values())

    def _divide(self, term: int, at: Array) -> None:
        argument = int(self._argument[term])
        self._breakpoints[argument] = np.union1d(self._breakpoints[argument], at)

    def _pieces(self, term: int, lower: float, upper: float) -> Array:
        """A row of two ends for each."""
        if self._values[term] <= INTEGER.most_values:
            facts = self._program.facts
            step = abs(facts.sole_weight[term])
            values = np.linspace(lower, upper, 1 + round((upper - lower) / step))
            return np.c_[values, values]
        inner = self._breakpoints.get(int(self._argument[term]), np.zeros(0))
        margin = INTEGER.slack * (upper - lower)
        ends = np.r_[lower, inner[(inner > lower + margin) & (inner < upper - margin)], upper]
        return np.c_[ends[:-1], ends[1:]]

    def refine(self, columns: Array, terms: Array, sizes: Array, ranges: Ranges) -> int:
        """Divides the pieces where a point of the master problem is furthest from the truth."""
        errors = np.zeros(columns.size)
        for batch in self._program.batches:
            if (self._factors[batch.columns] >= 0).any():
                args = batch.args(np.clip(terms, *ranges.terms))
                errors[batch.columns] = columns[batch.columns] - batch.kernel.value(args)
        is_gainful = np.where(errors > 0, self._is_raised, self._is_pressed)
        is_gainful &= (self._signs * errors >= 0) & (self._factors >= 0)
        errors = np.where(is_gainful, np.nan_to_num(abs(errors) / sizes), 0)
        order = np.argsort(-errors)[: np.count_nonzero(errors > INTEGER.loose)]
        count = 0
        for term in dict.fromkeys(self._argument[self._factors[order]].tolist()):
            lower, upper = ranges.terms[:, term]
            if not (0 < upper - lower < np.inf) or self._is_of_binaries[term]:
                continue
            pieces = self._pieces(term, lower, upper)
            lower, upper = pieces[np.searchsorted(pieces[:-1, 1], terms[term])]
            if lower < upper and len(pieces) < INTEGER.most_pieces and count < INTEGER.refined:
                margin, count = INTEGER.margin * (upper - lower), count + 1
                self._divide(term, np.clip(terms[[term]], lower + margin, upper - margin))
        return count

    def enclose(self, linear: Linear, ranges: Ranges) -> None:
        """A node whose arguments have open ranges is left as free as they are."""
        chosen: dict[int, tuple[Array, Array]] = {}
        for batch in self._program.batches:
            nodes = np.flatnonzero(self._needs_pieces[batch.columns])
            terms, columns = batch.argument_terms(nodes), batch.columns.start + nodes
            if batch.kernel.concave:
                sides = (columns, -1.0), (linear.first_term + terms[:, 0], 1.0)
                linear.require(columns.shape, *sides, is_equality=True)
            elif isinstance(batch.kernel, Max):
                _choose_largest(linear, columns, terms, ranges)
            elif isinstance(batch.kernel, Product):
                ends, sources = ranges.terms[:, terms], linear.first_term + terms
                _mccormick(linear, columns, sources, ends, self._sides(columns))
                columns = columns[self._has_pieces(self._factors[columns])]
                self._distribute(linear, batch, columns, ranges)
            factors = self._factors[columns]
            is_bounded = np.isfinite(
                ranges.terms[:, batch.argument_terms(columns - batch.columns.start)]
            )
            is_divided = is_bounded.all(axis=(0, 2)) & (factors >= 0)
            if isinstance(batch.kernel, Product):
                is_divided &= ~self._is_of_binaries[factors]
            arguments = np.where(is_divided, self._argument[factors], -1)
            for term in np.unique(arguments[is_divided]).tolist():
                if term not in chosen:
                    pieces = self._pieces(term, *ranges.terms[:, term])
                    chosen[term] = pieces, linear.choices((1, len(pieces)))
                self._mix(linear, batch, columns[arguments == term], *chosen[term], ranges)
        _choose_zero(linear, self.pairs, ranges)

    def _sides(self, columns: Array) -> Array:
        return np.array([self._is_pressed[columns], self._is_raised[columns]])

    def _has_pieces(self, terms: Array) -> Array:
        """Whether McCormick's four rows can be improved on."""
        is_divided = np.isin(self._argument[terms], list(self._breakpoints))
        is_few = (self._values[terms] <= INTEGER.most_values) | self._is_of_binaries[terms]
        return np.asarray((is_divided | is_few) & (self._values[terms] > 2))

    def _others(self, batch: Batch, columns: Array) -> Array:
        return (
            batch.argument_terms(columns - batch.columns.start).sum(axis=1) - self._factors[columns]
        )

    def _distribute(self, linear: Linear, batch: Batch, columns: Array, ranges: Ranges) -> None:
        """A product with a sum of binaries is a sum of products, each of which is exact."""
        matrix = self._program.matrix
        for column in columns[self._is_of_binaries[self._factors[columns]]]:
            other = int(self._others(batch, np.array([column]))[0])
            entries, _ = entries_of(matrix, self._factors[[column]])
            binaries, (lower, upper) = matrix.indices[entries], ranges.terms[:, other]
            if 0 < (size := max(-lower, upper)) < np.inf:
                parts = linear.unknowns(binaries.shape, (min(lower, 0), max(upper, 0)), size)
                sources = np.c_[binaries, np.full(parts.size, linear.first_term + other)]
                ends = np.dstack(
                    [ranges.columns[:, binaries], ranges.terms[:, [other] * parts.size]]
                )
                _mccormick(linear, parts, sources, ends, np.ones((2, parts.size), dtype=bool))
                linear.require((), (parts, matrix.data[entries]), (column, -1.0), is_equality=True)

    def _mix(
        self,
        linear: Linear,
        batch: Batch,
        columns: Array,
        pieces: Array,
        chosen: Array,
        ranges: Ranges,
    ) -> None:
        """Some nodes of one argument, each a mixture of the chosen piece's corners."""
        count, sources = columns.size, [self._factors[columns]]
        corners = [np.broadcast_to(pieces, (count, *pieces.shape))]
        if isinstance(batch.kernel, Product):
            sources.append(self._others(batch, columns))
            others = ranges.terms[:, sources[1]].T[:, None, :]
            corners = [*np.broadcast_arrays(np.tile(corners[0], 2), others.repeat(2, axis=2))]
            if (pieces[:, 0] == pieces[:, 1]).all():
                corners = [each[:, :, ::2] for each in corners]
        values = batch.kernel.value(np.stack(corners, axis=-1).reshape(-1, batch.arity))
        values = values.reshape(corners[0].shape)
        weights = linear.unknowns(values.shape)
        linear.require(values.shape[:2], (weights, 1.0), (chosen, -1.0), is_equality=True)
        for terms, own in zip(sources, corners, strict=True):
            sides = (weights, own), (linear.first_term + terms, -1.0)
            linear.require((count,), *sides, is_equality=True)
        if signs := self._signs[columns[0]]:
            linear.require((count,), (weights, signs * values), (columns, -signs))
            return
        is_exact = batch.arity == 2 or (pieces[:, 0] == pieces[:, 1]).all()
        self.is_relaxation &= bool(is_exact)
        linear.require((count,), (weights, values), (columns, -1.0), is_equality=True)


def _integer_terms(program: Program, ranges: Ranges) -> tuple[Array, Array]:
    """For each term: whether it is a short sum of binaries, and how many values it can take.

    That number is known for a single integer, and otherwise more than `most_values`.
    """
    matrix, counts = program.matrix, np.full(program.matrix.shape[1], np.inf)
    whole = whole_variables(program)
    counts[1 + whole] = 1 + np.diff(ranges.variables, axis=0)[0, whole]
    values = np.minimum(counts[1 + program.facts.sole_variable], INTEGER.most_values + 1)
    counts[0], lengths = 1, np.diff(matrix.indptr)
    others = np.bincount(entry_rows(matrix), counts[matrix.indices] > 2, lengths.size)
    return (others == 0) & (lengths <= INTEGER.most_values), values


def _turns(kernel: Kernel, lower: float, upper: float) -> Array:
    """Where a function of one argument has its extremes and its inflections."""
    if not 0 < upper - lower < np.inf:
        return np.zeros(0)
    grid = np.linspace(lower, upper, INTEGER.samples)
    slopes = kernel.slope(grid[:, None])[:, 0]
    is_turn = np.zeros(grid.size - 2, dtype=bool)
    for rates in ((slopes[1:] + slopes[:-1]) / 2, np.diff(slopes)):
        is_turn |= rates[1:] * rates[:-1] < 0
    turns = grid[1:-1][is_turn]
    return turns[:: 1 + turns.size // INTEGER.most_pieces]


def _mccormick(linear: Linear, products: Array, sources: Array, ends: Array, sides: Array) -> None:
    """``sides`` says which products need a bound from below, and which from above."""
    for first, second in np.ndindex(2, 2):
        own, sign = sides[int(first != second)], 1.0 if first == second else -1.0
        a, b = ends[first, own, 0], ends[second, own, 1]
        factors = sources[own], -sign * np.c_[b, a]
        linear.require(a.shape, (products[own], sign), factors, (linear.ONE, sign * a * b))


def _choose_largest(linear: Linear, columns: Array, terms: Array, ranges: Ranges) -> None:
    """A maximum is no more than the argument that it chooses."""
    chosen = linear.choices(terms.shape)
    room = ranges.columns[1, columns, None] - ranges.terms[0, terms]
    sides = (linear.first_term + terms, 1.0), (columns[:, None], -1.0)
    linear.require(terms.shape, *sides, (linear.ONE, room), (chosen, -room))


def _choose_zero(linear: Linear, pairs: Array, ranges: Ranges) -> None:
    """Only the chosen factor may leave zero."""
    chosen = linear.choices(pairs.shape)
    for ends, sign in zip(ranges.terms[:, pairs], (-1.0, 1.0), strict=True):
        linear.require(pairs.shape, (chosen, sign * ends), (linear.first_term + pairs, -sign))
