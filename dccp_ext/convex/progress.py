"""Notices when convex steps are getting nowhere."""

import numpy as np

from dccp_ext.termination.criticality import objective_size
from dccp_ext.termination.incumbent import Iterate

PATIENCE = 4
"""Steps that stand still, or that leave the violation as it was under high penalties."""
STANDSTILL = 1e-10
"""A gain, in the objective's size."""
LEAST_REDUCTION = 0.02
"""The share of the violation that a step must remove to count as progress."""
STAGNATION = 30
"""Steps that bring no news: no new trade of objective for violation, and no halved residual."""
NEW_OBJECTIVE, NEW_VIOLATION = 1e-5, 1.1
"""What makes a trade new: a gain in the objective's size, or a factor in the violation."""


class Progress:
    def __init__(self, feas_tol: float) -> None:
        self._feas_tol = feas_tol
        self._idle = self._since_news = 0
        self._least_infeasibility = self._least_residual = np.inf
        self._visited: list[tuple[float, float]] = []

    @property
    def has_ended(self) -> bool:
        return self._idle >= PATIENCE or self._since_news >= STAGNATION

    def note_step(self, current: Iterate, infeasibility: float) -> None:
        point = current.point
        objective = point.objective + NEW_OBJECTIVE * objective_size(point)
        violation = NEW_VIOLATION * infeasibility + self._feas_tol
        self._since_news += 1
        if not any(seen <= objective and off <= violation for seen, off in self._visited):
            self._visited.append((point.objective, infeasibility))
            self._since_news = 0
        if current.stationarity < self._least_residual / 2:
            self._least_residual, self._since_news = current.stationarity, 0

    def note_violating(self, infeasibility: float, penalties_are_high: bool) -> None:
        """A step that violated some constraints for want of a higher penalty."""
        if infeasibility < (1 - LEAST_REDUCTION) * self._least_infeasibility:
            self._idle, self._least_infeasibility = 0, infeasibility
        else:
            self._idle += penalties_are_high

    def note_unhindered(self, current: Iterate, gain: float) -> None:
        self._least_infeasibility = np.inf
        is_still = abs(gain) < STANDSTILL * objective_size(current.point)
        self._idle = self._idle + 1 if is_still else 0
