"""The default method's penalties: one for each constraint, led by its multiplier.

They are measured in natural units, the objective's spread over the constraint's, so that scaling
either changes nothing.
"""

import numpy as np

from dccp_ext.arrays import Array
from dccp_ext.methods.settings import DEFAULT
from dccp_ext.program.point import Point
from dccp_ext.subproblem.duals import pressures
from dccp_ext.termination.incumbent import Iterate


def _natural(point: Point) -> Array:
    return point.objective_spread / point.constraint_spreads


class RowPenalties:
    def __init__(self, start: Iterate, first_penalty: float) -> None:
        self.keeps_convex_sides = True
        # A row only has to outweigh the objective's pull on its own few variables.
        share = max(start.point.program.objective_variable_count, 1) ** -0.5
        self.values = DEFAULT.first_penalty * first_penalty * share * _natural(start.point)
        self._floor = self.values
        if start.multipliers is not None:
            self.values = np.maximum(self.values, DEFAULT.headroom * self._pressures(start))

    def _pressures(self, iterate: Iterate) -> Array:
        """What the multipliers ask of the penalties: nothing, on a side that is enforced."""
        assert iterate.multipliers is not None
        program = iterate.point.program
        pressure, count = pressures(iterate.point, iterate.multipliers), program.row_count
        side = program.constraints.convex_side[:count] * self.keeps_convex_sides
        pressure[:count] *= side * iterate.multipliers[program.rows] <= 0
        return pressure

    def are_at_cap(self, iterate: Iterate, used: Array) -> Array:
        return self._pressures(iterate) >= DEFAULT.at_cap * used

    def are_high(self, point: Point) -> Array:
        return self.values > DEFAULT.high_penalty * _natural(point)

    def scale(self, factor: float) -> None:
        self.values, self._floor = self.values * factor, self._floor * factor

    def calibrate(self, start: Point, first: Iterate, used: Array, any_capped: bool) -> None:
        """Lower the penalties if the first step shows that they were not low after all."""
        if any_capped:
            self.scale(min(1.0, first.point.objective_spread / start.objective_spread))
        else:
            needed = (self._pressures(first) / used).max(initial=0)
            self.scale(float(np.clip(DEFAULT.ample_share * needed, 1e-3, 1)))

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
            least = np.where(
                is_equality,
                np.maximum(self.values / DEFAULT.fall, DEFAULT.least_penalty * natural),
                least,
            )
        grown = growth * self.values
        wanted = np.where(
            is_short, grown, np.minimum(DEFAULT.headroom * self._pressures(current), grown)
        )
        self.values = np.minimum(np.maximum(least, wanted), DEFAULT.greatest_penalty * natural)
