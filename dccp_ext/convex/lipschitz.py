"""Estimates of the smooth kernels' Lipschitz constants, where none were given."""

import numpy as np

from dccp_ext.arrays import Array
from dccp_ext.convex.settings import CONVEX
from dccp_ext.program.point import Point
from dccp_ext.program.program import Batch


def _step(batch: Batch, before: Point, after: Point) -> Array:
    return batch.args(after.terms) - batch.args(before.terms)


def observed_constant(batch: Batch, before: Point, after: Point) -> Array:
    """The least constants with which the bounds at one point hold at the other."""
    step, old, new = _step(batch, before, after), before.columns, after.columns
    linear = (batch.args(before.tangents.term_slopes) * step).sum(axis=1)
    noise = CONVEX.rounding * (abs(old) + abs(new))[batch.columns]
    error = np.maximum(abs(new[batch.columns] - old[batch.columns] - linear) - noise, 0)
    return np.asarray(2 * error / np.maximum(np.square(step).sum(axis=1), 1e-300))


def secant_constant(batch: Batch, before: Point, after: Point) -> Array:
    """Barzilai and Borwein's estimate: the curvature along the last step."""
    step = _step(batch, before, after)
    turn = batch.args(after.tangents.term_slopes) - batch.args(before.tangents.term_slopes)
    return np.asarray((step * turn).sum(axis=1) / np.maximum(np.square(step).sum(axis=1), 1e-300))


class Backtracking:
    """Raises a constant until the step respects it, and lets it sink again afterwards."""

    def __init__(self) -> None:
        self.constants: dict[int, Array] = {}

    def at(self, point: Point) -> dict[int, Array]:
        for batch in point.program.smooth_batches:
            key = batch.columns.start
            if getattr(batch.kernel, "lipschitz", None) is None and key not in self.constants:
                spread = batch.args(point.tangents.term_spreads)
                size = point.tangents.column_sizes[batch.columns]
                self.constants[key] = size / np.square(spread).sum(axis=1)
        return self.constants

    def holds(self, before: Point, after: Point) -> bool:
        held, lower = True, {}
        for batch in before.program.smooth_batches:
            if (constant := self.constants.get(batch.columns.start)) is None:
                continue
            needed = observed_constant(batch, before, after) if after.is_finite else 10 * constant
            held &= bool((needed <= constant).all())
            raised = np.clip(
                needed * CONVEX.lipschitz_growth, CONVEX.lipschitz_growth * constant, 100 * constant
            )
            lower[batch.columns.start] = np.clip(
                CONVEX.lipschitz_growth * needed, constant / CONVEX.lipschitz_growth, constant
            )
            self.constants[batch.columns.start] = np.where(needed > constant, raised, constant)
        if held:  # Eased after a failure, some among many constants would fail each time.
            self.constants.update(lower)
        return held
