"""Shapes and arrangements."""

import cvxpy as cp
import numpy as np
from cvxpy import multiply
from cvxpy.nlp import cos, sin

from benchmarks.field.variables import started, unit_rows


def electrons(n: int) -> cp.Problem:
    """Equal charges on a sphere, from COPS."""
    x = unit_rows(n, 3, np.random.default_rng(0))
    i, j = np.triu_indices(n, 1)
    energy = cp.sum(cp.power(cp.sum((x[i] - x[j]) ** 2, axis=1), -0.5))
    return cp.Problem(cp.Minimize(energy), [cp.sum(x**2, axis=1) == 1])


def cam_shape(n: int) -> cp.Problem:
    """The convex cam that opens a valve most, from COPS."""
    r, step = started(np.full(n, 1.5), 1, 2), 2 * np.pi / (5 * (n + 1))
    radii = cp.hstack([1, 1, r, 2, r[n - 1]])
    before, middle, after = radii[:-2], radii[1:-1], radii[2:]
    convex = 2 * np.cos(step) * multiply(before, after) <= multiply(middle, before + after)
    gentle = cp.abs(cp.diff(radii[1:-1])) <= 1.5 * step
    return cp.Problem(cp.Maximize(np.pi / n * cp.sum(r)), [convex, gentle])


def small_polygon(n: int) -> cp.Problem:
    """The largest polygon of unit diameter, in polar coordinates, from COPS."""
    k = np.arange(1, n + 1)
    r, angle = started(4 * k * (n + 1 - k) / (n + 1) ** 2, 0, 1), started(np.pi * k / n, 0, np.pi)
    i, j = np.triu_indices(n, 1)
    within = (
        r[i] ** 2 + r[j] ** 2 - 2 * multiply(multiply(r[i], r[j]), cos(angle[i] - angle[j])) <= 1
    )
    area = cp.sum(multiply(multiply(r[1:], r[:-1]), sin(cp.diff(angle)))) / 2
    constraints = [within, cp.diff(angle) >= 0, r[n - 1] == 0, angle[n - 1] == np.pi]
    return cp.Problem(cp.Maximize(area), constraints)


def low_rank_cut(n: int) -> cp.Problem:
    """The max-cut relaxation of a random graph, with unit rows of length 8."""
    random = np.random.default_rng(0)
    i, j = random.integers(n, size=(2, 3 * n))
    rows = unit_rows(n, 8, random)
    cut = cp.sum_squares(rows[i] - rows[j]) / 4
    return cp.Problem(cp.Maximize(cut), [cp.sum(rows**2, axis=1) == 1])
