"""The barriers of the three symmetric cones. Each object holds many cones of one size."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dccp_ext.arrays import Array
from dccp_ext.conic.cones import Cone, eigenvalues, matrix_order, triangle, unpack
from dccp_ext.kernels.hessians import DenseHessians, Hessians, SparseHessians


@dataclass(frozen=True)
class Barrier(ABC):
    """Its methods take a row for each cone."""

    rows: slice
    size: int

    def of(self, vector: Array) -> Array:
        return vector[self.rows].reshape(-1, self.size)

    @cached_property
    def identity(self) -> Array:
        return np.eye(1, self.size)[0]

    @cached_property
    def degree(self) -> float:
        return float(self.identity.sum())

    @abstractmethod
    def least(self, points: Array) -> Array:
        """The least eigenvalue of each point."""

    @abstractmethod
    def mapped(self, points: Array, function: Callable[[Array], Array]) -> Array:
        """The points with a function applied to their eigenvalues."""

    @abstractmethod
    def value(self, slacks: Array) -> float:
        """The sum of the barriers, whose gradient is minus the `inverse`."""

    @abstractmethod
    def scaling(self, slacks: Array, duals: Array) -> Hessians:
        """Nesterov and Todd's stand-in for the barrier's Hessian, which maps slacks to duals."""

    @abstractmethod
    def shrinkage(self, points: Array, steps: Array) -> float:
        """The inverse of the share of the steps at which some point leaves its cone."""

    def inverse(self, points: Array) -> Array:
        return self.mapped(points, np.reciprocal)

    def scaled(self, scaling: Hessians, steps: Array) -> Array:
        return scaling.along(steps[:, None])[:, 0]


class Orthant(Barrier):
    def mapped(self, points: Array, function: Callable[[Array], Array]) -> Array:
        return function(points)

    def least(self, points: Array) -> Array:
        return points[:, 0]

    def value(self, slacks: Array) -> float:
        return -float(np.log(slacks).sum())

    def scaling(self, slacks: Array, duals: Array) -> Hessians:
        return SparseHessians(duals / slacks)

    def scaled(self, scaling: Hessians, steps: Array) -> Array:
        assert isinstance(scaling, SparseHessians)
        return scaling.entries * steps

    def shrinkage(self, points: Array, steps: Array) -> float:
        return -float((steps / points).min(initial=0))


class SecondOrder(Barrier):
    @property
    def _signs(self) -> Array:
        return 2 * self.identity - 1

    @staticmethod
    def _determinant(points: Array) -> Array:
        radius = np.linalg.norm(points[:, 1:], axis=1, keepdims=True)
        return (points[:, :1] - radius) * (points[:, :1] + radius)

    def mapped(self, points: Array, function: Callable[[Array], Array]) -> Array:
        radius = np.linalg.norm(points[:, 1:], axis=1, keepdims=True)
        low, high = function(points[:, :1] - radius), function(points[:, :1] + radius)
        axis = points[:, 1:] / np.where(radius > 0, radius, 1)
        return np.hstack([high + low, (high - low) * axis]) / 2

    def least(self, points: Array) -> Array:
        return eigenvalues(Cone.SOC, points)[:, 0]

    def inverse(self, points: Array) -> Array:
        return points * self._signs / self._determinant(points)

    def value(self, slacks: Array) -> float:
        return -float(np.log(self._determinant(slacks)).sum()) / 2

    def scaling(self, slacks: Array, duals: Array) -> Hessians:
        of_slacks, of_duals = np.sqrt(self._determinant(slacks)), np.sqrt(self._determinant(duals))
        slacks, duals, ratio = slacks / of_slacks, duals / of_duals, of_duals / of_slacks
        length = np.sqrt(2 + 2 * (slacks * duals).sum(axis=1, keepdims=True))
        middle = (duals + slacks * self._signs) / length
        return SparseHessians(-ratio * self._signs, direction=middle, weight=2 * ratio[:, 0])

    def scaled(self, scaling: Hessians, steps: Array) -> Array:
        assert isinstance(scaling, SparseHessians)
        assert scaling.direction is not None and scaling.weight is not None
        reach = scaling.weight * (scaling.direction * steps).sum(axis=1)
        return scaling.entries * steps + reach[:, None] * scaling.direction

    def shrinkage(self, points: Array, steps: Array) -> float:
        # The least eigenvalue of the step, after the rotation that takes the point to the axis.
        size = np.sqrt(self._determinant(points))
        points, steps = points / size, steps / size
        height = (points * self._signs * steps).sum(axis=1, keepdims=True)
        rest = steps[:, 1:] - (height + steps[:, :1]) / (points[:, :1] + 1) * points[:, 1:]
        return float((np.linalg.norm(rest, axis=1) - height[:, 0]).max(initial=0))


class Semidefinite(Barrier):
    @cached_property
    def identity(self) -> Array:
        return self._packed(np.eye(matrix_order(self.size)))

    def _packed(self, matrices: Array) -> Array:
        rows, columns, weights = triangle(order := matrices.shape[-1])
        entries = matrices.reshape(*matrices.shape[:-2], order**2)
        return entries.take(rows * order + columns, axis=-1) * weights

    def mapped(self, points: Array, function: Callable[[Array], Array]) -> Array:
        spectrum, vectors = np.linalg.eigh(unpack(points))
        return self._packed(vectors * function(spectrum)[:, None] @ vectors.mT)

    def least(self, points: Array) -> Array:
        return eigenvalues(Cone.PSD, points)[:, 0]

    def value(self, slacks: Array) -> float:
        return -float(np.log(np.linalg.eigvalsh(unpack(slacks))).sum())

    def scaling(self, slacks: Array, duals: Array) -> Hessians:
        of_slacks, of_duals = np.linalg.cholesky(unpack(slacks)), np.linalg.cholesky(unpack(duals))
        left, spectrum, _ = np.linalg.svd(of_duals.mT @ of_slacks)
        root = of_duals @ left / np.sqrt(spectrum)[:, None]
        middle = (root @ root.mT)[:, None]
        return DenseHessians(lambda steps: self._packed(middle @ unpack(steps) @ middle))

    def shrinkage(self, points: Array, steps: Array) -> float:
        root = np.linalg.inv(np.linalg.cholesky(unpack(points)))
        return -float(np.linalg.eigvalsh(root @ unpack(steps) @ root.mT).min(initial=0))


def soft_plus(values: Array, floor: Array) -> Array:
    """The positive root s of ``s - floor^2 / s = value``."""
    root = np.sqrt(values**2 + 4 * floor**2)
    return np.where(values > 0, (values + root) / 2, 2 * floor**2 / (root + abs(values)))


BARRIERS: dict[Cone, type[Barrier]] = {
    Cone.NONNEG: Orthant,
    Cone.SOC: SecondOrder,
    Cone.PSD: Semidefinite,
}
