"""The default method: a penalty for each row, led by its multiplier, and Newton to finish."""

import os

import numpy as np

from dccp_ext.arrays import Array
from dccp_ext.methods import newton
from dccp_ext.methods.policy import Policy
from dccp_ext.methods.run import Iterate, Run
from dccp_ext.program.point import SHARPEST_EDGE, Point
from dccp_ext.subproblem.kkt import pressures
from dccp_ext.subproblem.request import Request

E = lambda name, default: float(os.environ.get(name, default))
FIRST_PENALTY = E("THETA", 0.1)
"""In natural units: the objective's spread over the row's."""
GROWTH = E("GROWTH", 2.0)
STALLED_GROWTH = 10.0
LEAST_PENALTY = E("LEAST", 1e-4)
GREATEST_PENALTY = 1e7
PROXIMAL = E("PROX", 1e-6)
FIRST_EDGE = E("EDGE", 0.03)
AT_CAP = 0.95
STALL = 1e-3
STANDSTILL = 1e-10
PATIENCE = 4


class Recipe(Policy):
    name = "dc"

    def __init__(self, run: Run, start: Iterate, boldness: float = 1.0) -> None:
        """A start with multipliers is being refined; otherwise ``boldness`` scales the penalties."""
        super().__init__(run)
        point = start.point
        self._penalties = FIRST_PENALTY * boldness * self._natural(point)
        self._edge = FIRST_EDGE
        if start.multipliers is not None:
            self._penalties = np.maximum(self._penalties, 2 * pressures(point, start.multipliers))
            self._edge = SHARPEST_EDGE
        if run.program.is_convex or not run.program.is_steep:
            self._edge = SHARPEST_EDGE
        self._may_use_newton = run.settings.polish and newton.applies_to(run.program)
        self._newton_wait = 0 if start.multipliers is not None else int(E("WAIT", 1))
        self._newton_pause = 1
        self._idle = 0

    @staticmethod
    def _natural(point: Point) -> Array:
        return np.asarray(point.objective_spread / point.condition_spreads)

    def request(self, centre: Point) -> Request:
        program = centre.program
        proximal: Array | float = 0.0
        if not (program.is_convex or program.integers.size):
            proximal = PROXIMAL * centre.objective_spread / centre.scales**2
        return Request(self.enforcing(self._penalties, centre), proximal, edge=self._edge)

    def raise_penalties(self) -> bool:
        self._raises = getattr(self, "_raises", 0) + 1
        self._penalties = self._penalties * STALLED_GROWTH
        return self._raises % 7 != 0

    def _is_capped(self, iterate: Iterate, request: Request) -> Array:
        """Which conditions are violated because their penalty is too low."""
        assert iterate.multipliers is not None
        point = iterate.point
        is_violated = point.residuals > point.tolerances(self.run.settings.feas_tol)
        return is_violated & (pressures(point, iterate.multipliers) >= AT_CAP * request.penalties)

    def improve(self, previous: Iterate, trial: Iterate, request: Request) -> Iterate:
        if not self._may_use_newton or self._is_capped(trial, request).any():
            return trial
        is_critical = self.run.is_critical(trial)
        if is_critical and self.run.program.is_convex:
            return trial
        self._newton_wait -= 1
        if self._newton_wait >= 0 and not is_critical:
            return trial
        refined = newton.Newton(self.run, trial, request.penalties).refine()
        if refined is None or (is_critical and not self.run.is_critical(refined)):
            self._newton_wait, self._newton_pause = self._newton_pause, 2 * self._newton_pause
            return trial
        before, middle, after = (
            self.merit(each.point, request) for each in (previous, trial, refined)
        )
        if middle - after < 0.5 * (before - middle) and not self.run.is_critical(refined):
            self._newton_wait, self._newton_pause = self._newton_pause, self._newton_pause + 1
        return refined

    def update(self, previous: Iterate, current: Iterate, request: Request) -> bool:
        assert current.multipliers is not None
        point, conditions = current.point, self.run.program.conditions
        gain = (
            self.merit(previous.point, request) - self.merit(point, request)
        ) / point.objective_spread
        natural, pressure = self._natural(point), pressures(point, current.multipliers)
        is_capped = self._is_capped(current, request)
        priced_excess = np.where(is_capped, self._penalties * point.excess, 0).sum()
        has_stalled = abs(gain) * point.objective_spread < STALL * priced_excess
        grown = self._penalties * (STALLED_GROWTH if has_stalled else GROWTH)
        # Along an equality a step is about slope / penalty long, so those come down again.
        floor = np.where(
            conditions.is_equality,
            np.maximum(self._penalties / 4, LEAST_PENALTY * natural),
            self._penalties,
        )
        followed = np.maximum(floor, np.minimum(2 * pressure, grown))
        self._penalties = np.minimum(
            np.where(is_capped, grown, followed), GREATEST_PENALTY * natural
        )
        was_blunt, self._edge = (
            self._edge > SHARPEST_EDGE,
            max(self._edge * E("EDGERATE", 0.1), SHARPEST_EDGE),
        )

        can_grow = (is_capped & (self._penalties < GREATEST_PENALTY * natural)).any()
        if is_capped.any():
            is_idle = has_stalled and not can_grow
        else:
            is_idle = abs(gain) < STANDSTILL and not was_blunt
        self._idle = self._idle + 1 if is_idle else 0
        return self._idle >= PATIENCE
