"""The least step between two values of an objective that only counts things."""

import numpy as np

from dccp_ext.arrays import entry_rows
from dccp_ext.kernels.indefinite import Product
from dccp_ext.kernels.scalar import Abs, Square
from dccp_ext.kernels.vector import Max
from dccp_ext.program.program import Program
from dccp_ext.search.integer.settings import INTEGER


def granularity(program: Program) -> float:
    """Zero unless the objective sums whole numbers, with weights that have few decimals."""
    matrix, is_whole = program.matrix, np.zeros(program.matrix.shape[1], dtype=bool)
    is_whole[0] = is_whole[1 + program.integers] = True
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
