"""Tells iterates that are running off to infinity."""

import numpy as np

from dccp_ext.program.point import Point
from dccp_ext.termination.settings import TERMINATION

FRACTIONS = (1e-6, 1e-3)
"""Of the way out. Each thousandfold stretch gains a logarithm the same amount."""


def has_run_off(start: Point, point: Point) -> bool:
    """Whether the variables, the objective or the value of some atom have passed the horizon."""
    program = point.program
    horizon = TERMINATION.far_away * np.maximum(start.scales, program.units)
    if (
        abs(point.x - program.origins) > horizon
    ).any() or point.objective < TERMINATION.lowest_objective:
        return True
    is_overflowing = abs(start.columns).max() < TERMINATION.overflowing < abs(point.columns).max()
    return bool(is_overflowing and point.objective < start.objective)


def keeps_gaining(start: Point, end: Point) -> bool:
    """Whether the gains on the way do not fade, as they do towards a floor that is never met."""
    if np.isfinite(end.program.facts.lower[end.program.objective]):
        return False
    way = end.x - start.x
    values = [Point(end.program, start.x + each * way).objective for each in FRACTIONS]
    earlier, later = -np.diff([*values, end.objective])
    return bool(later > 0 and not later < TERMINATION.undiminished * earlier)
