"""However a model is shifted, scaled or boxed, SciPy finds nothing better near an optimal point."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy import optimize

import dccp_ext as dc
from tests.support import METHODS

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning:cvxpy", "ignore:The solve stopped")
COUNT, NEARBY = 3, 0.05
# Each takes the functions that it needs from cvxpy or from NumPy.
COSTS = [
    lambda f, x, c: 30 * (x[1] - x[0] ** 2) ** 2 + (c[0] - x[0]) ** 2 + (x[2] - x[0] * x[1]) ** 2,
    lambda f, x, c: c @ x + x[0] * x[1] - x[1] * x[2] + 0.1 * f.sum(x**4),
    lambda f, x, c: f.sum(f.exp(x)) + f.sum(f.exp(-x)) - 3 * x[0] * x[2] + c @ x,
    lambda f, x, c: f.sum(f.log(1 + (x - c) ** 2)) + 0.1 * (x[0] * x[1] - 1) ** 2,
    lambda f, x, c: 1e5 * (f.sum(x**2) - 2) ** 2 + c @ x,
    lambda f, x, c: f.sum((x - c) ** 2) + 1 / (0.1 + x[0] ** 2 + x[1] ** 2),
]
ROWS = [
    lambda f, x, c: f.sum((x - c / 2) ** 2) - 1.5,
    lambda f, x, c: x[0] * x[1] + x[2] - c[1],
    lambda f, x, c: f.exp(x[0]) - x[1] ** 2 - x[2],
]


def powers_of_ten(least, greatest):
    return st.one_of(st.just(1.0), st.integers(least, greatest).map(lambda power: 10.0**power))


def improvement(cost, row, sense, x):
    """What a local search near the point gains, in the model's natural units."""
    relation = {"type": "ineq" if sense else "eq", "fun": lambda v: (sense or 1) * row(v)}
    found = optimize.minimize(
        cost,
        x,
        method="SLSQP",
        bounds=np.column_stack([x - NEARBY, x + NEARBY]),
        constraints=[relation] if row else [],
        options={"ftol": 1e-12, "maxiter": 200},
    )
    excess = (-sense * row(found.x) if sense else abs(row(found.x))) if row else 0
    return cost(x) - found.fun if excess <= 1e-9 else 0.0


@settings(phases=[Phase.generate])
@given(
    cost=st.sampled_from(COSTS),
    row=st.sampled_from([None, *ROWS]),
    sense=st.sampled_from([-1, 0, 1]),
    seed=st.integers(0, 10**6),
    units=st.lists(powers_of_ten(-7, 7), min_size=COUNT, max_size=COUNT),
    origin=powers_of_ten(1, 5),
    factors=st.tuples(powers_of_ten(-8, 8), powers_of_ten(-8, 8)),
    bound=st.sampled_from([None, 1e4, 1e9]),
    has_start=st.booleans(),
    method=st.sampled_from(["dc", "dc", *METHODS]),
)
def test_no_local_search_improves_an_optimal_point(
    cost, row, sense, seed, units, origin, factors, bound, has_start, method
):
    c, signs, start = np.random.default_rng(seed).normal(size=(3, COUNT))
    units, origins = np.array(units), (origin - 1) * np.sign(signs)
    y = cp.Variable(COUNT, value=units * (origins + start) if has_start else None)
    x = cp.multiply(1 / units, y) - origins
    constraints = (
        [] if bound is None else [y >= units * (origins - bound), y <= units * (origins + bound)]
    )
    if row:
        scaled = factors[1] * row(cp, x, c)
        constraints.append([scaled <= 0, scaled == 0, scaled >= 0][sense + 1])
    problem = cp.Problem(cp.Minimize(factors[0] * cost(cp, x, c)), constraints)
    result = dc.solve(problem, method, max_iter=200)
    assert not result.status.startswith("unbounded")
    assert result.status != "infeasible"
    if result.status == "optimal":
        natural_row = row and (lambda v: row(np, v, c))
        if row:
            excess = -sense * natural_row(x.value) if sense else abs(natural_row(x.value))
            assert excess <= 1e-3
        gain = improvement(lambda v: cost(np, v, c), natural_row, sense, x.value)
        assert gain <= 1e-3 * max(1, abs(cost(np, x.value, c)))


def test_the_local_search_improves_a_point_that_is_not_critical():
    c = np.ones(COUNT)
    x = c / 2 + np.array([1.5**0.5, 0, 0])
    assert improvement(lambda v: c @ v, lambda v: ROWS[0](np, v, c), 0, x) > NEARBY
