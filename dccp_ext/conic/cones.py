"""The standard cones, and the layout of a vector that lies in one."""

import math
from enum import IntEnum
from functools import lru_cache

import numpy as np

from dccp_ext.arrays import Array


class Cone(IntEnum):
    """The cones, in the order of a conic program's rows."""

    ZERO = 0
    NONNEG = 1
    SOC = 2
    PSD = 3
    EXP = 4
    POW = 5


@lru_cache(maxsize=64)
def triangle(order: int) -> tuple[Array, Array, Array]:
    """Rows, columns and weights that pack a symmetric matrix and keep its inner product."""
    rows, columns = np.triu_indices(order)
    return rows, columns, np.where(rows == columns, 1.0, math.sqrt(2))


def matrix_order(packed_size: int) -> int:
    """The side of the symmetric matrix that packs into so many entries."""
    return (math.isqrt(8 * packed_size + 1) - 1) // 2


@lru_cache(maxsize=64)
def packed_positions(order: int) -> Array:
    """For each entry of a symmetric matrix, where it stands when packed."""
    rows, columns, _ = triangle(order)
    positions = np.empty((order, order), dtype=np.intp)
    positions[rows, columns] = positions[columns, rows] = np.arange(rows.size)
    return positions


def unpack(packed: Array) -> Array:
    """Symmetric matrices from their packed form along the last axis."""
    order = matrix_order(packed.shape[-1])
    return (packed / triangle(order)[2]).take(packed_positions(order), axis=-1)


def eigenvalues(cone: Cone, vectors: Array) -> Array:
    """The spectrum of each row in a second-order or semidefinite cone: in it iff nonnegative."""
    if cone is Cone.PSD:
        return np.linalg.eigvalsh(unpack(vectors))
    radius = np.linalg.norm(vectors[:, 1:], axis=1)
    return np.column_stack([vectors[:, 0] - radius, vectors[:, 0] + radius])


def shortfall(cone: Cone, vectors: Array, exponents: Array) -> Array:
    """How far each row is outside its cone (never less than cvxpy's measure); negative inside."""
    if cone in (Cone.SOC, Cone.PSD):
        return -eigenvalues(cone, vectors)[:, 0]
    x, y, z = vectors.T
    if cone is Cone.POW:
        return _power_shortfall(x, y, z, exponents)
    with np.errstate(all="ignore"):
        raise_z = np.where(y > 0, y * np.exp(x / y) - z, np.inf)
        lower_x = np.where((y > 0) & (z > 0), x - y * np.log(z / y), np.inf)
    to_face = np.maximum(x, 0) + np.abs(y) + np.maximum(-z, 0)
    return np.minimum(np.minimum(raise_z, lower_x), to_face)


def _power_shortfall(x: Array, y: Array, z: Array, exponents: Array) -> Array:
    outside = np.maximum(-x, 0) + np.maximum(-y, 0)
    x, y, z = np.maximum(x, 0), np.maximum(y, 0), np.abs(z)
    with np.errstate(all="ignore"):
        shrink_z = z - x**exponents * y ** (1 - exponents)
        raise_x = (z / y ** (1 - exponents)) ** (1 / exponents) - x
        raise_y = (z / x**exponents) ** (1 / (1 - exponents)) - y
    nearest = np.fmin(shrink_z, np.fmin(raise_x, raise_y))
    return np.where(outside > 0, outside + np.maximum(nearest, 0), nearest)
