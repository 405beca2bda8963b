"""Notices when the default method is getting nowhere."""

import numpy as np

from dccp_ext.iteration.run import Iterate, Run

PATIENCE = 4
STANDSTILL = 1e-10
LEAST_REDUCTION = 0.02
STAGNATION = 25
CIRCLING = 50
NEW_OBJECTIVE = 1e-4
"""In the objective's spread."""


class Progress:
    def __init__(self, run: Run) -> None:
        self._run = run
        self._idle = self._fruitless = self._since_record = 0
        self._least_infeasibility = self._least_objective = self._least_residual = np.inf
        self._visited: list[tuple[float, float]] = []
        self._since_new, self._best_residual = 0, np.inf

    @property
    def has_ended(self) -> bool:
        return (
            max(self._idle, self._fruitless) >= PATIENCE
            or self._since_record >= STAGNATION
            or self._since_new >= CIRCLING
        )

    def note_step(self, current: Iterate, infeasibility: float) -> None:
        """Steps go in circles when earlier points were as good in objective and violation both."""
        point = current.point
        objective = point.objective + NEW_OBJECTIVE * point.objective_spread
        violation = 1.1 * infeasibility + self._run.settings.feas_tol
        self._since_new += 1
        if not any(seen <= objective and off <= violation for seen, off in self._visited):
            self._visited.append((point.objective, infeasibility))
            self._since_new = 0
        if current.stationarity < self._best_residual / 2:
            self._best_residual, self._since_new = current.stationarity, 0

    def note_violating(self, infeasibility: float, penalties_are_high: bool) -> None:
        """A step that violated some conditions for want of a higher penalty."""
        self._idle = 0
        if infeasibility < (1 - LEAST_REDUCTION) * self._least_infeasibility:
            self._fruitless, self._least_infeasibility = 0, infeasibility
        else:
            self._fruitless += penalties_are_high

    def note_unhindered(self, relative_gain: float) -> None:
        self._fruitless, self._least_infeasibility = 0, np.inf
        self._idle = self._idle + 1 if abs(relative_gain) < STANDSTILL else 0

    def note_feasible(self, current: Iterate) -> None:
        """Where no multipliers exist, the steps never stand still and never get anywhere."""
        self._since_record += 1
        if current.point.objective < self._least_objective - self._run.resolution(current.point):
            self._least_objective, self._since_record = current.point.objective, 0
        if current.stationarity < self._least_residual / 2:
            self._least_residual, self._since_record = current.stationarity, 0
