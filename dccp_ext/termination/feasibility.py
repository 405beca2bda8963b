"""Whether a point meets its constraints."""

import numpy as np

from dccp_ext.arrays import Array
from dccp_ext.program.point import Point
from dccp_ext.termination.settings import TERMINATION


def tolerances(point: Point, feas_tol: float) -> Array:
    """For each constraint, the residual that it may have: never less than its terms' rounding."""
    relative = np.minimum(1, TERMINATION.relative_factor * _sizes(point, feas_tol))
    allowed = feas_tol * relative / point.program.constraints.strictness
    return np.maximum(allowed, point.constraint_roundings)


def _sizes(point: Point, feas_tol: float) -> Array:
    """The spreads, but a row that misses much of its constant is judged by its present slopes.

    Far down its tail, an exponential's spread is that of values which it is nowhere near.
    """
    program, sizes = point.program, point.constraint_spreads
    constants, residuals = abs(program.row_constants), point.residuals[: program.row_count]
    rows = np.flatnonzero(
        (residuals > TERMINATION.relative_factor * feas_tol * constants) & (constants > 0)
    )
    if rows.size and (residuals[rows] <= feas_tol).any():
        changes = point.changes(np.append(0, point.scales))[program.rows][rows]
        sizes = sizes.copy()
        sizes[rows] = np.minimum(sizes[rows], constants[rows] + changes)
    return sizes


def _is_far_off(point: Point, limit: float) -> bool:
    largest = point.program.largest_weight * abs(point.columns).max()
    return not point.is_finite or point.violation > limit + TERMINATION.coarsest_rounding * largest


def is_feasible(point: Point, feas_tol: float) -> bool:
    if point.violation == 0:
        return True
    return not _is_far_off(point, feas_tol) and bool(
        (point.residuals <= tolerances(point, feas_tol)).all()
    )


def is_nearly_feasible(point: Point, feas_tol: float) -> bool:
    return not _is_far_off(point, TERMINATION.nearly_feasible * feas_tol) and bool(
        (point.residuals <= TERMINATION.nearly_feasible * tolerances(point, feas_tol)).all()
    )
