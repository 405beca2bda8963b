"""Counts what a model will cost in memory while it is read, before any of it is allocated."""

from dataclasses import dataclass

from dccp_ext import machine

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

    def spend(self, byte_count: int) -> None:
        self.spent += byte_count
        if self.spent > machine.SURELY_FREE:
            if self.allowed is None:
                self.allowed = min(machine.free_bytes(), MOST_BYTES)
            if self.spent > self.allowed:
                raise TooLarge(self.spent, self.allowed)
