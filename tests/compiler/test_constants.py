"""A re-solve whose Parameters set only constants writes those, and stays right."""

import cvxpy as cp
import numpy as np
import pytest

import dccp_ext as dc
from dccp_ext.program.point import Point
from tests.search.support import compiled


def _programs(problem, parameter, values):
    for parameter.value in values:
        yield compiled(problem)


def test_only_constants_and_bounds_are_written():
    x, p = cp.Variable(3, bounds=[-4, 4]), cp.Parameter(2)
    problem = cp.Problem(cp.Minimize(cp.exp(x[2] - p[1]) * x[1]), [x[0] == p[0], x[1] >= p[1]])
    *_, before, last = _programs(problem, p, [[1, 1], [2, 1], [1, 2], [1, -5], [0, 3]])
    assert last.facts is before.facts and last.constraints is before.constraints
    assert before.box.lower.tolist() == [1, -4, -4] and last.box.lower.tolist() == [0, 3, -4]
    assert last.box.upper.tolist() == [0, 4, 4]
    assert Point(last, np.array([0.0, 3.0, 4.0])).objective == pytest.approx(3 * np.e)


def test_convexity_that_a_constant_gave_is_not_kept():
    x, p = cp.Variable(), cp.Parameter()
    problem = cp.Problem(cp.Minimize(cp.square(cp.abs(x) + p)))
    programs = _programs(problem, p, [1.0, 2.0, 1.5, 1.2, -1.0])
    assert [each.is_convex for each in programs] == [True] * 4 + [False]


def test_a_domain_that_a_bound_kept_is_enforced_again():
    x, floor = cp.Variable(), cp.Parameter()
    problem = cp.Problem(cp.Minimize(cp.sqrt(x) + x), [x >= floor])
    for floor.value in [1.0, 2.0, 1.5, 1.2, -1.0, 4.0]:
        least = max(floor.value, 0)
        assert dc.solve(problem).value == pytest.approx(least**0.5 + least, abs=1e-4)


def test_a_first_state_outside_its_bounds_is_infeasible():
    x, first = cp.Variable(2, bounds=[-2, 2]), cp.Parameter()
    problem = cp.Problem(cp.Minimize(x[0] * x[1]), [x[0] == first])
    statuses = [dc.solve(problem).status for first.value in [1.0, 0.5, 1.5, 1.2, 2.5, -1.0]]
    assert statuses == ["optimal"] * 4 + ["infeasible", "optimal"]
    assert problem.value == pytest.approx(-2)
