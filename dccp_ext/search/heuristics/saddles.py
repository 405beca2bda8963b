"""Leaves critical points that may be saddles or maxima."""

import numpy as np

from dccp_ext.kernels.indefinite import Product
from dccp_ext.methods.default import DefaultMethod
from dccp_ext.methods.lead import is_small, is_vertex
from dccp_ext.methods.settings import DEFAULT
from dccp_ext.newton.method import is_definite
from dccp_ext.program.point import Point
from dccp_ext.search.scheduler import Scheduler
from dccp_ext.search.settings import SEARCH
from dccp_ext.termination.incumbent import Iterate


def leave_saddles(scheduler: Scheduler) -> None:
    """A critical point may be a saddle or a maximum.

    1. Stop if the Hessian is definite along the active constraints.
    2. Solve from a random point nearby, and repeat while that gains.
    """
    for _ in range(SEARCH.most_repeats):
        incumbent = scheduler.incumbent
        if (critical := incumbent.critical) is None or _is_minimum(critical):
            return
        beside = Iterate(nudged(critical.point, scheduler.random), critical.multipliers)
        if not beside.point.is_inside:
            return
        end = scheduler.solve(beside, DefaultMethod(scheduler.newton_leads)).iterate.point
        if not (incumbent.is_feasible(end) and incumbent.is_better(end, critical.point)):
            return


def _is_minimum(iterate: Iterate) -> bool:
    """Whether second derivatives vouch for a critical point.

    Flat directions are harmless, as of a symmetry, unless a slope vanishes as that of x y z does
    at zero. Large models have such slopes as a rule, so there they raise no doubt.
    """
    program = iterate.point.program
    if program.integers.size == program.variable_count or is_vertex(iterate.point):
        return True
    if is_small(program) and _has_vanishing_slope(iterate):
        return is_definite(iterate, -SEARCH.flat)
    return is_definite(iterate, SEARCH.flat)


def _has_vanishing_slope(iterate: Iterate) -> bool:
    point, tangents = iterate.point, iterate.point.tangents
    assert iterate.multipliers is not None
    weights = point.program.transposed @ point.pulled_back(iterate.multipliers)
    for batch in point.program.batches:
        effects = abs(batch.args(tangents.term_slopes)) * batch.args(tangents.term_spreads)
        effect = effects.min(axis=1) if isinstance(batch.kernel, Product) else effects.max(axis=1)
        own = weights[batch.columns]
        is_linearised = own < 0 if batch.kernel.convex else own != 0
        if (
            is_linearised & (effect <= DEFAULT.vanishing * tangents.column_sizes[batch.columns])
        ).any():
            return True
    return False


def nudged(point: Point, random: np.random.Generator, size: float = SEARCH.nudge) -> Point:
    """A point a little way off, inside the bounds."""
    program, shift = point.program, size * point.scales * random.standard_normal(point.x.size)
    is_blocked = (point.x + shift < program.box.lower) | (point.x + shift > program.box.upper)
    return Point(program, program.clipped(point.x + np.where(is_blocked, -shift, shift)))
