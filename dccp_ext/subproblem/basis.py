"""The part of every subproblem that does not depend on the point."""

from dataclasses import dataclass

import numpy as np

from dccp_ext.arrays import Array
from dccp_ext.kernels.shared import Shared
from dccp_ext.matvec import Csr
from dccp_ext.program.program import Program

# A node's bound is substituted into its users, unless that would copy it many times over.
SUBSTITUTED_LEVELS = 6
MOST_COPIES = 20


@dataclass(frozen=True)
class Basis:
    """Each term's rise and fall, in the variables' steps and two slots for each node.

    One slot bounds the node's rise and one its fall. A term rises with the rise of the nodes
    it adds and the fall of those it subtracts, so slots only ever have positive weights.
    """

    matrix: Csr
    node_count: int
    own_variable: Array
    """For each of the program's columns, whether its bounds get variables of their own."""
    nesting: int

    @staticmethod
    def of(program: Program) -> "Basis":
        terms, first_node = program.matrix, program.variables.stop
        term_count, column_count = terms.shape
        node_count = column_count - first_node
        width = column_count + node_count
        varying = terms.indices > 0
        columns, weights = terms.indices[varying].astype(np.intp, copy=False), terms.data[varying]
        starts = np.append(0, varying.cumsum())[terms.indptr]
        indices = np.concatenate([np.arange(width), columns, columns])
        values = np.concatenate([np.ones(width), weights, -weights])
        of_nodes = width + np.flatnonzero(columns >= first_node)
        of_nodes = np.concatenate([of_nodes, of_nodes + columns.size])
        falls = of_nodes[values[of_nodes] < 0]
        indices[falls] += node_count
        values[falls] *= -1
        ends = np.concatenate([np.arange(width), width + starts, width + columns.size + starts[1:]])
        matrix = Csr(values, indices, ends, (width + 2 * term_count, width))
        lengths, users = np.diff(starts), np.bincount(columns, minlength=column_count)
        own_variable = np.zeros(column_count, dtype=bool)
        for depth, level in enumerate(program.levels, start=1):
            for batch in level.batches:
                copies = np.minimum(batch.args(lengths).sum(axis=1), users[batch.columns])
                is_cut = depth % SUBSTITUTED_LEVELS == 0 or isinstance(batch.kernel, Shared)
                own_variable[batch.columns] = (copies > MOST_COPIES) | is_cut
        return Basis(
            matrix, node_count, own_variable, min(len(program.levels) - 1, SUBSTITUTED_LEVELS)
        )

    @property
    def first_source(self) -> int:
        return self.matrix.shape[1]

    @property
    def term_count(self) -> int:
        return (self.matrix.shape[0] - self.first_source) // 2

    def mark_slots(self, mentioned: Array, terms: slice) -> None:
        """Extend a builder's record of mentions from some terms to the slots in them."""
        for first in (self.first_source, self.first_source + self.term_count):
            starts = self.matrix.indptr[first + terms.start : first + terms.stop + 1]
            used = mentioned[first + terms.start : first + terms.stop].repeat(
                starts[1:] - starts[:-1]
            )
            mentioned[self.matrix.indices[starts[0] : starts[-1]][used]] = True
