"""A program evaluated at many points at once."""

import numpy as np

from dccp_ext.arrays import Array
from dccp_ext.conic.cones import shortfall
from dccp_ext.kernels.black_box import BlackBox
from dccp_ext.kernels.implicit import Implicit
from dccp_ext.program.evaluation import evaluate
from dccp_ext.program.program import Program

LEVEL_WORK, VALUE_WORK = 4e4, 5.0
"""What each level's calls cost, and each term or column of each point."""
DENSE_ENTRY_WORK, SPARSE_ENTRY_WORK = 0.1, 1.0
MOST_VALUES = 2e6
"""Terms and columns that are held at once."""


def can_be_sampled(program: Program) -> bool:
    """Not if some kernel takes a call or a solve for each point."""
    return not any(isinstance(each.kernel, Implicit | BlackBox) for each in program.batches)


def most_samples(program: Program) -> int:
    return max(int(MOST_VALUES / sum(program.matrix.shape)), 1)


def sampling_work(program: Program, count: int) -> float:
    entries = sum(
        DENSE_ENTRY_WORK * each.fastest.size
        if isinstance(each.fastest, np.ndarray)
        else SPARSE_ENTRY_WORK * each.matrix.nnz
        for each in program.levels
    )
    of_each = entries + VALUE_WORK * sum(program.matrix.shape)
    return float(LEVEL_WORK * len(program.levels) + count * of_each)


class Samples:
    """Every array has a row for each point."""

    def __init__(self, program: Program, points: Array) -> None:
        count = len(points)
        self._program = program
        self.columns = np.zeros((count, program.matrix.shape[1]))
        self.columns[:, 0], self.columns[:, program.variables] = 1, points
        self.terms = np.zeros((count, program.matrix.shape[0]))
        faults = evaluate(program.levels, self.columns, self.terms)
        self.is_undefined = faults.is_undefined if faults else np.zeros(self.columns.shape, bool)
        """For each column, whether its arguments left the domain. It then holds a stand-in."""

    @property
    def objectives(self) -> Array:
        values = self.terms[:, self._program.objective]
        return np.where(self.is_undefined.any(axis=1), np.inf, values)

    def excess(self, rows: Array) -> Array:
        """By how much some scalar rows are violated, and then each cone."""
        program = self._program
        values = self.terms[:, program.rows.start + rows]
        parts = [np.where(program.constraints.is_equality[rows], abs(values), values)]
        for each in program.cones:
            vectors = self.terms[:, each.terms].reshape(-1, each.terms.shape[1])
            exponents = np.tile(each.exponents, len(values))
            parts.append(shortfall(each.cone, vectors, exponents).reshape(len(values), -1))
        return np.maximum(np.hstack(parts), 0)


def with_cones(program: Program, rows: Array) -> Array:
    """The constraints that `Samples.excess` reports on."""
    return np.append(rows, np.arange(program.row_count, program.constraints.count))
