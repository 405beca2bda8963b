"""The tunable numbers that the papers leave open, and those of the handover."""

from dataclasses import dataclass


@dataclass(frozen=True)
class PaperSettings:
    # The papers' steps.
    runaway_growth: float = 10.0
    """Of a penalty parameter when a subproblem is unbounded, and of a Lipschitz constant that
    `most_backtracks` did not make large enough."""
    most_backtracks: int = 30
    """Subproblems at one point, each with the constants raised by the user's factor."""
    longest_search: int = 60
    """Trials in one line search, by which the step has changed by more than rounding can show."""
    settled: float = 0.1
    """Times ``tol``: a smaller change in the penalised objective counts as none."""
    rounding: float = 1e-3
    """Times ``feas_tol``: how far a line search may overstep an enforced constraint."""

    # The handover.
    least_steps: int = 10
    """A paper's method takes so many, whatever they cost."""
    most_work: float = 1.5e9
    """Some five seconds of subproblems."""
    step_share: float = 0.5
    """Of ``max_iter``. The rest is kept for the polish in any case."""
    time_reserve: float = 0.2
    """So is this share of ``time_limit``."""
    patience: int = 20
    """Steps without progress."""
    least_gain: float = 1e-2
    """Of the objective's size: a gain that counts as progress."""
    new_low: float = 0.7
    """The same for the inverse of the penalty parameter, as a share of its least value."""


PAPERS = PaperSettings()
