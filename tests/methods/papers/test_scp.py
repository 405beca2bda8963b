"""Tran Dinh and Diehl's two algorithms, on their problems."""

from itertools import product

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

import dccp_ext as dc
from benchmarks.papers.models import random_qcqp
from tests.methods.papers.problems import (
    as_published,
    double_well,
    keep_out,
    path,
    penalties,
    variable,
    well_step,
)


def problem_9():
    x = variable([0, 0])
    constraints = [x[0] ** 2 - x[1] ** 2 <= 4, x >= [-3, -2], x <= [3, 2]]
    return cp.Problem(cp.Minimize(-4 * x[0] + x[1]), constraints), x


def heat_exchanger():
    """Hock and Schittkowski's problem 106, from their start."""
    x = variable([5000, 5000, 5000, 200, 350, 150, 225, 425])
    x1, x2, x3, x4, x5, x6, x7, x8 = (x[i] for i in range(8))
    constraints = [
        0.0025 * (x4 + x6) <= 1,
        0.0025 * (x5 + x7 - x4) <= 1,
        0.01 * (x8 - x5) <= 1,
        100 * x1 - x1 * x6 + 833.33252 * x4 <= 83333.333,
        x2 * x4 - x2 * x7 - 1250 * x4 + 1250 * x5 <= 0,
        x3 * x5 - x3 * x8 - 2500 * x5 <= -1250000,
        x >= [100, 1000, 1000] + [10] * 5,
        x <= [10000] * 3 + [1000] * 5,
    ]
    return cp.Problem(cp.Minimize(x1 + x2 + x3), constraints), x


def himmelblau():
    """Hock and Schittkowski's problem 83, from their start."""
    x = variable([78, 33, 27, 27, 27])
    x1, x2, x3, x4, x5 = (x[i] for i in range(5))
    rows = cp.hstack(
        [
            85.334407 + 0.0056858 * x2 * x5 + 0.0006262 * x1 * x4 - 0.0022053 * x3 * x5,
            80.51249 + 0.0071317 * x2 * x5 + 0.0029955 * x1 * x2 + 0.0021813 * x3**2,
            9.300961 + 0.0047026 * x3 * x5 + 0.0012547 * x1 * x3 + 0.0019085 * x3 * x4,
        ]
    )
    cost = 5.3578547 * x3**2 + 0.8356891 * x1 * x5 + 37.293239 * x1 - 40792.141
    constraints = [rows >= [0, 90, 20], rows <= [92, 110, 25]]
    bounds = [x >= [78, 33, 27, 27, 27], x <= [102, 45, 45, 45, 45]]
    return cp.Problem(cp.Minimize(cost), constraints + bounds), x


def test_problem_9_is_solved_at_the_second_step():
    problem, x = problem_9()
    result = as_published(problem, "scp")
    assert_allclose(path(result, x), [[2, -2], [2 * np.sqrt(2), -2]], atol=1e-6)
    assert result.status == "optimal"
    assert penalties(result) == [0, 0]


@pytest.mark.parametrize("uses_papers_settings", [True, False])
@pytest.mark.parametrize(
    ("model", "tau", "value", "solution"),
    [
        (
            heat_exchanger,
            100,
            7049.25,
            [579.31, 1359.97, 5109.97, 182.02, 295.6, 217.98, 286.42, 395.6],
        ),
        (himmelblau, 810, -30665.54, [78, 33, 29.9953, 45, 36.7758]),
    ],
)
def test_table_2(model, tau, value, solution, uses_papers_settings):
    problem, x = model()
    if uses_papers_settings:
        as_published(problem, "scp", slacks=True, tau=tau, mu=1, rho=1e-3)
    else:
        assert dc.solve(problem, "scp").status == "optimal"
    assert problem.value == pytest.approx(value, abs=0.005)
    assert_allclose(x.value, solution, rtol=1e-3)


def test_algorithm_2_differs_from_1_only_while_its_penalty_is_not_exact():
    """Table 1. From afar the first is hemmed in by its tangents, and a cheap slack frees it."""
    first, exact, cheap = (
        as_published(random_qcqp(30, 10, seed=0), "scp", **options)
        for options in (
            {"slacks": False},
            *({"slacks": True, "mu": 1, "tau": t} for t in (1e3, 0.1)),
        )
    )
    values = [[step.objective for step in each.history[:5]] for each in (first, exact)]
    assert_allclose(*values, rtol=1e-3)
    assert cheap.iterations <= 4 and 2 * cheap.iterations < first.iterations
    assert cheap.status == first.status == "optimal"
    assert cheap.value == pytest.approx(first.value, rel=1e-5)


