"""Tells a point that rounding stopped just short of a pole, where the objective has no floor."""

import numpy as np

from dccp_ext.arrays import Array
from dccp_ext.program.point import Point
from dccp_ext.termination.settings import TERMINATION


def falls_into_pole(start: Point, end: Point) -> bool:
    """Whether the domain stops at ``end``, and the gains on the way there do not fade.

    The way is that from the start, or else that down the objective's gradient, which a pole rules
    from near by: a warm start may have begun beside it.
    """
    if not any(batch.has_edge for batch in end.program.batches):
        return False
    back = start.x - end.x
    uphill = end.objective_gradient * end.magnitudes
    if not uphill.any():  # So near a pole, the slope itself may be lost to rounding.
        uphill = back / end.magnitudes
    uphill = end.magnitudes * uphill / abs(uphill).max(initial=0)
    return _falls_along(back, end) or _falls_along(uphill, end)


def _falls_along(back: Array, end: Point) -> bool:
    program, length = end.program, np.linalg.norm(back / end.magnitudes)
    # The step beyond must be long enough to show in the variables' digits.
    digits = end.ROUNDING * np.linalg.norm((back != 0) * end.x / end.magnitudes) / length
    least = max(TERMINATION.beside_pole, 4 * digits)
    if not least < TERMINATION.beside_pole**0.5:
        return False
    beyond = Point(program, program.clipped(end.x - least * back))
    if beyond.is_inside and beyond.has_signs_of(end):
        return False
    values = [Point(program, end.x + least * each * back).objective for each in (1e6, 1e4, 1e2)]
    earlier, later = -np.diff(values)
    is_gain = earlier > TERMINATION.pole_gain * abs(values[0])
    return bool(is_gain and later >= TERMINATION.undiminished * earlier)
