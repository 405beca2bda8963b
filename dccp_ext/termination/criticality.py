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
from dccp_ext.matvec import add_transposed_product, finite, largest, transposed_product
from dccp_ext.program.point import Point
from dccp_ext.termination.settings import TERMINATION


@dataclass(frozen=True)
class Certificate:
    multipliers: Array
    """The Lagrangian's weight on each of the program's terms."""
    stationarity: float


def certify(point: Point, weights: Array, gap: float = 0.0, enough: float = 0.0) -> Certificate:
    """``weights`` are the Lagrangian's on all terms, as `Point.pulled_back` gives them.

    ``gap`` is how far the subgradients in them are from being exact, in the objective's units.
    What rounding could explain is taken off the residual, unless that is within ``enough`` anyway.
    """
    program, box, weights = point.program, point.program.box, weights.copy()
    gradient = transposed_product(program.matrix, weights)[program.variables]
    below, above, at_bound = point.x - box.lower, box.upper - point.x, TERMINATION.at_bound
    for room, rows in ((below, box.lower_row), (above, box.upper_row)):
        # The bounds' multipliers take up what they can of the gradient.
        held = ((abs(room) <= at_bound * point.scales) & (rows >= 0)).nonzero()[0]
        if held.size:
            terms = program.rows.start + rows[held]
            factor = program.facts.sole_weight[terms]
            least = np.where(program.constraints.is_equality[rows[held]], -np.inf, -weights[terms])
            change = np.maximum(-gradient[held] / factor, least)
            weights[terms] += change
            gradient[held] += change * factor
    gradient[program.integers] = 0
    if not point.is_finite:
        return Certificate(weights, np.inf)

    slope, whole = objective_scale(point), gap_size(point)
    cancelling = transposed_product(program.absolute, abs(weights))[program.variables]
    # An origin is a guess, which must not make the test easier.
    magnitudes = np.maximum(point.magnitudes, np.minimum(abs(point.x), box.upper - box.lower))
    room = np.maximum(np.where(gradient > 0, below, above), at_bound * point.scales)
    reach = np.where(box.lower < box.upper, np.minimum(magnitudes, room), 0)
    allowed = np.maximum(TERMINATION.cancellation * cancelling * reach, min(whole, slope))
    reach /= np.minimum(allowed, max(slope, whole))
    slackness = max(_slackness(point, weights), gap)
    residual = max(largest(abs(gradient) * reach), slackness / whole)
    if residual > enough:
        roundings, excess = point.roundings, abs(gradient) - _gradient_rounding(point, weights)
        slackness = max(_slackness(point, weights, roundings), gap) - roundings[program.objective]
        residual = max(largest(excess * reach), slackness / whole)
    return Certificate(weights, float(residual))


def _slackness(point: Point, weights: Array, roundings: Array | None = None) -> float:
    program, terms, rows = point.program, point.terms, point.program.rows
    roundings = np.zeros(terms.size) if roundings is None else roundings
    total = abs(weights[rows]).dot(np.maximum(abs(terms[rows]) - roundings[rows], 0))
    for each in program.cones:
        own = weights[each.terms]
        products = abs((own * terms[each.terms]).sum(axis=1))
        total += np.maximum(products - (abs(own) * roundings[each.terms]).sum(axis=1), 0).sum()
    return float(total)


def _gradient_rounding(point: Point, weights: Array) -> Array:
    """How much each entry of the gradient changes when the terms move by their rounding."""
    program, slopes, probe = point.program, point.tangents.term_slopes, TERMINATION.probe
    of_columns = transposed_product(program.matrix, weights)
    errors, of_terms = np.zeros(point.columns.size), point.ROUNDING * abs(weights)
    probes, turns = point.terms + probe * point.roundings, np.zeros(point.terms.size)
    for level in reversed(program.levels):
        for batch in level.batches:
            if not (kernel := batch.kernel).kinked or isinstance(kernel, Norm2):
                turn = kernel.slope(batch.args(probes)) - kernel.slope(batch.args(point.terms))
                if kernel.kinked:
                    turn[abs(turn) > 1 / probe] = 0
                turns[batch.terms] = turn.ravel()
        own = of_terms[level.terms]
        if level.batches:
            own += errors[level.nodes] * abs(slopes[level.terms])
            own += abs(of_columns[level.nodes] * finite(turns[level.terms])) / probe
        add_transposed_product(level.absolute, own, errors)
    return errors[program.variables]


def objective_scale(point: Point) -> float:
    """The largest change in the objective from moving one variable by its scale."""
    if point.program.is_constant[point.program.objective]:
        return 1.0
    spread = point.objective_spread
    return min(max(point.objective_slope, TERMINATION.curvature_share * spread), spread)


def objective_size(point: Point) -> float:
    """What the gain from one variable is set against."""
    return min(gap_size(point), objective_scale(point))


def gap_size(point: Point) -> float:
    """What the constraints' slack is set against: the value, unless a constant inflates it."""
    if point.program.is_constant[point.program.objective]:
        return 1.0
    return size_of(point.objective, point.objective_spread)


def size_of(objective: float, spread: float) -> float:
    return min(max(abs(objective), TERMINATION.near_zero * min(1.0, spread)), spread)
