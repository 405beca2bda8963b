"""Tells a point that rounding stopped just short of a pole, where the objective has no floor."""

import numpy as np

from dccp_ext.program.point import Point
from dccp_ext.termination.settings import TERMINATION

FRACTIONS = (1e-6, 1e-9, 1e-12)
"""Of the way back from the pole."""
ROUNDING = 1e-6
"""A smaller share of the whole gain may be rounding."""


def falls_into_pole(start: Point, end: Point) -> bool:
    """Whether the way from ``start`` leaves the domain at ``end``, with the gains not fading."""
    program, back = end.program, start.x - end.x
    beyond = Point(program, program.clipped(end.x - FRACTIONS[-1] * back))
    if beyond.is_inside and beyond.has_signs_of(end):
        return False
    earlier, later = -np.diff([Point(program, end.x + each * back).objective for each in FRACTIONS])
    is_gain = earlier > ROUNDING * abs(start.objective - end.objective) > 0
    return bool(is_gain and later >= TERMINATION.undiminished * earlier)
