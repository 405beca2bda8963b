"""The tunable numbers of the conic interior method."""

from dataclasses import dataclass


@dataclass(frozen=True)
class InteriorSettings:
    # Which programs it takes.
    fewest_entries: int = 10_000
    """With fewer, NumPy's calls cost more than Clarabel's whole iteration."""
    short: float = 2.0
    """Entries in the mean row of a program that is nearly separable."""
    fewest_pairs: float = 2e5
    """Of entries that share a row, in any other program."""
    crowding: float = 2.0
    """The factor fills in if the much-used variables each meet the root of so many times their
    number."""
    sample: int = 16
    """Of those variables, to estimate that."""

    # The steps.
    tolerance: float = 1e-8
    finest_gap: float = 1e-10
    most_iterations: int = 80
    patience: int = 15
    """Iterations that may fail to halve the error. An empty or unbounded program ends so."""
    to_boundary: float = 0.98
    """The share of the way to a cone's boundary that a step may go."""
    inaccurate: float = 1e3
    """Times the tolerances: a point that is still of use when the steps stall."""
    first_slack: float = 0.25
    """How far inside its cone a slack starts."""
    first_dual: float = 2.0
    """Times its row's share of the costs. A dual falls more readily than it grows."""

    # The KKT system.
    regularisation: float = 1e-10
    """Of both signs, which lets the pivots come in any order."""
    relative_regularisation: float = 1e-13
    """Of a dense factor's diagonal, which is singular to rounding at a degenerate vertex."""
    most_regularisation: float = 1e-4
    """The first is raised a hundredfold when rounding breaks a factorisation."""
    most_refinements: int = 4
    refined_share: float = 0.1
    """A step's error is refined to this share of the residual that it is to remove."""

    # The plan of a factorisation. Work is in nanoseconds of a typical core.
    long: int = 32
    """Entries. A longer row or column may belong to a dense block."""
    dense_share: float = 0.1
    """A block so full is quicker through BLAS."""
    fewer_rows: float = 0.8
    """With rows for less than this share of its columns, it is the rows that are factored."""
    most_neighbours: int = 48
    """Of an unknown that is eliminated entry by entry."""
    least_share: float = 0.05
    """Of the unknowns: a round of elimination that takes fewer is not worth its calls."""
    stage_work: float = 5e4
    """The calls of one round."""
    pair_work: float = 4.0
    """One product in a round."""
    sparse_work: float = 1.0
    """One in QDLDL."""
    dense_work: float = 0.06
    """One in LAPACK."""
    entry_work: float = 30.0
    """What each row and entry adds to an iteration, besides the factorisation."""


INTERIOR = InteriorSettings()
