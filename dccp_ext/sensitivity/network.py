"""A tape as its rules wrote it. The compile's rewrites would hide where the Parameters enter.

As in a program, *columns* are the constant one, the variables and the nodes, and *terms* are the
nodes' arguments, the objective and what is constrained. Here each of them is a wire.
"""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from dccp_ext.arrays import Array, Sparse, joined, row_max, row_range, with_entries
from dccp_ext.compiler.graph import Graph, multiplied_out, sum_wires
from dccp_ext.conic.cones import Cone
from dccp_ext.kernels.black_box import BlackBox
from dccp_ext.program.program import Batch, Level
from dccp_ext.sensitivity.user_functions import Differenced
from dccp_ext.tape.tape import Tape
from dccp_ext.tape.values import ONE_WIRE

FAR = 1e30
"""Stands for an infinite limit."""


@dataclass(frozen=True)
class Cones:
    """The constraints of one kind and size, with a row of terms for each."""

    cone: Cone
    terms: Array
    exponents: Array


@dataclass(frozen=True)
class Scales:
    columns: Array
    terms: Array
    """The same for all the entries of one cone."""
    objective: float


class Network:
    def __init__(self, tape: Tape, objective: int) -> None:
        self.tape, self.sums = tape, tape.sums()
        self.sums.data = np.nan_to_num(self.sums.data, posinf=FAR, neginf=-FAR)
        (graph := Graph(self.sums, 0, tape.nodes)).regroup()
        args = joined([nodes.args.ravel() for nodes in graph.nodes])
        required = [each.wires.ravel() for each in tape.requirements]
        self.term_wires = joined([args, np.array([objective]), *required])
        outputs = [nodes.outputs for nodes in graph.nodes]
        self.column_wires = joined([np.array([ONE_WIRE]), *tape.variables, *outputs])
        terms = multiplied_out(self.term_wires, self.sums, sum_wires(tape, tape.nodes))
        self.matrix: Sparse = terms[:, self.column_wires]
        self.variables, self.objective = slice(1, 1 + tape.variable_count), args.size
        self.constrained = slice(self.objective + 1, self.term_wires.size)
        sizes = [each.size for each in required]
        self.owners = np.full(self.term_wires.size, -1)
        self.owners[self.constrained] = np.repeat([r.owner for r in tape.requirements], sizes)
        self.cones = _grouped(tape, self.objective + 1)
        self.levels = self._in_levels(graph)
        self.batches = [batch for level in self.levels for batch in level.batches]
        self.is_free = np.ones(self.column_wires.size, dtype=bool)
        self.is_free[0] = False
        self.is_free[np.isin(self.column_wires, joined(tape.integers))] = False

    def _in_levels(self, graph: Graph) -> list[Level]:
        by_depth, term, column = defaultdict(list), 0, self.variables.stop
        for nodes in graph.nodes:
            (count, arity), kernel = nodes.args.shape, nodes.kernel
            kernel = Differenced(kernel) if isinstance(kernel, BlackBox) else kernel
            own = slice(column, column + count), slice(term, term + count * arity)
            by_depth[nodes.depth].append(Batch(kernel, *own, arity))
            column, term = own[0].stop, own[1].stop
        spans = [(slice(b[0].terms.start, b[-1].terms.stop), b) for b in by_depth.values()]
        spans.append((slice(term, self.term_wires.size), []))
        return [Level(terms, row_range(self.matrix, terms), batches) for terms, batches in spans]

    def evaluated(self, x: Array) -> tuple[Array, Array]:
        """The columns and the terms. An argument is moved into its kernel's domain."""
        columns, terms = np.zeros(self.column_wires.size), np.empty(self.term_wires.size)
        columns[0], columns[self.variables] = 1, x
        for level in self.levels:
            terms[level.terms] = level.matrix @ columns
            for batch in level.batches:
                args = batch.args(terms)
                if batch.floor is not None:
                    np.maximum(args, batch.floor, out=args)
                columns[batch.columns] = batch.kernel.value(args)
        return columns, terms

    def slopes(self, terms: Array, spreads: Array) -> Array:
        """For each argument, the slope of its node."""
        slopes = np.zeros(terms.size)
        for batch in self.batches:
            slopes[batch.terms] = _slope(batch, terms, spreads).ravel()
        return slopes

    def pulled_back(self, weights: Array, slopes: Array) -> tuple[Array, Array]:
        """The weights of all columns and of all terms, from those of the outputs."""
        columns, terms = np.zeros(self.column_wires.size), weights.copy()
        for level in reversed(self.levels):
            for batch in level.batches:
                terms[batch.terms] = (columns[batch.columns, None] * batch.args(slopes)).ravel()
            columns += level.transposed @ terms[level.terms]
        return columns, terms

    def under(self, of_terms: Array, of_columns: Array) -> Array:
        """Which columns the marked terms and columns depend on."""
        terms, columns = of_terms.astype(float), of_columns.astype(float)
        for level in reversed(self.levels):
            for batch in level.batches:
                terms[batch.terms] = np.repeat(columns[batch.columns] > 0, batch.arity)
            columns += terms[level.terms] @ level.absolute
        return columns > 0

    def scales(self, terms: Array, of_variables: Array, of_objective: float) -> Scales:
        """How much everything moves when the variables move by their scales."""
        columns, spreads = np.zeros(self.column_wires.size), np.empty(terms.size)
        columns[self.variables] = of_variables
        for level in self.levels:
            own = np.sqrt(level.squared @ columns**2)
            spreads[level.terms] = np.where(own > 0, own, 1 + abs(terms[level.terms]))
            for batch in level.batches:
                args, spread = batch.args(terms), batch.args(spreads)
                slope = np.nan_to_num(_slope(batch, terms, spreads), posinf=0, neginf=0)
                size = batch.kernel.size(args, spread, slope, batch.kernel.value(args))
                columns[batch.columns] = np.where(
                    np.isfinite(size) & (size > 0), size, row_max(spread)
                )
        is_varying = abs(self.matrix) @ columns > 0
        for each in self.cones:
            widest = row_max((spreads * is_varying)[each.terms])
            spreads[each.terms] = np.where(widest > 0, widest, 1)[:, None]
        columns[0] = 1
        return Scales(columns, spreads, of_objective)

    def links(self, slopes: Array, scales: Scales) -> tuple[Sparse, Sparse]:
        """For each node, scaled: its slopes over the terms, and its own place among the columns."""
        first, args = self.variables.stop, np.arange(self.objective)
        arities = joined([np.full(len(each.args(slopes)), each.arity) for each in self.batches])
        entries = (slopes * scales.terms)[args] / np.repeat(scales.columns[first:], arities)
        rows = sp.csr_array(
            (entries, args, np.append(0, np.cumsum(arities))), (arities.size, slopes.size)
        )
        return rows, sp.eye_array(
            arities.size, scales.columns.size, k=first, format="csr"
        ) if arities.size else sp.csr_array((0, first))

    def wire_values(self, columns: Array) -> Array:
        """Those of all wires, from those of the columns; or likewise their changes."""
        return self.summed(np.bincount(self.column_wires, columns, self.tape.wire_count))

    def wire_weights(self, terms: Array) -> Array:
        """Those of all wires, from those of the terms."""
        own = np.bincount(self.term_wires, terms, self.tape.wire_count)
        return self.summed(own, backward=True)

    def summed(self, of_wires: Array, backward: bool = False) -> Array:
        """Passes amounts on through the sums: to those that hold each wire, or to its parts."""
        sums, total, latest = self.sums.T if backward else self.sums, of_wires, of_wires
        while latest.any():
            total = total + (latest := sums @ latest)
        return total


def scaled(matrix: Sparse, rows: Array, columns: Array) -> Sparse:
    matrix = sp.csr_array(matrix)
    factors = np.repeat(rows, np.diff(matrix.indptr)) * columns[matrix.indices]
    return with_entries(matrix, matrix.data * factors)


def _slope(batch: Batch, terms: Array, spreads: Array) -> Array:
    if isinstance(batch.kernel, Differenced):
        return batch.kernel.slope_over(batch.args(terms), batch.args(spreads))
    return batch.kernel.slope(batch.args(terms))


def _grouped(tape: Tape, first: int) -> list[Cones]:
    groups: dict[tuple[Cone, int], list[tuple[Array, Array | None]]] = defaultdict(list)
    for each in tape.requirements:
        size = 1 if each.cone <= Cone.NONNEG else each.wires.shape[1]
        terms = np.arange(first, first := first + each.wires.size).reshape(-1, size)
        groups[each.cone, size].append((terms, each.exponents))
    return [
        Cones(
            cone,
            np.concatenate([terms for terms, _ in group]),
            joined([own for _, own in group if own is not None], float),
        )
        for (cone, _), group in sorted(groups.items())
    ]
