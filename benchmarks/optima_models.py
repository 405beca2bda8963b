"""Models with poor local optima, each with a reference that owes nothing to our methods."""

import itertools
from typing import NamedTuple

import cvxpy as cp
import numpy as np

SCIP_SECONDS = 10


class Case(NamedTuple):
    problem: cp.Problem
    best: float


def shop_locations(seed: int, customers: int = 80, count: int = 5) -> Case:
    """The least distance from customers to their nearest shops; the best of 300 Weiszfeld runs."""
    random = np.random.default_rng(seed)
    homes = random.uniform(0, 4e4, (8, 2))[random.integers(0, 8, customers)]
    homes += random.normal(0, 2500, homes.shape)
    sites = homes[random.integers(customers, size=(300, count))] + 1.0
    for _ in range(200):
        distances = np.linalg.norm(sites[:, :, None] - homes, axis=3) + 1e-9
        weights = (distances == distances.min(axis=1, keepdims=True)) / distances + 1e-30
        sites = weights @ homes / weights.sum(axis=2, keepdims=True)
    shops = cp.Variable((count, 2))
    each = cp.vstack([cp.norm(homes - shops[k : k + 1], axis=1) for k in range(count)])
    problem = cp.Problem(cp.Minimize(cp.sum(cp.min(each, axis=0))))
    return Case(problem, distances.min(axis=1).sum(axis=1).min())


def sharding_choices(seed: int, layers: int = 8, layouts: int = 4) -> Case:
    """One layout for each layer, with costs for pairs and a cap on memory; by enumeration."""
    random, cap = np.random.default_rng(seed), 2e9 * layers
    own, memory = (random.uniform(*ends, (layers, layouts)) for ends in ((1e5, 1e6), (5e8, 4e9)))
    edges = [*itertools.pairwise(range(layers)), (0, 3), (2, layers - 2)]
    pairs = list(zip(random.uniform(0, 1e6, (len(edges), layouts, layouts)), edges, strict=True))
    picks, every = np.indices([layouts] * layers).reshape(layers, -1).T, np.arange(layers)
    totals = own[every, picks].sum(axis=1) + sum(c[picks[:, i], picks[:, j]] for c, (i, j) in pairs)
    chosen = cp.Variable((layers, layouts), boolean=True)
    cost = cp.vdot(own, chosen) + sum(chosen[i] @ c @ chosen[j] for c, (i, j) in pairs)
    constraints = [cp.sum(chosen, axis=1) == 1, cp.vdot(memory, chosen) <= cap]
    best = totals[memory[every, picks].sum(axis=1) <= cap].min()
    return Case(cp.Problem(cp.Minimize(cost), constraints), best)


def square_root_recovery(seed: int, size: int = 100) -> Case:
    """The least sum of square roots that fits some measurements; the signal behind them."""
    random, signal, support = np.random.default_rng(seed), np.zeros(size), 3 * size // 10
    signal[random.choice(size, support, replace=False)] = random.normal(0, 5, support)
    sensing, x = random.normal(size=(76 * size // 100, size)), cp.Variable(size)
    problem = cp.Problem(cp.Minimize(cp.sum(cp.sqrt(cp.abs(x)))), [sensing @ x == sensing @ signal])
    return Case(problem, np.sqrt(abs(signal)).sum())


def media_budget(seed: int, count: int = 15) -> Case:
    """A budget spread over S-shaped returns; by dynamic programming on a grid."""
    random, total = np.random.default_rng(seed), 1e6 * count / 3
    tops, halves = random.uniform(1e6, 5e6, count), random.uniform(2e5, 9e5, count)
    curves = list(zip(tops, halves, random.uniform(1.2, 3, count).round(1), strict=True))
    grid = np.linspace(0, total, 2501)
    table = np.zeros(grid.size)
    for top, half, power in curves:
        gain = top * grid**power / (grid**power + half**power)
        table = np.array([np.max(table[j::-1] + gain[: j + 1]) for j in range(grid.size)])
    spend = cp.Variable(count, nonneg=True)
    sales = sum(
        top * spend[k] ** power / (spend[k] ** power + half**power)
        for k, (top, half, power) in enumerate(curves)
    )
    return Case(cp.Problem(cp.Maximize(sales), [cp.sum(spend) == total]), table[-1])


def noisy_signs(seed: int, size: int = 100) -> Case:
    """Least squares over signs under heavy noise; the best of 200 runs of simulated annealing."""
    random, runs = np.random.default_rng(seed), 200
    channel = random.normal(size=(size, size))
    heard = channel @ random.choice([-1, 1], size) + random.normal(0, 5, size)
    guesses = random.choice([-1.0, 1.0], (runs, size))
    misses = guesses @ channel.T - heard
    for temperature in np.geomspace(2 * size, size / 50, 100):
        for column, own in zip(channel.T, guesses.T, strict=True):
            rises = 4 * (column @ column - own * (misses @ column))
            changes = -2 * own * (rises < temperature * random.exponential(size=runs))
            own += changes
            misses += np.outer(changes, column)
    signs = cp.Variable(size)
    problem = cp.Problem(cp.Minimize(cp.norm(channel @ signs - heard)), [signs**2 == 1])
    return Case(problem, np.linalg.norm(misses, axis=1).min())


def box_qp(seed: int, size: int) -> Case:
    """Dense, with whole coefficients, in the unit box; by SCIP, which is given no start.

    A variable in which the objective is concave has its best value at a bound, so SCIP gets it
    as a binary one. Where its time runs out, its best point stands.
    """
    import pyscipopt

    random = np.random.default_rng(seed)
    upper = np.triu(random.integers(-50, 51, (size, size)))
    matrix, slope = upper + np.triu(upper, 1).T, random.integers(-100, 101, size)
    scip = pyscipopt.Model()
    scip.hideOutput()
    scip.setParam("limits/time", SCIP_SECONDS)
    own = np.array([scip.addVar(ub=1, vtype="C" if each > 0 else "B") for each in np.diag(matrix)])
    value = scip.addVar(lb=None, obj=1)
    scip.addCons(own @ matrix @ own / 2 + slope @ own <= value)
    scip.optimize()
    x = cp.Variable(size, bounds=[0, 1])
    return Case(cp.Problem(cp.Minimize(cp.quad_form(x, matrix) / 2 + slope @ x)), scip.getObjVal())
