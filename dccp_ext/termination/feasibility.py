"""Whether a point meets its constraints."""

import numpy as np

from dccp_ext.arrays import Array
from dccp_ext.matvec import largest
from dccp_ext.program.point import Point
from dccp_ext.termination.settings import TERMINATION


def tolerances(point: Point, feas_tol: float) -> Array:
    """For each constraint, the residual that it may have: never less than its terms' rounding."""
    return np.maximum(_allowed(point, feas_tol), point.constraint_roundings)


def _allowed(point: Point, feas_tol: float) -> Array:
    relative = np.minimum(1, TERMINATION.relative_factor * _sizes(point, feas_tol))
    return feas_tol * relative / point.program.constraints.strictness


def _sizes(point: Point, feas_tol: float) -> Array:
    """The spreads, but a row that misses much of its constant is judged by its present slopes.

    Far down its tail, an exponential's spread is that of values which it is nowhere near.
    """
    program, sizes = point.program, point.constraint_spreads
    constants, residuals = abs(program.row_constants), point.residuals[: program.row_count]
    is_missed = (residuals > TERMINATION.relative_factor * feas_tol * constants) & (constants > 0)
    if (rows := is_missed.nonzero()[0]).size and (residuals[rows] <= feas_tol).any():
        changes = point.changes(np.append(0, point.scales))[program.rows][rows]
        sizes = sizes.copy()
        sizes[rows] = np.minimum(sizes[rows], constants[rows] + changes)
    return sizes


def _is_within(point: Point, feas_tol: float, factor: float) -> bool:
    """Whether each residual is within so many tolerances. The cheap cases come first."""
    if point.violation == 0 or not point.is_finite:
        return point.is_finite
    if (beyond := point.violation - factor * feas_tol) > 0:
        widest = point.program.largest_weight * largest(abs(point.columns))
        if beyond > TERMINATION.coarsest_rounding * widest:
            return False
    is_over = point.residuals > factor * _allowed(point, feas_tol)
    return not np.count_nonzero(is_over) or not np.count_nonzero(
        is_over & (point.residuals > factor * point.constraint_roundings)
    )


def is_feasible(point: Point, feas_tol: float) -> bool:
    if feas_tol not in point.feasibility:
        point.feasibility[feas_tol] = _is_within(point, feas_tol, 1.0)
    return point.feasibility[feas_tol]


def is_nearly_feasible(point: Point, feas_tol: float) -> bool:
    return is_feasible(point, feas_tol) or _is_within(point, feas_tol, TERMINATION.nearly_feasible)
