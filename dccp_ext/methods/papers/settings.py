"""The tunable numbers that the papers leave open, and those of the handover."""

from dataclasses import dataclass


@dataclass(frozen=True)
class PaperSettings:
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


PAPERS = PaperSettings()
