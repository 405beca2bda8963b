"""A smooth form with its derivatives and its linear system, which are set up once."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dccp_ext.arrays import Array, joined
from dccp_ext.kernels.hessians import Hessians
from dccp_ext.newton.form.smooth_form import SmoothForm
from dccp_ext.newton.kkt.jacobian import Jacobian
from dccp_ext.newton.kkt.system import System

CURVED_BOUNDARY = 0.9
"""Nearer to a curved boundary, a slack would have no room left to slide along it."""


@dataclass(frozen=True)
class Scales:
    """The sizes against which steps, residuals and the barrier are measured."""

    unknowns: Array
    arguments: Array
    outputs: Array
    """The same for all the entries of one cone."""
    objective: float
    shares: Array
    """How much of a shift of the Hessian each unknown takes."""

    def change_from(self, other: "Scales") -> float:
        """The largest factor between two scales of the objective or of an unknown."""
        ratios = np.append(self.unknowns / other.unknowns, self.objective / other.objective)
        return float(max(ratios.max(), 1 / ratios.min()))


@dataclass(frozen=True)
class State:
    unknowns: Array
    terms: Array
    slacks: Array
    """Strictly inside the cones, and in the end equal to their outputs."""
    duals: Array
    multipliers: Array
    """Those of the equalities."""


@dataclass(frozen=True)
class Goal:
    """Minimise ``weights @ outputs + pull @ (unknowns - centre)^2 / 2``."""

    weights: Array
    pull: Array | None = None
    centre: Array | float = 0.0


class Space:
    def __init__(self, form: SmoothForm, earlier: "Space | None" = None) -> None:
        """Takes over from ``earlier`` whatever would come out the same."""
        self.form = form
        self.jacobian: Jacobian
        self._system: System | None = None
        if earlier is None or form.outline != earlier.form.outline:
            self.jacobian = Jacobian(form)
            return
        is_same = form.has_coefficients_of(earlier.form)
        self.jacobian = earlier.jacobian if is_same else Jacobian(form)
        if is_same or self.jacobian.has_pattern_of(earlier.jacobian):
            self._system = earlier._system

    def system(self, hessians: list[Hessians]) -> System:
        self._system = self._system or System(self.form, self.jacobian, hessians)
        return self._system

    @cached_property
    def identity(self) -> Array:
        """The identity of each cone, end to end."""
        tiles = [
            np.tile(each.identity, (each.rows.stop - each.rows.start) // each.size)
            for each in self.form.barriers
        ]
        return joined(tiles, float)

    @cached_property
    def degree(self) -> float:
        """The duality gap on the central path, over the barrier's weight."""
        return max(float(self.identity.sum()), 1.0)

    def inverse(self, points: Array) -> Array:
        return joined([each.inverse(each.of(points)).ravel() for each in self.form.barriers], float)

    def is_inside(self, terms: Array) -> bool:
        """Whether the outputs lie strictly inside their cones."""
        outputs = terms[self.form.outputs][self.form.coned]
        return all((each.least(each.of(outputs)) > 0).all() for each in self.form.barriers)

    def barrier(self, slacks: Array) -> float:
        return sum(each.value(each.of(slacks)) for each in self.form.barriers)

    def largest_product(self, slacks: Array, duals: Array) -> float:
        """The largest duality gap in one cone, over its degree."""
        products = slacks * duals
        own = (
            each.of(products).sum(axis=1).max(initial=0) / each.degree
            for each in self.form.barriers
        )
        return float(max(own, default=0.0))

    def longest_share(self, points: Array, steps: Array, boundary: float) -> float:
        """The share of the steps, at most one, that goes this part of the way to the boundary."""
        own = [
            each.shrinkage(each.of(points), each.of(steps))
            / (boundary if each.size == 1 else min(boundary, CURVED_BOUNDARY))
            for each in self.form.barriers
        ]
        return 1 / max([1.0, *own])