def test_complementarity_problem_reaches_the_best_branch():
    x, y = variable([1, 1]), variable([1, 1])
    gaps = np.array([[2, 1], [1, 3]]) @ x + y - [3, 1]
    objective = cp.Minimize(cp.sum_squares(x - [2, 0.2]) + cp.sum_squares(y - [0.5, 2]))
    signs = [x >= 0, gaps >= 0]
    result = as_published(cp.Problem(objective, [*signs, x @ gaps <= 0]), "scp")
    assert abs(x.value * gaps.value).max() <= 1e-6
    branches = product([x[0] == 0, gaps[0] == 0], [x[1] == 0, gaps[1] == 0])
    best = min(cp.Problem(objective, [*signs, *branch]).solve() for branch in branches)
    assert result.value == pytest.approx(best, abs=1e-5)


def test_bilinear_control_matches_single_shooting():
    horizon, first = 6, np.array([1.0, -0.5])
    drift, coupling = np.array([[1, 0.2], [-0.1, 0.9]]), np.array([[0.3, 0], [0.1, -0.2]])
    gain = np.array([0.1, 0.5])

    def simulated_cost(inputs):
        state, cost = first, first @ first + inputs @ inputs
        for each in inputs:
            state = drift @ state + each * (coupling @ state + gain)
            cost += state @ state
        return cost / 2

    reference = minimize(simulated_cost, np.zeros(horizon), bounds=[(-0.5, 0.5)] * horizon)
    x, u = variable(np.zeros((horizon + 1, 2))), variable(np.zeros(horizon))
    dynamics = [
        x[k + 1] == drift @ x[k] + u[k] * (coupling @ x[k]) + u[k] * gain for k in range(horizon)
    ]
    cost = (cp.sum_squares(x) + cp.sum_squares(u)) / 2
    problem = cp.Problem(cp.Minimize(cost), [x[0] == first, cp.abs(u) <= 0.5, *dynamics])
    result = as_published(problem, "scp")
    assert result.violation <= 1e-6
    assert result.value == pytest.approx(reference.fun, abs=1e-5)
    assert_allclose(u.value, reference.x, atol=1e-3)


def test_a_dc_objective_has_its_concave_part_linearised():
    problem, x = double_well(0.1)
    iterates = path(as_published(problem, "scp"), x)
    assert_allclose(iterates, well_step(np.append(0.1, iterates[:-1])), atol=1e-4)
    assert problem.value == pytest.approx(-0.25, abs=1e-7)


@pytest.mark.parametrize(
    ("start", "slacks", "first_step"),
    [(3, None, 1), (3, True, 0.5), (0.2, None, 0.5), (0.2, False, 1)],
)
def test_slacks_are_used_from_an_infeasible_start_or_on_request(start, slacks, first_step):
    problem, x = keep_out(start)
    result = as_published(problem, "scp", slacks=slacks)
    assert path(result, x)[0] == pytest.approx(first_step, abs=1e-6)
    assert problem.value == pytest.approx(1, abs=1e-5)


def test_an_inconsistent_linearisation_gets_slacks_until_a_point_is_feasible():
    x, slow = variable(0.1), variable(1e-3)
    cost = (x + 0.5) ** 2 + slow**4 - slow**2
    # At the start, the tangent asks for x >= 5.05.
    result = as_published(cp.Problem(cp.Minimize(cost), [x**2 >= 1, x <= 0.5]), "scp", slacks=False)
    with_slacks = 1 + [step.violation <= 1e-6 for step in result.history].index(True)
    assert 1 < with_slacks < result.iterations
    assert all(penalties(result)[:with_slacks])
    assert not any(penalties(result)[with_slacks:])
    assert x.value == pytest.approx(-1, abs=1e-5)


def test_the_penalty_grows_only_while_slack_is_used():
    x, slow = variable(0.2), variable(1e-3)
    problem = cp.Problem(cp.Minimize(x**2 + slow**4 - slow**2), [cp.abs(x) >= 1])
    result = as_published(problem, "scp", tau=0.5, mu=3)
    assert penalties(result)[:5] == [0.5, 1.5, 4.5, 4.5, 4.5]


@pytest.mark.parametrize("options", [{"mu": 1}, {"tau_max": 1}])
def test_a_penalty_that_cannot_grow_ends_the_run(options):
    problem, x = keep_out(0.2)
    result = as_published(problem, "scp", tau=1, **options)
    assert_allclose(path(result, x), [0.5, 0.5], atol=1e-6)
    assert result.status == "infeasible_inaccurate"


def test_the_proximal_term_shortens_steps():
    problem, x = keep_out(8.0)
    result = as_published(problem, "scp", rho=6)
    # The minimum of x^2 + rho / 2 (x - now)^2 is at now * rho / (2 + rho).
    assert_allclose(path(result, x)[:3], [6, 4.5, 3.375], atol=1e-5)
    assert problem.value == pytest.approx(1, abs=1e-5)
