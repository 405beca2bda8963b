"""The tunable numbers of reading a model: walking it, factoring its forms, naming its parts."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ReadingSettings:
    deepest_walk: int = 60
    """Levels of nesting that are left to cvxpy's recursion, which takes several frames for each."""
    most_visits: float = 10.0
    """For each distinct node: how many visits cvxpy's walks may make."""
    most_open_nodes: int = 40
    """Affine atoms at the top of a half of a split, before it is sealed against those walks."""

    # Quadratic forms.
    largest_dense_block: int = 1500
    """A larger block that is sparse and indefinite stays a sum of products."""
    negligible_eigenvalue: float = 1e-13
    """Relative to the largest."""
    wide_range: float = 1e3
    """Rows whose sizes differ by more are equilibrated before their eigenvalues are taken."""

    # Messages.
    longest_name: int = 120
    """In characters."""
    most_nodes_named: int = 60
    """Of a larger expression, only the top is written out."""


READING = ReadingSettings()
