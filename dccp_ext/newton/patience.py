"""Notices when Newton steps are getting nowhere."""

import numpy as np

PATIENCE = 25
"""Steps in which no measure of progress reaches a new low."""
NEW_LOW = 0.9
"""The share of its least value so far that a residual or the barrier's weight must get below."""


class Patience:
    def __init__(self) -> None:
        self._lows, self._objective, self._idle = np.full(3, np.inf), np.inf, 0

    def lasts(self, errors: tuple[float, float, float], objective: float, noise: float) -> bool:
        """Notes a step. A gain in the objective counts if it exceeds ``noise``."""
        is_lower, has_gained = errors < NEW_LOW * self._lows, objective < self._objective - noise
        self._lows = np.where(is_lower, errors, self._lows)
        self._objective = objective if has_gained else self._objective
        self._idle = 0 if has_gained or is_lower.any() else self._idle + 1
        return self._idle <= PATIENCE
