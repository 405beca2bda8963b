"""The default method's penalties: one for each constraint, led by its multiplier.

They are measured in natural units, the objective's spread over the constraint's, so that scaling
either changes nothing.
"""

import numpy as np

from dccp_ext.arrays import Array
from dccp_ext.program.point import Point
from dccp_ext.subproblem.duals import pressures
from dccp_ext.termination.incumbent import Iterate

FIRST = 0.02
"""Low, so that the first steps solve something like a relaxation."""
LEAST, HIGH, GREATEST = 1e-4, 1e2, 1e7
"""In natural units. A violation that survives a high penalty is likely to stay."""
SHARE_OF_FIRST_MULTIPLIERS = 0.03
"""Penalties that the first step found ample fall to this share of what it needed."""
AT_CAP = 0.95
"""A multiplier this near its penalty is at it, but for the inaccuracy of a solver."""
HEADROOM = 2.0
"""A penalty is exact only above its multiplier, which is itself still changing."""
FALL = 4.0
"""Of an equality's penalty, in a step in which none is too low."""


def _natural(point: Point) -> Array:
    return point.objective_spread / point.constraint_spreads


class RowPenalties:
    def __init__(self, start: Iterate, first_penalty: float) -> None:
        self.keeps_convex_sides = True
        # A row only has to outweigh the objective's pull on its own few variables.
        share = max(start.point.program.objective_variable_count, 1) ** -0.5
        self.values = FIRST * first_penalty * share * _natural(start.point)
        self._floor = self.values
        if start.multipliers is not None:
            self.values = np.maximum(self.values, HEADROOM * self._pressures(start))

    def _pressures(self, iterate: Iterate) -> Array:
        """What the multipliers ask of the penalties: nothing, on a side that is enforced."""
        assert iterate.multipliers is not None
        program = iterate.point.program
        pressure, count = pressures(iterate.point, iterate.multipliers), program.row_count
        side = program.constraints.convex_side[:count] * self.keeps_convex_sides
        pressure[:count] *= side * iterate.multipliers[program.rows] <= 0
        return pressure

    def are_at_cap(self, iterate: Iterate, used: Array) -> Array:
        return self._pressures(iterate) >= AT_CAP * used

    def are_high(self, point: Point) -> Array:
        return self.values > HIGH * _natural(point)

    def scale(self, factor: float) -> None:
        self.values, self._floor = self.values * factor, self._floor * factor

    def calibrate(self, start: Point, first: Iterate, used: Array, any_capped: bool) -> None:
        """Lower the penalties if the first step shows that they were not low after all."""
        if any_capped:
            self.scale(min(1.0, first.point.objective_spread / start.objective_spread))
        else:
            needed = (self._pressures(first) / used).max(initial=0)
            self.scale(float(np.clip(SHARE_OF_FIRST_MULTIPLIERS * needed, 1e-3, 1)))

    def follow(self, current: Iterate, is_short: Array, growth: float) -> None:
        """Raise those that are too low, and keep the rest a little above their multipliers."""
        natural, is_equality = (
            _natural(current.point),
            current.point.program.constraints.is_equality,
        )
        if (is_short & ~is_equality).any():
            # Otherwise each inequality that the point runs into would start from the bottom.
            self._floor = self._floor * growth
        least = np.maximum(self.values, np.where(is_equality, 0, self._floor))
        if not is_short.any():
            # Along an equality a step is about slope / penalty long, so those come down again.
            least = np.where(is_equality, np.maximum(self.values / FALL, LEAST * natural), least)
        grown = growth * self.values
        wanted = np.where(is_short, grown, np.minimum(HEADROOM * self._pressures(current), grown))
        self.values = np.minimum(np.maximum(least, wanted), GREATEST * natural)
