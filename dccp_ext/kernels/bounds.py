"""Convex bounds on how far linear combinations of nodes move from the current point."""

from dataclasses import dataclass

import numpy as np

from dccp_ext.arrays import Array
from dccp_ext.conic.builder import Builder
from dccp_ext.conic.form import Form


@dataclass(frozen=True)
class Bounds:
    """Bounds on the change in a program's *terms*, its linear combinations of nodes.

    The builder has two sources per term: one bounds its rise and one its fall. Both are zero
    at the current point, and for an affine term they are exact.
    """

    builder: Builder
    first_source: int
    affine: Array
    values: Array
    spreads: Array
    """How much each term moves when the variables move by their own size."""

    def above(self, terms: Array, weights: Array | float) -> Form:
        """A convex upper bound on ``weights * change``, entry by entry."""
        weights = np.zeros(terms.shape) + weights
        return Form.of(self.first_source + terms + self.affine.size * (weights < 0), abs(weights))

    def value(self, terms: Array) -> Form:
        """The terms themselves, if affine."""
        return self.above(terms, 1.0) + self.values[terms]

    def magnitude(self, terms: Array, weights: Array) -> Form:
        """Something whose square bounds that of ``sum(weights * change)`` over the last axis."""
        rise = self.above(terms, weights).sum()
        curved = ~self.affine[terms].all(axis=-1)
        if not curved.any():
            return rise
        terms, weights = terms[curved], weights[curved]
        bound = self.builder.fresh((abs(weights) * self.spreads[terms]).sum(axis=-1))
        self.builder.nonneg(bound - rise[curved])
        self.builder.nonneg(bound - self.above(terms, -weights).sum())
        return rise.replaced(curved, bound)

    def enclosure(self, terms: Array) -> tuple[Form, Form]:
        """An affine centre and a radius between which each term is sure to lie."""
        centre, radius = self.value(terms), Form.constant(np.zeros(terms.shape))
        curved = ~self.affine[terms]
        if not curved.any():
            return centre, radius
        terms = terms[curved]
        shift, reach = (self.builder.fresh(self.spreads[terms]) for _ in range(2))
        self.builder.nonneg(reach + shift - self.above(terms, 1.0))
        self.builder.nonneg(reach - shift - self.above(terms, -1.0))
        return centre.replaced(curved, shift + self.values[terms]), radius.replaced(curved, reach)

    def loewner(self, terms: Array, sign: float) -> Form:
        """Affine matrices above (sign 1) or below (-1) symmetric ones, in the semidefinite order.

        The error in the off-diagonal entries is dominated by adding its row sums to the diagonal.
        """
        if self.affine[terms].all():
            return self.value(terms)
        order = terms.shape[-1]
        rows, columns = np.triu_indices(order, 1)
        diagonal = (slice(None), np.arange(order), np.arange(order))
        centre, radius = self.enclosure(terms[:, rows, columns])
        matrices = radii = Form.constant(np.zeros(terms.shape))
        for half in ((slice(None), rows, columns), (slice(None), columns, rows)):
            matrices, radii = matrices.replaced(half, centre), radii.replaced(half, radius)
        change = self.builder.fresh(self.spreads[terms].max(axis=-1))
        self.builder.nonneg(change - self.above(terms[diagonal], sign) - radii.sum())
        return matrices.replaced(diagonal, change * sign + self.values[terms[diagonal]])
