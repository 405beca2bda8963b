"""How hard the checks look, and how much they forgive."""

from dataclasses import dataclass


@dataclass(frozen=True)
class CheckSettings:
    tolerance: float = 1e-6
    """On plain arithmetic, relative to the values."""
    solver_slack: float = 100.0
    """A conic solver's error, as a multiple of that."""
    reaches: tuple[float, ...] = (2.0, 1.0, 1.0, 0.5, 0.2, 0.05)
    """Of the points around the centre."""
    most_draws: int = 50
    """For a centre inside the domain."""
    largest_value: float = 1e6
    """Beyond this, a point says more about rounding than about a rule."""
    largest_operand: float = 3.0
    """A random expression is scaled down to this before the next atom takes it."""
    probes: int = 24
    """Points at which a subgradient inequality is tried."""
    difference_step: float = 1e-6


CHECKS = CheckSettings()
