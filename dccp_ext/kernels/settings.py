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
    at_knot: float = 1e-7
    """In spreads: a point this near to a knot has the subgradients of that knot."""


KERNELS = KernelSettings()
