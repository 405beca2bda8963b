"""cvxpy's conventions for ``delta`` and ``gradient``, and what is said where there is none."""

import copy
import pickle

import cvxpy as cp
import numpy as np
import pytest

import dccp_ext as dc
from dccp_ext.sensitivity import solution_map
from dccp_ext.sensitivity.differences import Differences
from tests.sensitivity.cases import CASES, normal

pytestmark = pytest.mark.filterwarnings("error:The derivative is one-sided")
both_ways = pytest.mark.parametrize("way", ["derivative", "backward"])


def solved(cost, *constraints, **options):
    problem = cp.Problem(cp.Minimize(cost), list(constraints))
    problem.solve(method="dc", requires_grad=True, **options)
    return problem


def doubled():
    x, p = cp.Variable(2), cp.Parameter(name="p", value=3.0)
    return solved(cp.sum_squares(x - 2 * p), x >= 0), x, p


def test_gradients_default_to_ones_and_deltas_to_zero():
    problem, x, p = doubled()
    problem.backward()
    problem.derivative()
    assert (p.gradient, list(x.delta)) == (pytest.approx(4), [0, 0])


def test_a_problem_with_no_parameters():
    problem = solved(cp.square((x := cp.Variable()) - 1))
    problem.backward()
    problem.derivative()
    assert x.delta == 0


def test_each_solve_has_its_own_derivative():
    x, p = cp.Variable(value=1.0), cp.Parameter()
    problem = cp.Problem(cp.Minimize(x), [cp.square(x) == p, x >= 0])
    for p.value in (4.0, 9.0, 16.0, 25.0):
        problem.solve(method="dc", requires_grad=True)
        problem.backward()
        assert p.gradient == pytest.approx(0.5 / p.value**0.5)


def test_a_later_convex_solve_is_unharmed_and_ends_our_derivatives():
    problem, x, p = doubled()
    p.value = 1.0
    problem.solve(cp.CLARABEL)
    assert x.value == pytest.approx([2, 2])
    with pytest.raises(ValueError, match="requires_grad=True"):
        problem.backward()


@both_ways
def test_a_later_solve_of_ours_must_ask_again(way):
    problem, _, _ = doubled()
    problem.solve(method="dc")
    with pytest.raises(ValueError, match="requires_grad=True"):
        getattr(problem, way)()


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda each: pickle.loads(pickle.dumps(each))])
def test_a_copy_of_the_problem_stands_alone(clone):
    problem, _, p = doubled()
    problem.backward()
    other = clone(problem)
    with pytest.raises(ValueError, match="requires_grad=True"):
        other.backward()
    p.gradient = None
    problem.backward()
    assert p.gradient == pytest.approx(4)


@both_ways
def test_a_changed_parameter_is_named(way):
    problem, _, p = doubled()
    p.value = 3.5
    with pytest.raises(ValueError, match="Parameter p has changed"):
        getattr(problem, way)()


@both_ways
@pytest.mark.parametrize("status", ["infeasible", "user_limit"])
def test_a_solve_that_was_not_optimal(way, status):
    x, p = cp.Variable(value=3.0), cp.Parameter(value=1.0)
    constraints = [x >= p, x <= 0] if status == "infeasible" else []
    problem = solved(cp.exp(x) + cp.nlp.sin(p * x), *constraints, max_iter=1)
    with pytest.raises(cp.SolverError, match=f"ended {status}, not optimal"):
        getattr(problem, way)()


FLAT = {
    "a line": lambda x, p: (cp.square(cp.sum(x) - p),),
    "a curve": lambda x, p: (cp.square(x[0] * x[1] - p),),
    "an edge": lambda x, p: (cp.sum(x), cp.sum(x) >= p, x >= 0),
    "a circle": lambda x, p: (cp.sum_squares(x), cp.norm(x) >= p),
    "between kinks": lambda x, p: (cp.norm1(x - p) + cp.norm1(x),),
}


@both_ways
@pytest.mark.parametrize("name", FLAT)
def test_a_minimum_that_is_not_isolated(way, name):
    problem = solved(*FLAT[name](cp.Variable(2, value=[1.0, 0.7]), cp.Parameter(value=2.0)))
    with pytest.raises(ValueError, match="not isolated"):
        getattr(problem, way)()


WEAK = {
    "bound": (lambda x, p: (cp.square(x - p), x >= 0), 1, 0),
    "curved": (lambda x, p: (cp.square(x - p), cp.square(x + 1) >= 1, x >= -0.5), 1, 0),
    "kink": (lambda x, p: (cp.square(x - p - 1) / 2 + cp.abs(x),), 1, 0),
    "two limits meet": (lambda x, p: (x, x >= p, x >= -2 * p), 1, 2),
}
"""With the solution's change for a rise of p from zero, and for a fall."""


