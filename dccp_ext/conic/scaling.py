"""Scales each cone's rows to suit a kind of solver."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from dccp_ext.arrays import Array, group_max, with_entries
from dccp_ext.conic.cones import Cone
from dccp_ext.conic.data import ConeList, ConicProgram
from dccp_ext.conic.settings import CONIC


def normalisers(cones: ConeList, rows: Array, entries: Array, offset: Array) -> Array:
    """For an interior solver: factors that make each cone's largest coefficient one."""
    largest = group_max(cones.of_rows[rows], abs(entries), cones.count)
    inequalities = cones.rows(Cone.NONNEG)
    largest[inequalities] = np.maximum(
        largest[inequalities], offset[inequalities] / CONIC.largest_slack
    )
    return 1 / np.where(largest > 0, largest, 1)[cones.of_rows]


def lifters(program: ConicProgram) -> Array:
    """For a simplex or integer solver, whose tolerances are absolute: factors of at least one.

    In ``x <= M z`` the tolerance has to be one on x, however large M is.
    """
    cones, matrix = program.cones, sp.coo_array(program.matrix)
    cone, sizes = cones.of_rows[matrix.row], abs(matrix.data)
    largest = group_max(cone, sizes, cones.count)
    is_real = sizes > np.finfo(float).eps * largest[cone]
    is_continuous = is_real & ~np.isin(matrix.col, program.integers)
    continuous = group_max(cone[is_continuous], sizes[is_continuous], cones.count)
    inverse_least = group_max(cone[is_real], 1 / sizes[is_real], cones.count)
    constants = group_max(cones.of_rows, abs(program.offset), cones.count)
    with np.errstate(divide="ignore", over="ignore"):
        for_least = np.minimum(CONIC.least_coefficient * inverse_least, CONIC.most_lift / largest)
        for_big_m = np.minimum(1 / continuous, CONIC.most_big_m / largest)
        wanted = np.maximum(for_least, np.where(continuous > 0, for_big_m, 0))
        return np.maximum(np.minimum(wanted, CONIC.largest_constant / constants), 1)[cones.of_rows]


def with_rows_scaled(program: ConicProgram, factors: Array) -> ConicProgram:
    """Its duals, times the factors, are those of the program given."""
    matrix = sp.csc_array(program.matrix)
    scaled = with_entries(matrix, matrix.data * factors[matrix.indices])
    return replace(program, matrix=scaled, offset=program.offset * factors)
