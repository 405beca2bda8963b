"""Lipp and Boyd's algorithms and their variations."""

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks.papers.models import circle_packing
from tests.methods.papers.problems import (
    MatrixProblem,
    as_published,
    double_well,
    keep_out,
    path,
    penalties,
    variable,
    well_step,
)


def test_algorithm_3_1_raises_the_penalty_at_every_step():
    problem, x = keep_out()
    result = as_published(problem, "penalty_ccp", tau=0.3, mu=2)
    assert_allclose(penalties(result), [0.3, 0.6, 1.2, 2.4])
    assert_allclose(path(result, x), [0.15, 0.3, 0.6, 1], atol=1e-6)
    assert result.status == "optimal"


def test_algorithm_3_1_stops_once_it_has_settled_at_tau_max():
    result = as_published(keep_out(0.2)[0], "penalty_ccp", tau=0.3, mu=2, tau_max=1)
    assert_allclose(penalties(result), [0.3, 0.6, 1, 1])
    assert result.status == "infeasible_inaccurate"
    assert result.violation == pytest.approx(0.5, abs=1e-6)


def test_algorithm_1_1_keeps_to_the_linearised_constraint():
    x = variable(4)
    problem = cp.Problem(cp.Minimize(x), [x**2 >= 2])
    result = as_published(problem, "penalty_ccp", slacks=False)
    # These are Heron's steps towards the square root of two.
    assert_allclose(path(result, x)[:3], [9 / 4, 113 / 72, 23137 / 16272], atol=1e-6)
    assert not any(penalties(result))


def test_algorithm_4_1_follows_the_subproblem_written_out():
    model = MatrixProblem()
    result = as_published(model.problem, "penalty_ccp", slacks=False, max_iter=4)
    assert_allclose(path(result, model.y), model.reference_path([None] * 4), atol=1e-3)


@pytest.mark.parametrize("tau", [0.1, np.array([[0.09, 0.02], [0.02, 0.06]])])
def test_algorithm_4_2_stops_raising_t_short_of_tau_max(tau):
    model, first = MatrixProblem(), tau if np.ndim(tau) else tau * np.eye(2)
    result = as_published(model.problem, "penalty_ccp", tau=tau, mu=2, tau_max=0.5, max_iter=4)
    assert_allclose(penalties(result), [0.1, 0.2, 0.4, 0.4])
    reference = model.reference_path([first, 2 * first, 4 * first, 4 * first])
    assert_allclose(path(result, model.y), reference, atol=1e-3)


@pytest.mark.parametrize(
    ("factor", "upper", "length"),
    [(2, 10, 2), (1.2, 10, 1.2**4), (2, 0.5, 1), (1.2, 0.5, 1.2**2)],
)
def test_the_line_search_goes_on_while_it_gains_and_stays_feasible(factor, upper, length):
    problem, x = double_well(0.1, upper)
    result = as_published(problem, "penalty_ccp", slacks=False, line_search=factor)
    assert path(result, x)[0] == pytest.approx(0.1 + length * (well_step(0.1) - 0.1), abs=1e-3)
    assert x.value == pytest.approx(min(np.sqrt(0.5), upper), abs=1e-3)


@pytest.mark.parametrize("form", [dict, list, np.array])
def test_weights_multiply_the_penalty_of_a_constraint(form):
    x, y = variable([3, 3]), variable(3)
    constraints = [cp.abs(x) >= 1, cp.abs(y) >= 1]
    weights = {constraints[1]: 3} if form is dict else form([1, 3])
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x) + y**2), constraints)
    first = as_published(problem, "penalty_ccp", tau=0.5, weights=weights).history[0]
    assert_allclose(first.penalties, [0.5, 0.5, 1.5])
    assert_allclose([*first.point[x], first.point[y]], [0.25, 0.25, 0.75], atol=1e-6)


@pytest.mark.parametrize(("options", "first_step"), [({}, 2), ({"relax_convex": True}, 0.5)])
def test_convex_constraints_are_enforced_unless_relaxed(options, first_step):
    x, y = variable(3), variable(3)
    problem = cp.Problem(cp.Minimize(x**2 + y**2), [cp.abs(x) >= 1, y >= 2])
    result = as_published(problem, "penalty_ccp", **options)
    assert path(result, y)[0] == pytest.approx(first_step, abs=1e-6)
    assert result.value == pytest.approx(5, abs=1e-5)


def rows_held_and_residuals(rule):
    """For each step on nine circles: which pairs it held, and their residuals before it."""
    problem, centres = circle_packing(9, seed=0)
    (radius,), (first, second) = problem.objective.variables(), np.triu_indices(9, 1)
    points = [{centres: centres.value, radius: radius.value}]
    result = as_published(problem, "penalty_ccp", tau=0.01, cutting_planes=rule)
    assert result.violation <= 1e-6
    points += [step.point for step in result.history[:-1]]
    residuals = [
        4 * at[radius] ** 2 - np.square(at[centres][first] - at[centres][second]).sum(axis=1)
        for at in points
    ]
    return np.array([step.penalties[:36] > 0 for step in result.history]), np.array(residuals)


def test_cutting_planes_hold_every_row_that_was_ever_violated():
    held, residuals = rows_held_and_residuals("violated")
    assert (held == np.logical_or.accumulate(residuals > 0)).all()
    assert not held[0].any()


def test_cutting_planes_hold_the_tightest_rows_or_all_violated_ones():
    held, residuals = rows_held_and_residuals(20)
    assert (held.sum(axis=1) == np.maximum(20, (residuals > 0).sum(axis=1))).all()
    for rows, values in zip(held, residuals, strict=True):
        assert values[rows].min() >= values[~rows].max(initial=-np.inf) - 1e-9


def test_rows_that_were_left_out_come_back_before_the_penalty_is_raised():
    x, y = variable(0), variable(0.1)
    # Only the first row bounds x, and only the second is violated.
    problem = cp.Problem(cp.Minimize(y**2 - x), [x - y**2 <= 3, y**2 >= 4, y <= 5])
    result = as_published(problem, "penalty_ccp", tau=2, cutting_planes=1)
    assert result.history[0].penalties[:2].tolist() == [2, 2]
    assert result.value == pytest.approx(-3, abs=1e-5)


def test_ties_alternate_so_that_squares_slide_past_a_corner():
    offset, slow = variable([2, 2]), variable(0.1)
    apart = cp.minimum(1 - cp.abs(offset[0]), 1 - cp.abs(offset[1])) <= 0
    cost = cp.norm1(offset - [0, 1]) + slow**4 - slow**2
    problem = cp.Problem(cp.Minimize(cost), [apart])
    result = as_published(problem, "penalty_ccp", tau=10, tie_break="alternate")
    assert_allclose(path(result, offset)[:2], [[1, 1], [0, 1]], atol=1e-6)


def test_an_unbounded_subproblem_raises_the_penalty_tenfold():
    x, y = variable(1), variable(1)
    problem = cp.Problem(cp.Maximize(x), [x <= y**2, y >= 0, y <= 2])
    result = as_published(problem, "penalty_ccp", tau=0.5)
    assert penalties(result)[:2] == [5, 7.5]
    assert result.value == pytest.approx(4, abs=1e-5)
