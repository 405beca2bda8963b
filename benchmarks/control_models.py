"""Static output feedback as bilinear matrix inequalities, typed as in a textbook, with no start.

Each plant is unstable, and is built around a gain that stabilises it. A design's `reference`
searches over the gain alone, from that one, so it owes nothing to matrix inequalities.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
from scipy.linalg import solve_continuous_lyapunov, solve_discrete_lyapunov
from scipy.optimize import minimize

UNSTABLE_COST = 1e9
"""Stands for infinity in the reference's search, which takes differences."""


@dataclass(frozen=True)
class Plant:
    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    known_gain: np.ndarray
    is_discrete: bool = False

    def closed(self, K: Any) -> Any:
        return self.A + self.B @ K @ self.C

    def weight(self, K: Any) -> Any:
        """The cost of a state and of the input that it causes, as a quadratic form."""
        return np.eye(len(self.A)) + (K @ self.C).T @ (K @ self.C)

    def instability(self, K: np.ndarray) -> float:
        poles = np.linalg.eigvals(self.closed(K))
        return abs(poles).max() - 1 if self.is_discrete else poles.real.max()


def random_plant(n: int, seed: int, is_discrete: bool = False) -> Plant:
    random, m = np.random.default_rng([n, seed]), 1 + n // 4
    while True:
        closed = random.normal(size=(n, n)) / n**0.5
        B, K, C = (random.normal(size=shape) for shape in ((n, m), (m, m), (m, n)))
        poles, K = np.linalg.eigvals(closed), K / n**0.5
        if is_discrete:
            closed, K = closed * 0.8 / abs(poles).max(), K / 3
        else:
            closed = closed - (poles.real.max() + 0.2) * np.eye(n)
        plant = Plant(closed - B @ K @ C, B, C, K, is_discrete)
        if plant.instability(0 * K) > 0.05:
            return plant


def stabilise(plant: Plant, K: cp.Variable) -> cp.Problem:
    """Any stabilising gain: a feasibility problem."""
    P, identity = cp.Variable(plant.A.shape, symmetric=True), np.eye(len(plant.A))
    closed = plant.closed(K)
    decays = closed.T @ P + P @ closed << -1e-2 * identity
    return cp.Problem(cp.Minimize(0), [decays, P >> identity])


def quadratic_cost(plant: Plant, K: cp.Variable) -> cp.Problem:
    """In discrete time the inequality is cubic."""
    P, closed = cp.Variable(plant.A.shape, PSD=True), plant.closed(K)
    change = closed.T @ P @ closed - P if plant.is_discrete else closed.T @ P + P @ closed
    return cp.Problem(cp.Minimize(cp.trace(P)), [change + plant.weight(K) << 0])


def peak_gain(plant: Plant, K: cp.Variable) -> cp.Problem:
    """The H-infinity norm from a disturbance on each state to the states and inputs."""
    n, k = len(plant.A), sum(plant.B.shape)
    P, gain = cp.Variable((n, n), PSD=True), cp.Variable()
    closed, outputs = plant.closed(K), cp.vstack([np.eye(n), K @ plant.C])
    blocks = [
        [closed.T @ P + P @ closed, P, outputs.T],
        [P, -gain * np.eye(n), np.zeros((n, k))],
        [outputs, np.zeros((k, n)), -gain * np.eye(k)],
    ]
    return cp.Problem(cp.Minimize(gain), [cp.bmat(blocks) << 0])


def lyapunov_cost(plant: Plant, K: np.ndarray) -> float:
    if plant.is_discrete:
        return np.trace(solve_discrete_lyapunov(plant.closed(K).T, plant.weight(K)))
    return np.trace(solve_continuous_lyapunov(plant.closed(K).T, -plant.weight(K)))


def swept_peak(plant: Plant, K: np.ndarray) -> float:
    closed, identity = plant.closed(K), np.eye(len(plant.A))
    frequencies = np.r_[0, np.geomspace(1e-2, 1e2, 150), abs(np.linalg.eigvals(closed).imag)]
    states = np.linalg.inv(1j * frequencies[:, None, None] * identity - closed)
    return np.linalg.norm(np.vstack([identity, K @ plant.C]) @ states, 2, axis=(1, 2)).max()


@dataclass(frozen=True)
class Design:
    model: Callable[[Plant, cp.Variable], cp.Problem]
    cost_if_stable: Callable[[Plant, np.ndarray], float]
    is_discrete: bool = False

    def true_cost(self, plant: Plant, K: np.ndarray) -> float:
        return self.cost_if_stable(plant, K) if plant.instability(K) < 0 else np.inf

    def reference(self, plant: Plant) -> float:
        def cost(entries: np.ndarray) -> float:
            gain = entries.reshape(plant.known_gain.shape)
            return min(self.true_cost(plant, gain), UNSTABLE_COST)

        return minimize(cost, plant.known_gain.ravel()).fun


DESIGNS = {
    "stabilise": Design(stabilise, lambda plant, K: 0.0),
    "quadratic_cost": Design(quadratic_cost, lyapunov_cost),
    "discrete_cost": Design(quadratic_cost, lyapunov_cost, is_discrete=True),
    "peak_gain": Design(peak_gain, swept_peak),
}
