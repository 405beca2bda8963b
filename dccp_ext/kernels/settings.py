"""The tunable numbers of the kernels."""

from dataclasses import dataclass


@dataclass(frozen=True)
class KernelSettings:
    slope_difference: float = 1e-5
    """In spreads: about the cube root of the rounding, which suits a central difference."""
    nearest_to_pole: float = 1e-3
    """One step may shrink a denominator to this fraction of itself, and no further."""
    simple_fraction: int = 8
    """A power is a weighted geometric mean. With weights in eighths or coarser it takes few
    second-order cones, which solvers handle more reliably than a power cone."""
    eigenvalue_rounding: float = 1e-7
    """Eigenvalues this far below zero, relative to the largest, are a solver's rounding."""

    # Lookup tables.
    short_table: int = 24
    """Up to so many kinks, a subproblem has a row for each. Beyond, chords stand for far ones."""
    subgradient_gap: float = 1e-6
    """A line that supports a table this near to its value counts as a tangent."""

    # The user's functions. A scale is an argument's size, or how far it must move to matter.
    remembered: int = 16
    """Points whose values and derivatives are kept."""
    same_point: float = 1e-10
    """In scales: within this, differences are not taken again."""
    short_move: float = 1e-3
    """In scales: after a shorter step the end is near, and differences become central."""
    noisy: float = 1e-11
    """With more relative noise than this, differences are always central."""
    suspect_noise: float = 1e-14
    zoom: float = 1e-3
    closest_zoom: float = 1e-5
    """Above this noise the scales are tried `zoom` times smaller, until they pass the closest."""
    short_central: float = 0.2
    """Of the usual central step, if there is no noise. Its bias would upset the line search."""
    model_reach: float = 1.0
    """In scales, times the root of the noise: where a function's model stands in for it."""
    nan_margin: float = 100.0
    """In such reaches. No model is used nearer to a NaN, as it would not know of that."""
    noise_spacings: tuple[float, ...] = (1e-6, 1e-4, 1e-2)
    """In scales: of the points from which noise is measured, until the function shows in them."""
    misjudged_scale: float = 100.0
    """Differences are taken again if they show that their scale was off by this factor."""
    secant_margin: float = 100.0
    """A secant update needs a step this many times the Jacobian's relative error."""
    secant_angle: float = 1e-3
    """The least cosine between a step and its secant's error, for an update of rank one."""
    stale_hessian: float = 0.3
    """With a ``jac``, a Hessian that misses this share of its change is measured again."""
    outdated_hessian: float = 10.0
    """Times the measured slopes and diagonals: a larger secant Hessian is from elsewhere."""
    most_hessian_entries: float = 1e7
    """Beyond so many, a function's own curvature is left out, as by Gauss and Newton."""
    jac_steps: tuple[float, ...] = (1e-7, 1e-5, 1e-3)
    """In scales. A ``jac`` is wrong if it is outside the differences on both sides at them all."""
    jac_tolerance: float = 1e-3


KERNELS = KernelSettings()
