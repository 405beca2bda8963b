"""Variables that come with a start."""

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike


def started(
    start: ArrayLike, lower: ArrayLike | None = None, upper: ArrayLike | None = None
) -> cp.Variable:
    """A variable of the start's shape, at the start's nearest point within the bounds."""
    value = np.clip(np.asarray(start, dtype=float), lower, upper)
    return cp.Variable(value.shape, bounds=[lower, upper], value=value)


def unit_rows(count: int, length: int, random: np.random.Generator) -> cp.Variable:
    start = random.normal(size=(count, length))
    return started(start / np.linalg.norm(start, axis=1, keepdims=True))
