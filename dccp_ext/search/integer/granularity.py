"""What else is whole because the integers are: other variables, and the objective's steps."""

import numpy as np

from dccp_ext.arrays import Array, entry_rows, row_range
from dccp_ext.kernels.indefinite import Product
from dccp_ext.kernels.scalar import Abs, Square
from dccp_ext.kernels.vector import Max
from dccp_ext.program.program import Program
from dccp_ext.search.integer.settings import INTEGER


def whole_variables(program: Program) -> Array:
    """The integers, and each variable that an equation makes a whole sum of them."""
    matrix = row_range(program.matrix, program.rows)
    rows, count = entry_rows(matrix), program.row_count
    is_other = ~np.isin(matrix.indices, np.append(0, 1 + program.integers))
    is_unit = is_other & (abs(matrix.data) == 1) & (matrix.indices <= program.variable_count)
    flaws = np.bincount(rows, is_other | (matrix.data % 1 != 0), count)
    is_sum = (flaws == 1) & program.constraints.is_equality[:count] & bool(program.integers.size)
    return np.union1d(program.integers, matrix.indices[is_unit & is_sum[rows]] - 1)


def granularity(program: Program) -> float:
    """Zero unless the objective sums whole numbers, with weights that have few decimals."""
    matrix, is_whole = program.matrix, np.zeros(program.matrix.shape[1], dtype=bool)
    is_whole[0] = is_whole[1 + whole_variables(program)] = True
    rows = entry_rows(matrix)
    for level in program.levels[:-1]:
        flaws = np.bincount(
            rows, ~is_whole[matrix.indices] | (matrix.data % 1 != 0), matrix.shape[0]
        )
        for batch in level.batches:
            if isinstance(batch.kernel, Product | Square | Abs | Max):
                is_whole[batch.columns] = ~batch.args(flaws).any(axis=1)
    own = (rows == program.objective) & (matrix.indices > 0)
    weights = matrix.data[own] * 10**INTEGER.decimals
    counts = np.round(weights)
    is_exact = (abs(weights - counts) <= 1e-12 * abs(weights)) & (abs(counts) < 1e9)
    if not (is_exact & is_whole[matrix.indices[own]]).all():
        return 0.0
    return float(np.gcd.reduce(counts.astype(np.int64)) / 10**INTEGER.decimals)
