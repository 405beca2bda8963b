"""Counts what a model will cost in memory while it is read, before any of it is allocated."""

from dataclasses import dataclass, replace

import numpy as np

from dccp_ext import machine
from dccp_ext.arrays import Array, Sparse, entries_of, entry_rows

# Measured peaks of whole solves, rounded down, so that a model that would fit is not refused.
ENTRY_BYTES = 16
"""An entry of a subexpression, which may only be moved about."""
TERM_BYTES = 150
"""A term of a sum."""
ARGUMENT_BYTES = 600
"""An argument of a kernel; a product of two variables has two."""
MOST_BYTES = 16e9
"""A model larger than this would take hours for each step, whatever the machine."""


class TooLarge(MemoryError):
    row = 0
    """Of a product, the longest."""
    owner: int | None = None
    """The number of the constraint that has that row; -1 for the objective."""

    def __init__(self, needed: float, allowed: float) -> None:
        limit = "the limit is" if allowed == MOST_BYTES else "there is free memory for"
        super().__init__(
            f"with it the model would take at least {needed / 1e9:,.1f} GB, "
            f"and {limit} {allowed / 1e9:.1f} GB"
        )


@dataclass(slots=True)
class Budget:
    spent: int = 0
    allowed: float | None = None

    def check(self, byte_count: int) -> None:
        """Raise if so much more could not be spent."""
        replace(self).spend(byte_count)

    def spend(self, byte_count: int) -> None:
        self.spent += byte_count
        if self.spent > machine.SURELY_FREE:
            if self.allowed is None:
                self.allowed = min(machine.free_bytes(), MOST_BYTES)
            if self.spent > self.allowed:
                raise TooLarge(self.spent, self.allowed)


def product_lengths(left: Sparse, right: Sparse) -> Array:
    """At most how many entries each row of ``left @ right`` has."""
    terms = np.bincount(entry_rows(left), np.diff(right.indptr)[left.indices])
    reached = right.indices[entries_of(right, np.flatnonzero(np.bincount(left.indices)))[0]]
    return np.asarray(np.minimum(terms, np.count_nonzero(np.bincount(reached))))


def check_product(left: Sparse, right: Sparse) -> None:
    """Sums of sums can have several times the terms that were recorded."""
    if TERM_BYTES * np.diff(right.indptr)[left.indices].sum(dtype=float) <= machine.SURELY_FREE:
        return
    lengths = product_lengths(left, right)
    try:
        Budget().spend(TERM_BYTES * int(lengths.sum()))
    except TooLarge as error:
        error.row = int(lengths.argmax())
        raise
