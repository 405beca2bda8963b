"""How nearly a point and multipliers satisfy the program's own first-order conditions.

A short step proves nothing: under a large penalty, every step along a curved equality is short.
"""

from dataclasses import dataclass

import numpy as np

from dccp_ext.arrays import Array
from dccp_ext.conic.cones import Cone, eigenvalues
from dccp_ext.kernels.base import Domain
from dccp_ext.program.point import Point
from dccp_ext.subproblem.model import Subproblem, Weights

AT_BOUND = 1e-8
AT_EDGE = 1e-8
# Where the objective's slope vanishes, its curvature sets the scale.
CURVATURE_SHARE = 1e-2


@dataclass(frozen=True)
class Certificate:
    multipliers: Array
    """The Lagrangian's weight on each of the program's terms."""
    stationarity: float


def backpropagate(point: Point, multipliers: Array) -> Array:
    """The weight of each column in the Lagrangian: for the variables, its gradient."""
    program, slopes = point.program, point.tangents.term_slopes
    columns, terms = np.zeros(point.columns.size), multipliers.copy()
    for level in reversed(program.levels):
        for batch in level.batches:
            terms[batch.terms] = (columns[batch.columns, None] * batch.args(slopes)).ravel()
        columns += level.transposed @ terms[level.terms]
    return columns


def _gradient_with_model_subgradients(point: Point, model: Subproblem, weights: Weights) -> Array:
    """Where a convex node was kept, the solver's duals know which subgradient applies."""
    program, slopes = point.program, point.tangents.term_slopes
    columns, terms = np.zeros(point.columns.size), weights.terms.copy()
    for level in reversed(program.levels):
        for batch in level.batches:
            weight, slope = columns[batch.columns, None], batch.args(slopes)
            if batch.kernel.convex:
                rise, fall = weights.rises[batch.columns, None], weights.falls[batch.columns, None]
                model_slope = batch.args(model.tangents.term_slopes)
                if Domain.STEEP in batch.domain:
                    # On the edge the slope is infinite, and holds the point if the model's does.
                    near = AT_EDGE * batch.args(point.tangents.term_spreads)
                    slope = np.where(batch.args(point.terms) <= near, model_slope, slope)
                kept = batch.args(weights.terms) + fall * model_slope
                terms[batch.terms] = (kept + (weight - rise) * slope).ravel()
            else:
                terms[batch.terms] = (weight * slope).ravel()
        columns += level.transposed @ terms[level.terms]
    return columns[program.variables]


def certify_step(point: Point, model: Subproblem, weights: Weights) -> Certificate:
    gradient = _gradient_with_model_subgradients(point, model, weights)
    return certify(point, weights.terms, gradient)


def certify(point: Point, multipliers: Array, gradient: Array) -> Certificate:
    """``gradient`` is the Lagrangian's. The bounds' multipliers take up what they can of it."""
    program, box = point.program, point.program.box
    multipliers, gradient = multipliers.copy(), gradient.copy()
    for limit, rows in ((box.lower, box.lower_row), (box.upper, box.upper_row)):
        held = np.flatnonzero(abs(point.x - limit) <= AT_BOUND * point.scales)
        terms = program.rows.start + rows[held]
        weight = program.facts.sole_weight[terms]
        least = np.where(program.conditions.is_equality[rows[held]], -np.inf, -multipliers[terms])
        change = np.maximum(-gradient[held] / weight, least)
        multipliers[terms] += change
        gradient[held] += change * weight
    gradient[program.integers] = 0

    rows = multipliers[program.rows]
    slackness = abs(rows * point.terms[program.rows]).max(initial=0)
    for each in program.cones:
        products = (multipliers[each.terms] * point.terms[each.terms]).sum(axis=1)
        slackness = max(slackness, abs(products).max(initial=0))
    residual = max(abs(gradient * point.magnitudes).max(initial=0), slackness)
    return Certificate(multipliers, float(residual / objective_scale(point)))


def objective_gradient(point: Point) -> Array:
    unit = np.zeros(point.terms.size)
    unit[point.program.objective] = 1
    return backpropagate(point, unit)[point.program.variables]


def objective_scale(point: Point) -> float:
    """The largest change in the objective from moving one variable by its scale."""
    program = point.program
    if program.is_constant[program.objective]:
        return 1.0
    slope = abs(objective_gradient(point) * point.scales).max(initial=0)
    spread = point.objective_spread
    return float(np.clip(slope, CURVATURE_SHARE * spread, spread))


def pressures(point: Point, multipliers: Array) -> Array:
    """For each condition, the least penalty at which its multiplier could be had."""
    program = point.program
    result = np.zeros(program.conditions.count)
    result[: program.row_count] = abs(multipliers[program.rows])
    for each in program.cones:
        if each.cone in (Cone.SOC, Cone.PSD):
            largest = eigenvalues(each.cone, -multipliers[each.terms])[:, -1]
            result[each.conditions] = largest / 2 if each.cone is Cone.SOC else largest
    return result
