"""Models in which some number passes the range of SCIP's arithmetic, somewhere in the box."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from scipy import optimize, special

import dccp_ext as dc
from dccp_ext import testing
from dccp_ext.certify.boxes import Propagation
from dccp_ext.certify.stable_forms import in_stable_form
from dccp_ext.compiler.compile import compile_program
from dccp_ext.compiler.lowering.problem import lower_problem
from dccp_ext.kernels.indefinite import Reciprocal
from dccp_ext.kernels.scalar import NegLog
from dccp_ext.program.point import Point
from dccp_ext.testing.sampling import sampled
from tests.atom_cases import total
from tests.certify.test_bounds import assert_proved

pytestmark = pytest.mark.filterwarnings("ignore:The solve stopped", "ignore::UserWarning:cvxpy")


def certified(objective, constraints=(), **options):
    return dc.solve(cp.Problem(objective, list(constraints)), certify=True, **options)


def program_of(cost):
    return compile_program(lower_problem(cp.Problem(cp.Minimize(cost)))).program


def test_a_logit_share():
    x = cp.Variable(bounds=[0, 10], value=0.0)
    share = cp.exp(-3 * x) / (cp.exp(-3 * x) + cp.exp(1 - 4 * x))
    assert_proved(certified(cp.Minimize(cp.square(x * (x - 8)) - share)), -special.expit(7))


@pytest.mark.parametrize("upper", [1000, np.inf])
def test_a_hill_function(upper):
    x = cp.Variable(bounds=[0, upper], value=1.0)
    cost = cp.square((x - 0.1) * (x - 900)) / 1e4 + 1 / (1 + x**8)
    assert_proved(certified(cp.Minimize(cost)), 0)


def test_a_sigmoid_hides_no_feasible_point():
    x = cp.Variable(bounds=[-10, 100], value=0.0)
    bumps = cp.exp(-cp.square(x - 70.3)) + 0.1 * cp.exp(-cp.square(x))
    result = certified(cp.Minimize(x), [bumps >= 0.5 + 1 / (1 + cp.exp(x))])
    assert_proved(result, 70.3 - np.log(2) ** 0.5)


def test_points_beside_the_pole_of_a_logarithm_count():
    x = cp.Variable(bounds=[0, 1], value=0.9)
    result = certified(cp.Maximize(x), [cp.log(x) <= -25], max_iter=1)
    assert result.status != "infeasible" and np.exp(-25) <= result.bound <= 1e-4


def test_the_logarithm_of_a_huge_sum():
    x = cp.Variable(bounds=[60, 100])
    assert_proved(certified(cp.Maximize(cp.log(cp.exp(x) + 1))), 100)


def test_logit_prices_need_no_intervals():
    """At the best prices each exceeds the revenue r by one, and r is a Lambert function."""
    prices, appeal = cp.Variable(2, bounds=[0, 40]), np.array([25.0, 24.0])
    weights = cp.exp(appeal - prices)
    result = certified(cp.Maximize(prices @ weights / (1 + cp.sum(weights))))
    assert_proved(result, special.lambertw(np.exp(appeal - 1).sum()).real)
    assert "intervals" not in result.bound_reason


def test_an_entropy_written_as_a_product_has_no_pole():
    x = cp.Variable(bounds=[0, 1], value=0.9)
    cost = x * cp.log(x) + (1 - x) * (cp.log(1 - x) - 0.1) + 3 * x * (1 - x)
    least = optimize.minimize_scalar(
        lambda t: special.xlogy(t, t) + (1 - t) * (np.log1p(-t) - 0.1 + 3 * t), bounds=(0, 0.4)
    )
    assert_proved(result := certified(cp.Minimize(cost)), least.fun)
    assert "intervals" not in result.bound_reason


def test_the_term_that_leaves_the_bound_open_is_named():
    """Where both exponentials overflow a double, intervals know nothing of their difference."""
    x, y = cp.Variable(name="x", bounds=[0, 1000], value=1.0), cp.Variable(name="y", bounds=[0, 1])
    cost = cp.exp(y) + cp.square(y) * cp.exp(x) - y * cp.exp(x) * y + cp.square(x - 1)
    result = certified(cp.Minimize(cost), time_limit=2)
    assert result.bound == -np.inf
    assert result.bound_reason.endswith("intervals: exp(x) in the objective")


def test_a_coefficient_that_scip_refuses_withholds_the_bound():
    x = cp.Variable(name="x", bounds=[0, 1], value=0.9)
    result = certified(cp.Minimize(cp.exp(-1e21 * x) - cp.square(x - 0.2)), max_iter=5)
    assert result.bound == -np.inf
    assert "beyond the range" in result.bound_reason and "exp(" in result.bound_reason


@pytest.mark.parametrize("combine", [lambda x: x[0] + cp.nlp.sin(x[1]), lambda x: x[0] * x[1]])
def test_a_side_that_scip_takes_for_infinite_is_not_infeasible(combine):
    x = cp.Variable(2, nonneg=True, value=np.ones(2))
    cost = cp.nlp.sin(x[0] - x[1])
    result = certified(cp.Minimize(cost), [combine(x) >= 1e21], max_iter=1, time_limit=2)
    assert result.status != "infeasible" and result.bound <= -1 + 1e-4


UNSTABLE = {
    "sigmoid": lambda x: 3 / (2 + cp.exp(x[0])),
    "softmax": lambda x: cp.exp(x[0]) * cp.inv_pos(cp.sum(cp.exp(x))),
    "tanh": lambda x: (cp.exp(x[0]) - cp.exp(-x[0])) / (cp.exp(x[0]) + cp.exp(-x[0])),
    "mean": lambda x: (x @ cp.exp(x) + 2 - x[1]) / (1 + 2 * cp.sum(cp.exp(x))),
    "nested": lambda x: cp.log(1 + cp.exp(40 / (1 + cp.exp(x[0])) - x[1])),
    "root": lambda x: cp.power(cp.exp(x[0]) + 5, -0.3) + cp.sqrt(cp.exp(x[1]) + 1),
    "entropy": lambda x: 2 * x[0] * (x[1] - 3 * cp.log(x[0] / 4)),
}


@pytest.mark.parametrize("name", UNSTABLE)
def test_a_stable_form_has_the_same_values_and_no_pole(name):
    x = cp.Variable(2, bounds=[-50, 50])
    cost = UNSTABLE[name](x)
    with np.errstate(all="ignore"):
        stable = in_stable_form(program_of(cost), lambda: None)
    for x.value in np.random.default_rng(0).uniform(0.1, 3, (3, 2)):
        assert Point(stable, x.value).objective == pytest.approx(cost.value, rel=1e-9)
    under = stable.columns_under(np.arange(stable.matrix.shape[0]) == stable.objective)
    assert not (under & (stable.columns_of(Reciprocal) | stable.columns_of(NegLog))).any()


@settings(max_examples=settings().max_examples // 2)
@given(testing.expressions())
def test_propagation_keeps_a_feasible_point(expr):
    """Its objective is pinned, so that the backward steps have something to cut with."""
    lowered = lower_problem(cp.Problem(cp.Minimize(total(expr))))
    with sampled(expr, 0) as sample, np.errstate(all="ignore"):
        sample.move_to(sample.points()[-1])
        program = compile_program(lowered).program
        x = np.zeros(program.variable_count)
        for key, variable in lowered.variables.items():
            lowered.placements[key].write(x, variable.value)
        x[program.lifted[0]] = Point(program, x).terms[program.lifted[1]]
        point, propagation = Point(program, x), Propagation(program)
        values = np.append(point.columns, point.terms)[:, None]
        slack, box = 1e-9 * (1 + abs(values)), propagation.whole()
        width = np.random.default_rng(0).exponential(size=(2, x.size, 1))
        box.cut(program.variables, x[:, None] - width[0], x[:, None] + width[1])
        pinned = np.array([propagation.objective])
        box.cut(pinned, (values - slack)[pinned], (values + slack)[pinned])
        box = propagation.narrowed(box, 3)
    if point.is_inside and point.violation <= 0:
        assert box.count and (box.lower - slack <= values).all()
        assert (values <= box.upper + slack).all()


def test_a_relaxed_constraint_costs_the_bound_nothing_where_it_is_idle():
    x = cp.Variable(2, bounds=[-1, 2])
    idle = [dc.function(np.cos, x[0]) <= 2, cp.lambda_max(cp.diag(x)) <= 5]
    assert_proved(certified(cp.Minimize(x[0] * x[1] + cp.square(x[0] - x[1]) / 2), idle), 0)


def test_a_band_gives_a_bound_within_its_width():
    x = cp.Variable(bounds=[0.1, 6])
    result = certified(cp.Minimize(dc.gammaln(x) + cp.nlp.sin(3 * x)))
    grid = np.linspace(0.1, 6, 100_001)
    assert_proved(result, (special.gammaln(grid) + np.sin(3 * grid)).min())
    assert "relaxed: gammaln" in result.bound_reason
