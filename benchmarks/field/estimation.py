"""Fits to data."""

import cvxpy as cp
import numpy as np
from cvxpy import multiply
from scipy.spatial import KDTree

from benchmarks.field.variables import started


def nonnegative_factors(n: int) -> cp.Problem:
    """A noisy n x 0.8 n matrix as the product of nonnegative factors of rank 5."""
    random, m = np.random.default_rng(0), 4 * n // 5
    data = random.exponential(size=(n, 5)) @ random.exponential(size=(5, m))
    data += 0.1 * random.normal(size=(n, m))
    left, right = started(random.uniform(size=(n, 5)), 0), started(random.uniform(size=(5, m)), 0)
    return cp.Problem(cp.Minimize(cp.sum_squares(data - left @ right)))


def matrix_completion(n: int) -> cp.Problem:
    """Factors of rank 4 from 30 n noisy entries of an n x n matrix."""
    random = np.random.default_rng(0)
    i, j = np.unravel_index(random.choice(n * n, 30 * n, replace=False), (n, n))
    seen = np.sum(random.normal(size=(n, 4))[i] * random.normal(size=(n, 4))[j], axis=1)
    seen += 0.1 * random.normal(size=i.size)
    left, right = (started(0.1 * random.normal(size=(n, 4))) for _ in range(2))
    misfit = cp.sum_squares(cp.sum(multiply(left[i], right[j]), axis=1) - seen)
    return cp.Problem(cp.Minimize(misfit + 0.1 * (cp.sum_squares(left) + cp.sum_squares(right))))


def sensor_network(n: int) -> cp.Problem:
    """Positions from noisy squared distances to neighbours and anchors, from a rough fix."""
    random = np.random.default_rng(0)
    true = random.uniform(size=(n, 2))
    i, j = np.array(sorted(KDTree(true).query_pairs(2.2 / n**0.5))).T
    squares = np.sum((true[i] - true[j]) ** 2, axis=1) * (1 + 0.05 * random.normal(size=i.size))
    x = started(true + 0.3 / n**0.5 * random.normal(size=(n, 2)))
    misfit = n**2 * cp.sum_squares(cp.sum((x[i] - x[j]) ** 2, axis=1) - squares)
    return cp.Problem(cp.Minimize(misfit), [x[: n // 20] == true[: n // 20]])


def phase_retrieval(n: int) -> cp.Problem:
    """A complex signal, as two real ones, from 6 n squared magnitudes by least absolute error."""
    random = np.random.default_rng(0)
    A = (random.normal(size=(6 * n, n)) + 1j * random.normal(size=(6 * n, n))) / (2 * n) ** 0.5
    power = abs(A @ (random.normal(size=n) + 1j * random.normal(size=n))) ** 2
    a, b = started(random.normal(size=n)), started(random.normal(size=n))
    measured = (A.real @ a - A.imag @ b) ** 2 + (A.real @ b + A.imag @ a) ** 2
    return cp.Problem(cp.Minimize(cp.norm1(measured - power)))


def small_network(n: int) -> cp.Problem:
    """A network with ten tanh units, fitted to n points in five dimensions."""
    random = np.random.default_rng(0)
    inputs = np.c_[random.normal(size=(n, 5)), np.ones(n)]
    outputs = np.sin(inputs[:, 0] * inputs[:, 1]) + inputs[:, 2] + 0.05 * random.normal(size=n)
    hidden, top = started(0.5 * random.normal(size=(6, 10))), started(0.5 * random.normal(size=10))
    misfit = cp.sum_squares(cp.nlp.tanh(inputs @ hidden) @ top - outputs)
    return cp.Problem(cp.Minimize(misfit + 0.05 * (cp.sum_squares(hidden) + cp.sum_squares(top))))


def leading_subspace(n: int) -> cp.Problem:
    """Five orthonormal directions with the most variance."""
    random = np.random.default_rng(0)
    data = random.normal(size=(2 * n, n)) * np.linspace(1, 2, n) / n**0.5
    basis = started(np.linalg.qr(random.normal(size=(n, 5)))[0])
    return cp.Problem(cp.Maximize(cp.sum_squares(data @ basis)), [basis.T @ basis == np.eye(5)])


def sparse_regression(n: int) -> cp.Problem:
    """Least squares with a logarithmic penalty, n features and 0.2 n samples."""
    random = np.random.default_rng(0)
    A, signal = random.normal(size=(n // 5, n)) / (n // 5) ** 0.5, np.zeros(n)
    signal[: n // 50] = random.choice([-1, 1], n // 50) * random.uniform(1, 3, n // 50)
    x, y = started(np.zeros(n)), A @ signal + 0.05 * random.normal(size=n // 5)
    cost = cp.sum_squares(A @ x - y) / 2 + 0.1 * cp.sum(cp.log(1 + cp.abs(x) / 0.5))
    return cp.Problem(cp.Minimize(cost))
