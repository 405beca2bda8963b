"""Portfolios, controllers and beams."""

import cvxpy as cp
import numpy as np
from cvxpy import multiply

from benchmarks.field.variables import started


def risk_budgets(n: int) -> cp.Problem:
    """A long-only portfolio in which each of ten sectors bears 8% to 12% of the risk."""
    random = np.random.default_rng(0)
    loadings = random.normal(size=(n, 8)) * 0.05 + np.r_[0.15, np.zeros(7)]
    covariance = loadings @ loadings.T + np.diag(random.uniform(0.1, 0.3, n) ** 2)
    sectors, w = np.eye(10)[:, random.integers(10, size=n)], started(np.full(n, 1 / n), 0)
    shares, risk = sectors @ multiply(w, covariance @ w), cp.quad_form(w, covariance)
    constraints = [cp.sum(w) == 1, shares >= 0.08 * risk, shares <= 0.12 * risk]
    return cp.Problem(cp.Maximize(random.normal(0.08, 0.03, n) @ w - 2 * risk), constraints)


def output_feedback(n: int) -> cp.Problem:
    """The static output feedback with the least quadratic cost for a stable plant."""
    random = np.random.default_rng(0)
    A = random.normal(size=(n, n)) / n**0.5
    B, C = random.normal(size=(n, 3)), random.normal(size=(4, n))
    A -= (np.linalg.eigvals(A).real.max() + 0.1) * np.eye(n)
    K, P = cp.Variable((3, 4)), cp.Variable((n, n), symmetric=True)
    closed = A + B @ K @ C
    decays = closed.T @ P + P @ closed + np.eye(n) + (K @ C).T @ (K @ C) << 0
    return cp.Problem(cp.Minimize(cp.trace(P)), [decays, P >> 0])


def multicast_beam(n: int) -> cp.Problem:
    """The least power that gives each of 2 n users unit signal strength."""
    random = np.random.default_rng(0)
    channels = (random.normal(size=(2 * n, n)) + 1j * random.normal(size=(2 * n, n))) / 2**0.5
    w = cp.Variable(n, complex=True)
    return cp.Problem(cp.Minimize(cp.sum_squares(w)), [cp.abs(channels @ w) >= 1])
