"""Nesterov and Todd's scaling W of a slack s and a dual z, for many cones at once.

``W z`` and ``s / W`` are one point. The formulas are in Vandenberghe, "The CVXOPT linear and
quadratic cone program solvers".
"""

import numpy as np

from dccp_ext.arrays import Array

NOTHING = np.zeros(0)


class Orthant:
    def start(self, values: Array, depth: float, loads: Array) -> tuple[Array, Array]:
        """A slack near the values but so deep inside, and a dual as large as the loads."""
        return np.maximum(values, 0) + depth, loads

    def scale(self, slack: Array, dual: Array) -> tuple[Array, Array, Array]:
        """``W W`` as a diagonal, and vectors whose outer products are added and subtracted."""
        self._slack, self._dual, self._squared = slack, dual, slack / dual
        return self._squared, NOTHING, NOTHING

    def squared(self, vector: Array) -> Array:
        return self._squared * vector

    def shrinkage(self, slack_step: Array, dual_step: Array) -> float:
        """The inverse of the longest step that keeps both in the cones."""
        return -min((slack_step / self._slack).min(), (dual_step / self._dual).min())

    def correction(self, slack_step: Array, dual_step: Array, barrier: float) -> Array:
        """What the slack's step needs for the central path, beyond a step that aims at zero."""
        return (barrier - slack_step * dual_step) / self._dual


class SecondOrder:
    def __init__(self, sizes: Array) -> None:
        self._heads = np.cumsum(sizes) - sizes
        self._cones = np.arange(sizes.size).repeat(sizes)
        self._identity = np.zeros(self._cones.size)
        self._identity[self._heads] = 1
        self._mirror, self._tails = 2 * self._identity - 1, 1 - self._identity

    def _sums(self, vector: Array) -> Array:
        return np.bincount(self._cones, vector)

    def _radii(self, vector: Array) -> Array:
        return np.sqrt(self._sums(vector * vector * self._tails))

    def _sizes_of(self, vector: Array) -> Array:
        """The geometric means of the eigenvalues."""
        heights, radii = vector[self._heads], self._radii(vector)
        return np.sqrt((heights - radii) * (heights + radii))

    def start(self, values: Array, depth: float, loads: Array) -> tuple[Array, Array]:
        lack = np.maximum(self._radii(values) - values[self._heads], 0) + depth
        load = np.maximum.reduceat(loads, self._heads)
        return values + self._identity * lack[self._cones], self._identity * load[self._cones]

    def scale(self, slack: Array, dual: Array) -> tuple[Array, Array, Array]:
        cones, heads = self._cones, self._heads
        of_slack, of_dual = self._sizes_of(slack), self._sizes_of(dual)
        self._slack, self._dual = slack / of_slack[cones], dual / of_dual[cones]
        self._lengths, self._product = (of_slack, of_dual), of_slack * of_dual
        twice_middle = np.sqrt(2 + 2 * self._sums(self._slack * self._dual))
        self._point = (self._slack + self._mirror * self._dual) / twice_middle[cones]
        ratio = of_slack / of_dual
        self._ratio, self._stretch = ratio[cones], np.sqrt(ratio)[cones]
        self._lifted = self._point + self._identity
        self._lift = self._lifted[heads]
        self._scaled = self._stretch * self._rotated(dual)
        # The eigenvalues of W W are the ratio, and that times and over the square of `largest`.
        radii = self._radii(self._point)
        largest = self._point[heads] + radii
        axis = self._point * self._tails / np.maximum(radii, np.finfo(float).tiny)[cones]
        more, less = np.sqrt(ratio * radii * largest), np.sqrt(ratio * radii / largest)
        return (
            self._ratio,
            (self._identity + axis) * more[cones],
            (self._identity - axis) * less[cones],
        )

    def _rotated(self, vector: Array) -> Array:
        """By the hyperbolic rotation in W."""
        along = self._sums(self._lifted * vector) / self._lift
        return self._lifted * along[self._cones] - self._mirror * vector

    def squared(self, vector: Array) -> Array:
        along = 2 * self._sums(self._point * vector)
        return self._ratio * (self._point * along[self._cones] - self._mirror * vector)

    def shrinkage(self, slack_step: Array, dual_step: Array) -> float:
        most = -np.inf
        for unit, length, step in zip(
            (self._slack, self._dual), self._lengths, (slack_step, dual_step), strict=True
        ):
            mirrored = self._mirror * step
            along, own = self._sums(unit * mirrored), self._sums(step * mirrored)
            most = max(most, ((np.sqrt(np.maximum(along * along - own, 0)) - along) / length).max())
        return most

    def correction(self, slack_step: Array, dual_step: Array, barrier: float) -> Array:
        cones, heads, scaled = self._cones, self._heads, self._scaled
        left, right = (
            self._mirror * self._rotated(self._mirror * slack_step),
            self._rotated(dual_step),
        )
        target = -(left[heads][cones] * right + right[heads][cones] * left)
        target[heads] = barrier - self._sums(left * right)
        height = self._sums(self._mirror * scaled * target) / self._product
        quotient = (target - height[cones] * scaled) / scaled[heads][cones]
        quotient[heads] = height
        return self._stretch * self._rotated(quotient)
