"""The tunable numbers of the termination tests. The user's own are ``tol`` and ``feas_tol``."""

from dataclasses import dataclass


@dataclass(frozen=True)
class TerminationSettings:
    # Feasibility.
    relative_factor: float = 100.0
    """A row of tiny numbers meets any absolute tolerance, so it must also hold within this many
    tolerances of its own spread."""
    nearly_feasible: float = 10.0
    """In tolerances."""
    coarsest_rounding: float = 1e-11
    """Relative to the largest product in a program. A larger violation needs no closer look."""

    # Stationarity.
    at_bound: float = 1e-8
    """In scales: a solver's error, within which a bound counts as active."""
    curvature_share: float = 1e-2
    """Where the objective's slope vanishes, this share of its spread stands in for it."""
    near_zero: float = 1e-3
    """An objective's value counts as at least this, or this share of a spread below one."""
    cancellation: float = 1e-3
    """A gradient's entry may also be set against this share of the terms that cancel in it."""
    probe: float = 1e3
    """In roundings: far enough for a difference of slopes to show, and near enough to be linear."""
    nearly_critical: float = 1e-2
    """The stationarity that ``optimal_inaccurate`` promises."""

    # Comparing two points.
    clear_gain: float = 1e-3
    """At a degenerate constraint, a violation within tolerance can buy its square root."""
    multiplier_margin: float = 2.0
    """Multipliers tell what a violation buys only to first order."""
    same_point: float = 1e-3
    """In scales: the distance within which two points count as one."""
    same_basin: float = 1e-2
    """In scales: steps this near to a known minimum, at a like objective, will end there."""

    # Stalling.
    new_violation: float = 1.1
    """The factor by which a violation must be lower to count as progress."""
    idle_patience: int = 4
    """Steps in a row that stand still."""

    # Divergence.
    far_away: float = 1e20
    """In the scales of the start. Solvers commonly take this for infinity."""
    overflowing: float = 1e150
    """The square of a larger value overflows."""
    lowest_objective: float = -1e100
    """Far beyond any real model, and still far from overflow."""
    undiminished: float = 0.98
    """Each like approach to a pole or to infinity gains a logarithm the same amount, and a root
    ever less. Gains that keep this share do not fade."""
    beside_pole: float = 1e-12
    """The share of its way within which a point counts as stopped by rounding."""
    pole_gain: float = 1e-6
    """A gain below this share of the objective may be rounding."""


TERMINATION = TerminationSettings()
