"""Applied models with integer variables."""

import cvxpy as cp
import numpy as np


def unit_commitment(units: int, hours: int = 24, seed: int = 0) -> cp.Problem:
    """Quadratic fuel costs, start-up costs, a reserve, ramps, and three hours on at least."""
    random = np.random.default_rng(seed)
    high = random.uniform(50, 400, (units, 1))
    low, idle = high * random.uniform(0.2, 0.4, (units, 1)), 2 * high + 200
    linear, square = random.uniform(16, 28, (units, 1)), random.uniform(0.3, 2, (units, 1)) / high
    demand = high.sum() * (0.6 - 0.25 * np.cos(2 * np.pi * np.arange(hours) / hours))
    on = cp.Variable((units, hours), boolean=True, name="on")
    power = cp.Variable((units, hours), nonneg=True, name="power")
    starts = cp.Variable((units, hours - 1), nonneg=True, name="starts")
    fuel = cp.multiply(idle, on) + cp.multiply(linear, power) + cp.multiply(square, power**2)
    constraints = [
        power >= cp.multiply(low, on),
        power <= cp.multiply(high, on),
        cp.sum(power, axis=0) == demand,
        high[:, 0] @ on >= 1.1 * demand,
        starts >= cp.diff(on, axis=1),
        starts[:, :-2] + starts[:, 1:-1] + starts[:, 2:] <= on[:, 3:],
        cp.diff(power, axis=1) <= high / 2,
        cp.diff(power, axis=1) >= -high / 2,
    ]
    return cp.Problem(cp.Minimize(cp.sum(fuel) + cp.sum(8 * high[:, 0] @ starts)), constraints)
