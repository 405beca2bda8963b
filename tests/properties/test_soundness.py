"""No proof passes a point of a fine grid, on models whose terms span many decades."""

import warnings

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dccp_ext as dc

TERMS = {
    "sigmoid": lambda f, a, b: 1 / (1 + f.exp(a)),
    "share": lambda f, a, b: f.exp(a) / (f.exp(a) + f.exp(b)),
    "softplus": lambda f, a, b: f.log(1 + f.exp(a)) / (1 + f.abs(a)),
    "hill": lambda f, a, b: 1 / (1 + a**8),
    "saturation": lambda f, a, b: a**4 / (1 + a**4 + b**2),
    "bump": lambda f, a, b: f.exp(-(a**2)),
    "gompertz": lambda f, a, b: f.exp(-f.exp(a)),
    "decay": lambda f, a, b: a**4 * f.exp(-f.abs(a)),
    "logarithm": lambda f, a, b: f.log(f.exp(-f.abs(a)) + 1e-14 * (1 + b**2)) / 30,
    "root": lambda f, a, b: f.power(1 + a**16, 1 / 16) / (1 + f.abs(a)),
    "capped": lambda f, a, b: f.minimum(f.exp(a), 1 + a**8, 2),
    "squashed": lambda f, a, b: getattr(f, "nlp", f).tanh(f.exp(a) - b**4),
    "quotient": lambda f, a, b: (f.exp(a) + 2) / (f.exp(a) + b**2 + 1),
}
"""In cvxpy's functions or in NumPy's, of two affine arguments."""


class OnGrid:
    """NumPy in long doubles, with the names of cvxpy."""

    exp, log, abs, power, tanh = np.exp, np.log, np.abs, np.power, np.tanh

    @staticmethod
    def minimum(first, second, third):
        return np.minimum(np.minimum(first, second), third)


def random_function(random, width, count):
    """Two wells, of which the terms decide the deeper."""
    wells = random.uniform(0, width, (2, count))
    names = random.choice(list(TERMS), random.integers(1, 3))
    slopes = random.normal(size=(len(names), 2, count)) * 10 ** random.uniform(0.5, 2.5) / width
    centres, weights = random.uniform(0, width, slopes.shape), random.normal(size=len(names))

    def function(f, x):
        first, second = (sum(((x[i] - at[i]) / width) ** 2 for i in range(count)) for at in wells)
        total = 100 * first * second
        for name, slope, centre, weight in zip(names, slopes, centres, weights, strict=True):
            a, b = (
                sum(s[i] * (x[i] - c[i]) for i in range(count))
                for s, c in zip(slope, centre, strict=True)
            )
            total = total + weight * TERMS[name](f, a, b)
        return total

    return function


def check_soundness(seed, seconds=2.0):
    random = np.random.default_rng(seed)
    count, width = 1 + (random.random() < 0.3), 10 ** random.uniform(-1, 4)
    axis = np.linspace(0, width, 20_001 if count == 1 else 201, dtype=np.longdouble)
    grid = np.meshgrid(*[axis] * count)
    x = cp.Variable(count, bounds=[0, width], value=random.uniform(0, width, count))
    cost, limited = random_function(random, width, count), random_function(random, width, count)
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        values, constraints = cost(OnGrid, grid), []
        if random.random() < 0.4:
            levels = limited(OnGrid, grid)
            limit = float(np.nanquantile(levels, 0.02))
            values, constraints = values[levels <= limit], [limited(cp, x) <= limit + 1e-3]
        problem = cp.Problem(cp.Minimize(cost(cp, x)), constraints)
        # A short local solve leaves the most to the proof.
        result = dc.solve(problem, "scp", certify=True, max_iter=20, time_limit=seconds)
    least = float(np.nanmin(values))
    assert result.status != "infeasible"
    assert result.bound <= least + 1e-4 * max(1, abs(least))
    return result


@pytest.mark.filterwarnings("ignore")
@settings(max_examples=settings().max_examples // 10)
@given(st.integers(0, 2**32))
def test_no_proof_passes_a_feasible_point_of_a_grid(seed):
    check_soundness(seed)
