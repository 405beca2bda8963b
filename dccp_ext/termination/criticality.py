"""How nearly a point and multipliers satisfy the program's own first-order conditions.

The residual is a gain: what the objective could still win, to first order, by moving one variable
or by closing the slack of the constraints. It is set against the objective's own value, so that a
far origin, an idle bound or a heavy term can make the test harder but never easier. A short step
proves nothing: under a large penalty, every step along a curved equality is short.
"""

from dataclasses import dataclass

import numpy as np

from dccp_ext.arrays import Array
from dccp_ext.kernels.vector import Norm2
from dccp_ext.program.point import Point
from dccp_ext.termination.settings import TERMINATION


@dataclass(frozen=True)
class Certificate:
    multipliers: Array
    """The Lagrangian's weight on each of the program's terms."""
    stationarity: float


def certify(point: Point, weights: Array, gap: float = 0.0) -> Certificate:
    """``weights`` are the Lagrangian's on all terms, as `Point.pulled_back` gives them.

    ``gap`` is how far the subgradients in them are from being exact, in the objective's units.
    """
    program, box, weights = point.program, point.program.box, weights.copy()
    gradient = (program.transposed @ weights)[program.variables]
    for limit, rows in ((box.lower, box.lower_row), (box.upper, box.upper_row)):
        # The bounds' multipliers take up what they can of the gradient.
        is_held = abs(point.x - limit) <= TERMINATION.at_bound * point.scales
        held = np.flatnonzero(is_held & (rows >= 0))
        terms = program.rows.start + rows[held]
        factor = program.facts.sole_weight[terms]
        least = np.where(program.constraints.is_equality[rows[held]], -np.inf, -weights[terms])
        change = np.maximum(-gradient[held] / factor, least)
        weights[terms] += change
        gradient[held] += change * factor
    gradient[program.integers] = 0

    slope, size, whole = objective_scale(point), objective_size(point), gap_size(point)
    cancelling = (program.absolute_transposed @ abs(weights))[program.variables]
    excess = np.maximum(abs(gradient) - _gradient_rounding(point, weights), 0)
    room = np.where(gradient > 0, point.x - box.lower, box.upper - point.x)
    # An origin is a guess, which must not make the test easier.
    magnitudes = np.maximum(point.magnitudes, np.minimum(abs(point.x), box.upper - box.lower))
    reach = np.minimum(magnitudes, np.maximum(room, TERMINATION.at_bound * point.scales))
    allowed = np.clip(TERMINATION.cancellation * cancelling * reach, size, max(slope, whole))
    slackness = max(_slackness(point, weights), gap) - point.roundings[program.objective]
    residual = max((excess * reach / allowed).max(initial=0), slackness / whole)
    return Certificate(weights, float(residual) if point.is_finite else np.inf)


def _slackness(point: Point, weights: Array) -> float:
    program, terms, roundings = point.program, point.terms, point.roundings
    rows = program.rows
    total = abs(weights[rows]) @ np.maximum(abs(terms[rows]) - roundings[rows], 0)
    for each in program.cones:
        own = weights[each.terms]
        products = abs((own * terms[each.terms]).sum(axis=1))
        total += np.maximum(products - (abs(own) * roundings[each.terms]).sum(axis=1), 0).sum()
    return float(total)


def _gradient_rounding(point: Point, weights: Array) -> Array:
    """How much each entry of the gradient changes when the terms move by their rounding."""
    program, slopes = point.program, point.tangents.term_slopes
    of_columns = program.transposed @ weights
    errors, of_terms = np.zeros(point.columns.size), point.ROUNDING * abs(weights)
    for level in reversed(program.levels):
        for batch in level.batches:
            args, kernel = batch.args(point.terms), batch.kernel
            own = errors[batch.columns, None] * abs(batch.args(slopes))
            if not kernel.kinked or isinstance(kernel, Norm2):
                slope = kernel.slope(args)
                turn = kernel.slope(args + TERMINATION.probe * batch.args(point.roundings)) - slope
                turn[~np.isfinite(turn) | (kernel.kinked & (abs(turn) > 1 / TERMINATION.probe))] = 0
                own += abs(of_columns[batch.columns, None] * turn) / TERMINATION.probe
            of_terms[batch.terms] += own.ravel()
        errors += level.absolute_transposed @ of_terms[level.terms]
    return errors[program.variables]


def objective_scale(point: Point) -> float:
    """The largest change in the objective from moving one variable by its scale."""
    if point.program.is_constant[point.program.objective]:
        return 1.0
    slope = abs(point.objective_gradient * point.scales).max(initial=0)
    return float(
        np.clip(slope, TERMINATION.curvature_share * point.objective_spread, point.objective_spread)
    )


def objective_size(point: Point) -> float:
    """What the gain from one variable is set against."""
    return min(gap_size(point), objective_scale(point))


def gap_size(point: Point) -> float:
    """What the constraints' slack is set against: the value, unless a constant inflates it."""
    if point.program.is_constant[point.program.objective]:
        return 1.0
    least = TERMINATION.near_zero * min(1.0, point.objective_spread)
    return min(max(abs(point.objective), least), point.objective_spread)