@pytest.mark.parametrize("name", WEAK)
def test_a_weakly_active_constraint_gives_the_side_of_delta(name):
    (model, rise, fall), x, p = WEAK[name], cp.Variable(), cp.Parameter(value=0.0)
    problem = solved(*model(x, p))
    for p.delta, expected in ((1.0, rise), (-1.0, fall)):
        with pytest.warns(UserWarning, match="one-sided"):
            problem.derivative()
        assert x.delta == pytest.approx(expected, abs=1e-7)
    with pytest.warns(UserWarning, match="one-sided"):
        problem.backward()
    assert p.gradient == pytest.approx(rise)


def test_a_weakly_active_cone_is_named():
    X, M = cp.Variable((2, 2), symmetric=True), cp.Parameter((2, 2), value=np.diag([1.0, 0.0]))
    problem = solved(cp.sum_squares(X - M), X >> 0)
    with pytest.warns(UserWarning, match="one-sided.*constraint 0"):
        problem.backward()


def test_a_weakly_active_constraint_that_nothing_moves_gives_no_warning():
    x, p = cp.Variable(2), cp.Parameter(value=1.0)
    solved(cp.square(x[0] - p) + cp.square(x[1]), x >= 0).backward()
    assert p.gradient == pytest.approx(1)


def test_equalities_that_a_change_pulls_apart():
    x, p = cp.Variable(), cp.Parameter(2, value=[1.0, 1.0])
    problem, p.delta = solved(cp.square(x), x == p), np.ones(2)
    problem.derivative()
    assert x.delta == pytest.approx(1)
    with pytest.raises(ValueError, match="no common point"):
        problem.backward()


@pytest.mark.parametrize("at", [0.0, 1.0])
def test_a_kink_in_the_data(at):
    p = cp.Parameter(value=at)
    with pytest.raises(ValueError, match="not differentiable in a Parameter"):
        solved(cp.square(cp.Variable() - cp.abs(p - at) - 1)).backward()
    assert p.value == at


@pytest.mark.parametrize("delta", [np.ones(3), np.nan, 1j, "one"])
def test_a_bad_delta_is_refused(delta):
    problem, x, p = doubled()
    p.delta = delta
    with pytest.raises(ValueError, match=r"p\.delta must be"):
        problem.derivative()
    assert x.delta is None


@pytest.mark.parametrize("name", ["in_a_quadratic_form", "leading_eigenvector", "sparse"])
def test_a_matrix_parameter_needs_no_new_lowering(name, monkeypatch):
    monkeypatch.setattr(solution_map, "lower_problem", pytest.fail)
    dc.solve(problem := CASES[name]().problem, requires_grad=True)
    problem.backward()


ROWS = normal(30, 40)
LINEAR_MAPS = {
    "entries": (lambda P: P.T[::-1], 10),
    "neighbours": (lambda P: np.diff(P, axis=1), 40),
    "from the left": (lambda P: ROWS @ P, 1000),
    "from the right": (lambda P: P @ ROWS.T, 1000),
}


@pytest.mark.parametrize("name", LINEAR_MAPS)
def test_a_gradient_takes_far_fewer_evaluations_than_there_are_entries(name):
    (function, most), calls = LINEAR_MAPS[name], []

    def counted(vector):
        calls.append(vector)
        return function(vector.reshape(40, 40)).ravel()

    differences = Differences(counted, normal(1600), 1e-15)
    weights, direction = normal(function(np.eye(40)).size), np.cos(np.arange(1600))
    gradient = differences.pulled_back(
        weights, np.arange(1600), np.indices((40, 40)).reshape(2, -1)
    )
    assert len(calls) <= most
    assert gradient @ direction == pytest.approx(weights @ counted(direction))


def test_an_infinite_limit_has_no_gradient():
    x, p = cp.Variable(3), cp.Parameter(3, value=[-np.inf, 1.0, -1.0])
    solved(cp.sum_squares(x), x >= p).backward()
    assert p.gradient == pytest.approx([0, 1, 0])


def test_with_a_time_limit_the_first_derivative_does_the_work():
    x, p = cp.Variable(), cp.Parameter(value=8.0)
    solved(cp.square(x * x * x - p), x >= 1, time_limit=60).backward()
    assert p.gradient == pytest.approx(1 / 12)
