"""Tells minima from critical points that may be saddles or maxima."""

import numpy as np

from dccp_ext.kernels.indefinite import Product
from dccp_ext.methods.lead import VANISHING, is_small, is_vertex
from dccp_ext.newton.method import Newton
from dccp_ext.program.point import Point
from dccp_ext.termination.incumbent import Iterate

FLAT = 1e-5
"""A curvature, in the variables' and the objective's scales."""
NUDGE = 1e-2


def is_minimum(newton: Newton, iterate: Iterate) -> bool:
    """Whether second derivatives vouch for a critical point.

    Flat directions are harmless, as of a symmetry, unless a slope vanishes as that of x y z does
    at zero. Large models have such slopes as a rule, so there they raise no doubt.
    """
    program = iterate.point.program
    if program.integers.size == program.variable_count or is_vertex(iterate.point):
        return True
    if is_small(program) and _has_vanishing_slope(iterate):
        return newton.is_definite(iterate, -FLAT)
    return newton.is_definite(iterate, FLAT)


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
