"""The part of every subproblem that does not depend on the point."""

from dataclasses import dataclass

import numpy as np

from dccp_ext.arrays import Array, entry_rows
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
        rows, columns, weights = (
            entry_rows(terms)[varying],
            terms.indices[varying],
            terms.data[varying],
        )
        is_node, lengths = columns >= first_node, np.bincount(rows, minlength=term_count)
        sides = [
            (columns + node_count * (is_node & (sign * weights < 0)), sign) for sign in (1, -1)
        ]
        values = (np.where(is_node, abs(weights), sign * weights) for _, sign in sides)
        matrix = Csr(
            np.concatenate([np.ones(width), *values]),
            np.concatenate([np.arange(width), *(indices for indices, _ in sides)]),
            np.cumsum(np.concatenate([[0], np.ones(width, dtype=np.intp), lengths, lengths])),
            (width + 2 * term_count, width),
        )
        users = np.bincount(columns, minlength=column_count)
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
