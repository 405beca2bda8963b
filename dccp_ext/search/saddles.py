"""Tells minima from critical points that may be saddles or maxima."""

import numpy as np

from dccp_ext.arrays import Array
from dccp_ext.kernels.indefinite import Product
from dccp_ext.methods.active_set import (
    ActiveSetModel,
    TooDense,
    active_conditions,
    factor,
    has_curvature_model,
)
from dccp_ext.program.point import Point
from dccp_ext.subproblem.kkt import backpropagate

FLAT = 1e-7
VANISHING = 1e-4
NUDGE = 1e-2


def is_minimum(point: Point, multipliers: Array) -> bool:
    """Whether second derivatives vouch for a critical point."""
    program = point.program
    active = active_conditions(point, multipliers)
    if not has_curvature_model(program) or active[program.row_count :].any():
        return False
    try:
        curvature = ActiveSetModel(point, active[: program.row_count], multipliers).augmented
    except TooDense:
        return False
    # Flat directions are harmless, as of a variable that nothing holds, unless a slope vanishes.
    margin = -FLAT if _has_vanishing_slope(point, multipliers) else FLAT
    return factor(curvature, margin) is not None


def _has_vanishing_slope(point: Point, multipliers: Array) -> bool:
    weights, tangents = backpropagate(point, multipliers), point.tangents
    for batch in point.program.batches:
        effects = abs(batch.args(tangents.term_slopes)) * batch.args(tangents.term_spreads)
        effect = effects.min(axis=1) if isinstance(batch.kernel, Product) else effects.max(axis=1)
        is_linearised = (
            weights[batch.columns] < 0 if batch.kernel.convex else weights[batch.columns] != 0
        )
        if (is_linearised & (effect <= VANISHING * tangents.column_sizes[batch.columns])).any():
            return True
    return False


def nudged(point: Point, random: np.random.Generator, size: float = NUDGE) -> Point:
    """A point a little way off, inside the bounds."""
    program, shift = point.program, size * point.scales * random.standard_normal(point.x.size)
    is_blocked = (point.x + shift < program.box.lower) | (point.x + shift > program.box.upper)
    return Point(program, program.clipped(point.x + np.where(is_blocked, -shift, shift)))
