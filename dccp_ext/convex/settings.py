"""The tunable numbers of the convex steps."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ConvexSettings:
    # One step.
    most_retries: int = 80
    """Enough for every remedy, and for a policy to halve the step many times."""
    most_attempts: int = 60
    """At one subproblem: each doubles a Lipschitz constant, or brings in more rows."""
    long_step: float = 1e2
    """In the variables' scales. A step this long may be on its way to infinity."""
    safe_radius: float = 10.0
    """In scales: the first trust region, once a subproblem is unbounded or has failed."""
    wary_steps: int = 8
    """So many keep that region after a solver failed without it, as it would fail again."""
    snap: float = 1e-9
    """In scales: a solver's error, within which a variable is taken to be on an edge."""
    uphill: float = 1e-4
    """In the objective's spread: a larger loss is more than a solver's inaccuracy."""
    nearly_done: float = 30.0
    """An interior-point solution is only as accurate as the square root of its gap, so within
    this factor of the tolerance the solver is asked for more digits."""
    slow_reduction: float = 0.8
    """A step that leaves this share of the penalties being paid, and gains less, is slow."""
    off_an_edge: tuple[float, ...] = (1 - 1e-10, 1 - 1e-8, 1 - 1e-6, 1 - 1e-4)
    """Shares of a step to try, if rounding put it just outside a domain."""
    off_a_pole: tuple[float, ...] = (0.99, 0.9, 0.5, 0.1, 1e-2, 1e-4)
    """The same if it overflowed."""
    lipschitz_growth: float = 2.0
    """Of a constant that a step has shown to be too small."""
    rounding: float = 1e-12
    """Relative to the values. A Lipschitz bound that fails by less still holds."""

    # Counting work.
    nanosecond: float = 0.3
    solve_work: float = 2e6
    """Roughly what the smallest step costs."""
    entry_work: float = 50.0
    """What each entry of its subproblem adds to building it."""
    iteration_work: float = 80.0
    """And to an iteration of a sparse solver."""
    usual_iterations: int = 25
    """For a solver that does not tell."""

    # Screening rows.
    rows_per_variable: float = 2.0
    """Kept in a subproblem. At a regular solution no more are active than there are variables."""
    fewest_rows: int = 100
    """So few cost a solver less than a second solve would."""
    sufficient_decrease: float = 0.3
    """The share of its gain that a step must keep once the rows left out are counted."""
    crowd: int = 50
    """Variables, and rows for each, from which the rows jam before the point is in order."""

    # Repairing a start.
    margin: float = 0.05
    """In spreads: how far inside its domain a start is put, to keep it off infinite slopes."""
    margin_penalty: float = 1e3
    """For each spread. High enough to be met where it can be, but a margin may not fit."""
    most_repairs: int = 12
    """Each gets past one more level of nested domains, or tries a narrower margin."""
    weak_pull: float = 0.2
    """Towards the draw, so that an extreme point exists where the constraints are unbounded."""
    depth: float = 0.3
    """How many spreads inside the cones a deep point lies."""
    shrink: float = 0.1
    """How much of a draw a deep point keeps."""


CONVEX = ConvexSettings()
