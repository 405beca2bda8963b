"""The tunable numbers of the derivatives. Sizes are scaled."""

from dataclasses import dataclass


@dataclass(frozen=True)
class SensitivitySettings:
    # Kinks.
    near_kink: float = 1e-3
    """A node this near its kink is held above its epigraph. That does no harm if it is off it."""
    at_kink: float = 1e-7
    """The same for being on it, or on an edge where the slope is infinite."""
    slope_jump: float = 0.05
    """A curved kernel whose slope changes by this share within such a distance has a kink there."""
    idle_weight: float = 1e-6
    """A kink whose multipliers are smaller bears no load."""
    proximal_weight: float = 10.0
    """Holds the convex problem that finds those multipliers near the solution."""

    # Newton steps on the active set, which sharpen the solution.
    first_steps: int = 3
    """If these do not suffice, the interior method first goes on to the `tight` tolerance."""
    tight: float = 1e-10
    most_steps: int = 30
    longest_step: float = 0.03
    farthest: float = 0.5
    """A solution that has to move further was not near a regular one."""
    converged: float = 1e-12
    """The KKT residual that they aim for."""
    usable: float = 1e-7
    """The same, if noise keeps them from it."""
    weak: float = 1e-9
    """A constraint whose slack and multiplier are both smaller is weakly active."""

    # The KKT system.
    regularisations: tuple[tuple[float, float], ...] = (
        (1e-8, 1e-8),
        (1e-6, 1e-7),
        (1e-4, 1e-7),
        (1e-2, 1e-7),
        (1, 1e-7),
        (1e2, 1e-7),
    )
    """Primal and dual, in the order in which they are tried. The solves take them out again."""
    flat: float = 1e-4
    """A Hessian that needs more has a negative curvature."""
    most_products: int = 30
    """In a round of GMRES."""
    narrow_work: float = 2e3
    """For each unknown. A system that takes less to factor may be factored with pivoting too."""
    small: int = 1000
    """So may one with no more unknowns than this."""
    pivoted_regularisation: float = 1e-13
    rounding: float = 1e-14
    """Of a solution's size: the residual that it may leave."""
    most_refinements: int = 8
    accurate: float = 1e-9
    """The residual of a solve, relative to its right side."""
    error: float = 1e-5
    """Nor may that residual be amplified to more than this."""
    most_amplification: float = 1e11
    """A solution that moves so much for a unit force is not isolated."""
    significant: float = 1e-7
    """Of a response's size: a smaller entry is rounding."""
    most_switches: int = 50
    """Of the active set, in search of the one that a direction leads to."""
    longest_row: int = 30
    """The square of a longer sum gets an unknown of its own, so that the Hessian stays sparse."""
    most_dense_entries: float = 5e7
    """In the Hessian of a function of a matrix, or of a semidefinite cone."""

    # Differences.
    first_step: float = 1e-4
    """In a Parameter, relative to its value if that is above one."""
    least_step: float = 1e-11
    """Relative to its value."""
    shrinkage: float = 30.0
    most_shrinkages: int = 12
    straight: float = 1e-4
    """How closely the quotients on the two sides must agree. The estimate's error is its square."""
    function_step: float = 2e-4
    """In the arguments of a user's function."""
    solution_rounding: float = 1e-11
    """The error in a sharpened solution."""
    sole: float = 1e-6
    """How closely a value must follow one entry of a Parameter to depend on it alone."""
    fewest_grouped: int = 5
    """Fewer entries of a Parameter are moved one by one."""


SENSITIVITY = SensitivitySettings()
