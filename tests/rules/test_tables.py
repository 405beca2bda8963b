"""`dc.interp`, against NumPy's values and linear programs."""

import cvxpy as cp
import numpy as np
import pytest

import dccp_ext as dc
from dccp_ext import testing
from tests.support import every_method

LONG = np.linspace(-3, 3, 1000)


@pytest.mark.parametrize(
    ("fp", "attributes", "tag"),
    [
        ([0, 1, 4], {"bounds": [0, 2]}, "CONVEX"),
        ([0, 1, 4], {"bounds": [-5, 2]}, "CONVEX"),
        ([0, 1, 4], {}, "DC"),  # It levels off after the last knot.
        ([0, 3, 4], {"nonneg": True}, "CONCAVE"),
        ([0.1, 0.2, 0.3], {"bounds": [0, 2]}, "AFFINE"),
        ([0, 3, 1], {"bounds": [-1, 2]}, "DC"),
    ],
)
def test_the_tag_is_that_of_the_table_within_the_bounds(fp, attributes, tag):
    table = dc.interp(cp.Variable(2, **attributes), [0, 1, 2], fp)
    assert (dc.curvature(table), table.is_nonneg()) == (tag, True)
    for check in (testing.check_curvature, testing.check_split, testing.check_lowering):
        check(table)


@pytest.mark.parametrize(
    "knots", [LONG, np.array([0.5]), np.geomspace(1e-7, 10, 40), 1e-3 * np.arange(5) + 1]
)
def test_bounds_and_values_hold_inside_and_outside(knots):
    x = cp.Variable(4, value=[-4, knots[knots.size // 2], 2e-7, 3.5])
    table = dc.interp(x, knots, np.cos(np.arange(knots.size) / (1 + knots.size / 10)))
    testing.check_lowering(table)
    if knots[0] != 1e-7:
        testing.check_bounds(table)


def test_a_short_convex_table_makes_a_convex_problem():
    x = cp.Variable(bounds=[0, 3])
    cost = dc.interp(cp.square(x), [0, 1, 3], [0, 1, 5])
    assert dc.solve(cp.Problem(cp.Minimize(cost))).value == pytest.approx(0, abs=1e-6)
    result = dc.solve(cp.Problem(cp.Minimize(dc.interp(x, [0, 1, 3], [2, 1, 5]))))
    assert (result.iterations, result.bound) == (1, pytest.approx(1))


@every_method
def test_a_long_table_has_its_minima_at_knots(method):
    prices, x = np.linspace(-5, 5, 12), cp.Variable(12, bounds=[-3, 3])
    cost = cp.sum(dc.interp(x, LONG, np.cosh(LONG))) - prices @ x
    result = dc.solve(cp.Problem(cp.Minimize(cost)), method)
    best = (np.cosh(LONG) - prices[:, None] * LONG).min(axis=1).sum()
    assert (result.status, result.value) == ("optimal", pytest.approx(best, rel=1e-5))


def test_a_start_falls_inside_a_far_table():
    x = cp.Variable(60)
    cost = cp.sum(dc.interp(x, [1000, 1020, 1050, 1100], [5, 3, 1, 4]))
    assert dc.solve(cp.Problem(cp.Minimize(cost))).value == pytest.approx(60)


def test_a_table_of_parameters():
    x, xp, fp = cp.Variable(bounds=[0, 2]), cp.Parameter(3, value=[0, 1, 2]), cp.Parameter(3)
    problem = cp.Problem(cp.Minimize(dc.interp(x, xp, fp)))
    for fp.value in ([3, 1, 2], [3, 2, -1]):
        assert dc.solve(problem).value == pytest.approx(min(fp.value), abs=1e-6)
    xp.value = [0, 2, 1]
    with pytest.raises(ValueError, match=r"xp\[2\]"):
        dc.solve(problem)


def test_the_values_of_a_table_can_be_fitted():
    at, knots, fp = np.linspace(-1, 4, 12).reshape(3, 4), [0, 1, 3], cp.Variable(3)
    misfit = dc.interp(at, knots, fp) - np.interp(at, knots, [2, -1, 5])
    dc.solve(cp.Problem(cp.Minimize(cp.sum_squares(misfit))))
    assert fp.value == pytest.approx([2, -1, 5], abs=1e-5)


@pytest.mark.parametrize(
    ("xp", "fp", "message"),
    [
        ([0, 2, 1], [0, 1, 2], r"xp\[2\] = 1.0 is below xp\[1\] = 2.0"),
        ([0, 1, 1], [0, 1, 2], r"xp\[2\] = 1.0 repeats xp\[1\]"),
        ([0, np.nan, 2], [0, 1, 2], r"xp\[1\] is nan"),
        ([0, 1, 2], [0, 1, np.inf], r"fp\[2\] is inf"),
        ([0, 1, 2], [0, 1], "one length"),
        ([], [], "one length"),
        ([0, 1], cp.Variable(2), "numbers or a Parameter"),
    ],
)
def test_a_bad_table_is_refused_by_its_entry(xp, fp, message):
    with pytest.raises(ValueError, match=message):
        dc.interp(cp.Variable(), xp, fp)
