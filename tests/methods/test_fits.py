"""Sums of squares, against SciPy's fit from the parameters that made the data."""

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import least_squares, minimize

import dccp_ext as dc
from benchmarks.fit_models import CVXPY, NUMPY, REGRESSIONS, saturation

MISRA = REGRESSIONS["misra_a"]
X, Y = MISRA.abscissae, MISRA.data(0)


def purposes(result):
    return {step.purpose for step in result.history}


def scipy_fit(**options):
    def residuals(b):
        return saturation(NUMPY, b, X) - Y

    tight = dict.fromkeys(("xtol", "ftol", "gtol"), 1e-15)
    return least_squares(residuals, [210, 4e-4], "cs", x_scale="jac", **tight, **options).x


@pytest.mark.parametrize(
    ("name", "start"),
    [
        ("lanczos", "far"),
        ("eckerle", "far"),
        ("mgh10", "far"),
        ("mgh17", "far"),
        ("box_bod", "far"),
        ("hahn", "far"),
        ("misra_a", None),
        ("eckerle", None),
        ("arrhenius", None),
        ("thurber", None),
    ],
)
def test_a_regression_reaches_its_least_residual(name, start):
    regression = REGRESSIONS[name]
    data = regression.data(0)
    result = dc.solve(regression.problem(data, start and regression.far))
    assert result.status == cp.OPTIMAL
    assert result.value == pytest.approx(regression.by_scipy(data, regression.truth), rel=1e-6)


def test_exact_data_give_the_rates_to_many_digits():
    regression = REGRESSIONS["lanczos_exact"]
    problem = regression.problem(regression.data(0), regression.near)
    dc.solve(problem)
    assert_allclose(problem.variables()[0].value, regression.truth, rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "start"), [("lanczos", [1, 2] * 3), ("eckerle", [1, 1, 900]), ("misra_a", [0, 0])]
)
def test_merged_rates_a_plateau_and_a_saddle_are_left(name, start):
    regression = REGRESSIONS[name]
    data = regression.data(0)
    assert regression.is_reached(data, dc.solve(regression.problem(data, start)).value)


@pytest.mark.parametrize(
    "objective",
    [
        lambda r: cp.Minimize(cp.sum_squares(r)),
        lambda r: cp.Minimize(cp.norm(r)),
        lambda r: cp.Minimize(cp.sqrt(cp.mean(r**2))),
        lambda r: cp.Minimize(7 * cp.log(cp.sum_squares(r))),
        lambda r: cp.Maximize(3 - sum(r[k] ** 2 for k in range(X.size)) / 2),
    ],
)
def test_every_spelling_of_a_good_fit_takes_few_steps_and_no_other_start(objective):
    b = cp.Variable(2, value=MISRA.near)
    result = dc.solve(cp.Problem(objective(saturation(CVXPY, b, X) - Y)))
    assert (result.status, purposes(result)) == (cp.OPTIMAL, {"start"})
    assert result.iterations <= 8
    assert_allclose(b.value, scipy_fit(), rtol=1e-7)


@pytest.mark.parametrize("upper", [[220, 1], [1e3, 5e-4], [220, 5e-4]])
@pytest.mark.parametrize("start", [[100, 1e-4], None])
def test_bounds_hold_and_have_their_multipliers(upper, start):
    b = cp.Variable(2, nonneg=True, value=start)
    limit, residuals = b <= upper, saturation(CVXPY, b, X) - Y
    assert dc.solve(cp.Problem(cp.Minimize(cp.sum_squares(residuals)), [limit])).status == "optimal"
    assert_allclose(b.value, scipy_fit(bounds=(0, upper)), rtol=1e-6)
    decay = np.exp(-b.value[1] * X)
    gradient = 2 * np.array([1 - decay, b.value[0] * X * decay]) @ residuals.value
    assert_allclose(limit.dual_value * b.value, -gradient * b.value, rtol=1e-5, atol=1e-3)


def test_a_constraint_that_cuts_off_the_free_fit_is_kept():
    b = cp.Variable(2, value=MISRA.near)
    cost = cp.sum_squares(saturation(CVXPY, b, X) - Y)
    result = dc.solve(cp.Problem(cp.Minimize(cost), [b[0] - 2e5 * b[1] <= 100]))
    along = minimize(
        lambda t: np.square(saturation(NUMPY, [100 + 20 * t[0], t[0] / 1e4], X) - Y).sum(), [6]
    )
    assert (result.status, result.value) == (cp.OPTIMAL, pytest.approx(along.fun, rel=1e-5))


def test_guesses_keep_to_the_sample_bounds_and_the_given_entries():
    height, rate = cp.Variable(value=200.0), cp.Variable()
    rate.sample_bounds = (0.01, 0.02)
    cost = cp.sum_squares(saturation(CVXPY, [height, rate], X) - Y)
    result = dc.solve(cp.Problem(cp.Minimize(cost)), time_limit=1e-9)
    assert not result.history and height.value == 200 and 0.01 <= rate.value <= 0.02


def test_a_fit_whose_best_lies_at_infinity_is_not_called_unbounded():
    b = cp.Variable(2, value=[1.0, 1e-3])
    cost = cp.sum_squares(saturation(CVXPY, b, X) - X / 10)
    result = dc.solve(cp.Problem(cp.Minimize(cost)), max_iter=300)
    assert "unbounded" not in result.status and result.value < 1e-4


def test_a_users_function_is_fitted_in_about_as_few_calls_as_by_minpack():
    regression, calls = REGRESSIONS["gauss_apart"], []

    def curve(b):
        calls.append(b)
        return regression.formula(NUMPY, b, regression.abscissae)

    data, b = regression.data(0), cp.Variable(8, value=regression.far)
    result = dc.solve(cp.Problem(cp.Minimize(cp.sum_squares(dc.function(curve, b) - data))))
    assert result.status == cp.OPTIMAL and regression.is_reached(data, result.value)
    ours = len(calls)
    least_squares(lambda z: curve(z) - data, regression.far, method="lm")
    assert ours <= 3 * (len(calls) - ours)
