"""Starting points."""

from dataclasses import dataclass

import numpy as np

from dccp_ext.arrays import Array
from dccp_ext.program.program import Program

WIDE_BOX = 30.0
"""In units. A wider box is a formality, and says little about where the solution is."""


@dataclass(frozen=True)
class Start:
    """What is known of a start before it is drawn."""

    seed: np.random.SeedSequence
    given: Array
    """The entries that are prescribed; NaN elsewhere."""
    sample_box: tuple[Array, Array]
    """The user's ``sample_bounds``; NaN where there are none."""
    kind: str = "random"
    boldness: float = 1.0
    multipliers: Array | None = None


def drawn(
    program: Program, start: Start, random: np.random.Generator, given: Array | None
) -> Array:
    """A random point in the bounds, of the size that the model's numbers suggest."""
    box, units, count = program.box, program.units, program.variable_count
    centre = np.clip(0, box.lower, box.upper)
    reach = units * np.where(np.isfinite(box.upper - box.lower), WIDE_BOX, 2.0)
    lower, upper = np.maximum(box.lower, centre - reach), np.minimum(box.upper, centre + reach)
    is_sampled = ~np.isnan(start.sample_box[0])
    lower, upper = np.where(is_sampled, start.sample_box, (lower, upper))
    x = lower + random.random(count) * (upper - lower)
    if given is not None:
        x = np.where(np.isnan(given), x, given)
    return program.clipped(x)


def _seeded(first: Start, number: int) -> Start:
    seed = np.random.SeedSequence(first.seed.entropy, spawn_key=(number,))
    return Start(seed, np.full(first.given.size, np.nan), first.sample_box)


def exploring(first: Start, number: int) -> Start:
    return _seeded(first, number)


def refining(first: Start, number: int, best: Array | None) -> Start:
    return _seeded(first, number)
