"""Bounds on the variables that follow from the linear rows, by interval propagation."""

import numpy as np
import scipy.sparse as sp

from dccp_ext.arrays import Array, entry_rows, row_range
from dccp_ext.program.program import Program

ROUNDS = 6


def implied_bounds(program: Program) -> tuple[Array, Array]:
    lower, upper = program.box.lower.copy(), program.box.upper.copy()
    facts, matrix = program.facts, row_range(program.matrix, program.rows)
    is_linear = facts.is_affine[program.rows] & (facts.sole_variable[program.rows] < 0)
    if not is_linear.any():
        return lower, upper
    is_equality = program.constraints.is_equality[: program.row_count]
    matrix = sp.vstack([matrix[is_linear], -matrix[is_linear & is_equality]], format="csr")
    rows, count = entry_rows(matrix), matrix.shape[0]
    varying = matrix.indices > 0
    constants = np.bincount(rows[~varying], matrix.data[~varying], count)
    rows, variables, weights = rows[varying], matrix.indices[varying] - 1, matrix.data[varying]
    is_rising = weights > 0
    for _ in range(ROUNDS):
        least = weights * np.where(is_rising, lower[variables], upper[variables])
        is_open = np.isinf(least)
        least[is_open] = 0
        others = (constants + np.bincount(rows, least, count))[rows] - least
        is_known = np.bincount(rows, is_open, count)[rows] == is_open
        limits = -others / weights
        np.minimum.at(upper, variables[is_known & is_rising], limits[is_known & is_rising])
        np.maximum.at(lower, variables[is_known & ~is_rising], limits[is_known & ~is_rising])
    is_consistent = lower <= upper
    return np.where(is_consistent, lower, program.box.lower), np.where(
        is_consistent, upper, program.box.upper
    )
