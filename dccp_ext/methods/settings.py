"""The tunable numbers of the default method."""

from dataclasses import dataclass


@dataclass(frozen=True)
class DefaultSettings:
    # Which kind of step leads, and for how long.
    small: int = 50
    """Up to so many variables, and `small_entries` coefficients, any step takes milliseconds."""
    small_entries: int = 5000
    choices: float = 0.5
    """For each variable: the obstacles, discrete values or kinks of a combinatorial model."""
    crowded: float = 2.0
    """The same for nonconvex inequalities."""
    vanishing: float = 1e-4
    """In spreads: an argument or a slope that counts as zero."""
    leading_share: float = 0.6
    """Of ``max_iter``: what Newton steps may use before the convex ones get their turn."""
    finishing_steps: int = 60
    """Newton steps from a settled point. More seldom get there."""
    sharpening_steps: int = 8
    """The same from a critical point."""
    settled_changes: int = 4
    """The active set has settled once so few constraints change, or `settled_share` of them."""
    settled_share: float = 0.01

    # Penalty parameters, in natural units: the objective's spread over the constraint's.
    first_penalty: float = 0.02
    """Low, so that the first steps solve something like a relaxation."""
    nearby_penalty: float = 1e3
    """Times the first: steps then stay near a feasible point."""
    least_penalty: float = 1e-4
    high_penalty: float = 1e2
    """A violation that survives this is likely to stay."""
    greatest_penalty: float = 1e7
    ample_share: float = 0.03
    """Penalties that the first step found ample fall to this share of what it needed."""
    at_cap: float = 0.95
    """A multiplier this near its penalty is at it, but for the inaccuracy of a solver."""
    headroom: float = 2.0
    """A penalty is exact only above its multiplier, which is itself still changing."""
    growth: float = 2.0
    """Of a penalty that is too low: slow, so that the point has time to find its way."""
    stalled_growth: float = 10.0
    """The same once the gain is below `stall` times the penalties being paid."""
    stall: float = 1e-3
    fall: float = 4.0
    """Of an equality's penalty, in a step in which none is too low."""
    most_raises: int = 7
    """Within one step. If these do not hold it, the penalties are not the cause."""

    # The subproblem.
    funnel: float = 10.0
    """In the constraints' spreads at the start: violations beyond this may not double in a step."""
    reach: float = 30.0
    """In spreads. A tangent says little of a larger violation, which would also swamp its row."""
    proximal: float = 1e-6
    """In natural units. It keeps a subproblem bounded, and is too weak to shorten a step."""
    first_edge: float = 0.03
    """An infinite slope is blunted at first, or whatever touched zero would stay there."""
    edge_rate: float = 0.1
    """The factor by which it is sharpened at each step."""
    least_move: float = 0.01
    """Of the largest move. It keeps a product's split from freezing a factor for good."""
    roughest: float = 1e-3
    """The widest gap of a subproblem's solution, in the objective's spread."""
    rough_share: float = 0.1
    """A subproblem is solved to this share of the last gain, and of one variable's part in it."""

    # Stalling.
    patience: int = 30
    """Convex steps that make no progress."""
    new_objective: float = 1e-5
    """A gain that counts as progress, in the objective's size."""
    standstill: float = 1e-10
    """A gain that counts as none."""
    wandering: float = 1e-7
    """In the objective's spread: a step that gains less only drifts."""
    least_reduction: float = 0.02
    """The share of the violation that a step under high penalties must remove."""


DEFAULT = DefaultSettings()
