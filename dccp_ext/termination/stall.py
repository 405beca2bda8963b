"""Notices when steps of any kind are getting nowhere."""

import math

from dccp_ext.termination.settings import TERMINATION


class StallTest:
    """A step makes progress if no earlier one was as good in both objective and violation, or if
    one of its errors reaches a new low."""

    def __init__(self, patience: int, new_low: float, feas_tol: float) -> None:
        """``new_low`` is the share of its least value so far that an error must get below."""
        self._patience, self._new_low, self._feas_tol = patience, new_low, feas_tol
        self._visited: list[tuple[float, float]] = []
        self._lows: dict[int, float] = {}
        self._since_progress = self._idle = 0

    @property
    def has_stalled(self) -> bool:
        return self._since_progress >= self._patience or self._idle >= TERMINATION.idle_patience

    def note(self, objective: float, noise: float, violation: float, *errors: float) -> None:
        """A gain in the objective counts if it exceeds ``noise``."""
        self._since_progress += 1
        ceiling, widest = objective + noise, TERMINATION.new_violation * violation + self._feas_tol
        if not any(seen <= ceiling and off <= widest for seen, off in self._visited):
            kept = [each for each in self._visited if each[0] < objective or each[1] < violation]
            self._visited, self._since_progress = [*kept, (objective, violation)], 0
        for place, error in enumerate(errors):
            if error < self._new_low * self._lows.get(place, math.inf):
                self._lows[place], self._since_progress = error, 0

    def note_idle(self, is_idle: bool) -> None:
        """Steps that stand still are given less time."""
        self._idle = self._idle + 1 if is_idle else 0
