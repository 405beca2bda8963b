"""Tells minima from critical points that may be saddles or maxima."""

import numpy as np

from dccp_ext.kernels.base import Domain
from dccp_ext.kernels.indefinite import Product
from dccp_ext.methods.lead import is_small
from dccp_ext.newton.method import Newton
from dccp_ext.newton.sides import pressures_on
from dccp_ext.program.point import Point
from dccp_ext.verdict.standings import Iterate

FLAT = 1e-5
"""A curvature, in the variables' and the objective's scales."""
VANISHING = 1e-4
NUDGE = 1e-2


def is_minimum(newton: Newton, iterate: Iterate) -> bool:
    """Whether second derivatives vouch for a critical point.

    Flat directions are harmless, as of a symmetry, unless a slope vanishes as that of x y z does
    at zero. Large models have such slopes as a rule, so there they raise no doubt.
    """
    program = iterate.point.program
    if program.integers.size == program.variable_count or _is_vertex(iterate.point):
        return True
    if is_small(program) and _has_vanishing_slope(iterate):
        return newton.is_definite(iterate, -FLAT)
    return newton.is_definite(iterate, FLAT)


def _is_vertex(point: Point) -> bool:
    """Whether the equalities and the roots at zero, which pull like walls, leave no direction."""
    program, conditions = point.program, point.program.conditions
    if not program.is_steep:
        return False
    spreads, is_raised, held = point.tangents.term_spreads, pressures_on(program)[1], 0
    for batch in program.batches:
        if Domain.STEEP in batch.domain:
            is_at_zero = batch.args(point.terms) <= VANISHING * batch.args(spreads)
            held += int((is_at_zero.any(axis=1) & is_raised[batch.columns]).sum())
    return held > 0 and bool(held + conditions.is_equality.sum() >= program.variable_count)


def _has_vanishing_slope(iterate: Iterate) -> bool:
    point, tangents = iterate.point, iterate.point.tangents
    assert iterate.multipliers is not None
    weights = point.program.transposed @ point.pulled_back(iterate.multipliers)
    for batch in point.program.batches:
        effects = abs(batch.args(tangents.term_slopes)) * batch.args(tangents.term_spreads)
        effect = effects.min(axis=1) if isinstance(batch.kernel, Product) else effects.max(axis=1)
        own = weights[batch.columns]
        is_linearised = own < 0 if batch.kernel.convex else own != 0
        if (is_linearised & (effect <= VANISHING * tangents.column_sizes[batch.columns])).any():
            return True
    return False


def nudged(point: Point, random: np.random.Generator, size: float = NUDGE) -> Point:
    """A point a little way off, inside the bounds."""
    program, shift = point.program, size * point.scales * random.standard_normal(point.x.size)
    is_blocked = (point.x + shift < program.box.lower) | (point.x + shift > program.box.upper)
    return Point(program, program.clipped(point.x + np.where(is_blocked, -shift, shift)))
