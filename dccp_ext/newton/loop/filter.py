"""Which trial points the line search accepts.

Wachter and Biegler, "On the implementation of an interior-point filter line-search algorithm for
large-scale nonlinear programming". The constants are theirs.
"""

import math

VIOLATION_MARGIN, COST_MARGIN, ARMIJO = 1e-5, 1e-8, 1e-8
COST_POWER, VIOLATION_POWER = 2.3, 1.1
LARGEST_VIOLATION, SMALL_VIOLATION = 1e4, 1e-4
"""Relative to the first violation, or to one."""
SAFETY = 0.05
ROUNDING = 1e-14


class Filter:
    """Pairs of violation and cost. A new point must beat each of them in one of the two."""

    def __init__(self, violation: float) -> None:
        self._largest = LARGEST_VIOLATION * max(1.0, violation)
        self._small = SMALL_VIOLATION * max(1.0, violation)
        self.clear()

    def clear(self) -> None:
        self._pairs = [(self._largest, -float("inf"))]

    def add(self, violation: float, cost: float) -> None:
        self._pairs.append(((1 - VIOLATION_MARGIN) * violation, cost - COST_MARGIN * violation))

    def admits(self, violation: float, cost: float) -> bool:
        return all(violation < seen or cost < paid for seen, paid in self._pairs)

    def shortest_step(self, violation: float, slope: float) -> float:
        """A shorter step than this could not be accepted."""
        if slope >= 0:
            return SAFETY * VIOLATION_MARGIN
        least = min(VIOLATION_MARGIN, COST_MARGIN * violation / -slope)
        if violation <= self._small:
            least = min(least, _switching_length(violation, slope))
        return SAFETY * least

    def accepts(
        self, now: tuple[float, float], trial: tuple[float, float], slope: float, length: float
    ) -> bool:
        """``slope`` is the cost's along the whole step, of which ``length`` is tried."""
        (violation, cost), (new_violation, new_cost) = now, trial
        new_cost -= ROUNDING * abs(cost)
        if not self.admits(new_violation, new_cost):
            return False
        is_descent = slope < 0 and length > _switching_length(violation, slope)
        has_descended = new_cost <= cost + ARMIJO * length * slope
        if is_descent and (has_descended or violation <= self._small):
            return has_descended
        if new_violation > (1 - VIOLATION_MARGIN) * violation and (
            new_cost > cost - COST_MARGIN * violation
        ):
            return False
        self.add(violation, cost)
        return True


def _switching_length(violation: float, slope: float) -> float:
    """A longer step of descent has to lower the cost. Logarithms keep it in range."""
    if violation <= 0:
        return 0.0
    return math.exp(min(VIOLATION_POWER * math.log(violation) - COST_POWER * math.log(-slope), 1))
