"""The tunable numbers of the tape: what a model costs in memory, and which sums stay whole."""

from dataclasses import dataclass


@dataclass(frozen=True)
class TapeSettings:
    # Measured peaks of whole solves, rounded down, so that a model that would fit is not refused.
    entry_bytes: int = 16
    """An entry of a subexpression, which may only be moved about."""
    term_bytes: int = 150
    """A term of a sum."""
    argument_bytes: int = 600
    """An argument of a kernel; a product of two variables has two."""
    most_bytes: float = 16e9
    """A model larger than this would take hours for each step, whatever the machine."""

    # Sums that are long and much used.
    most_growth: int = 4
    """Multiplying out may make this many times the terms that were written: it saves variables."""
    least_saving: int = 8
    """A sum is kept if its copies would have this many times the terms of it and its uses."""
    few_terms: int = 20_000
    """So many more cost less than any new variable could save."""
    many_terms: float = 5e6
    """A gigabyte. Up to this, copies cost less than twice the variables would in each step."""
    many_uses: float = 1e9
    """Uses are counted by paths, which double at each step of a recurrence."""


TAPE = TapeSettings()
