"""`dc.function`: the user's own code as a term."""

import cvxpy as cp
import joblib
import numpy as np
import pytest
from scipy import linalg, optimize, sparse

import dccp_ext as dc
from tests.support import every_method

TIMES = np.linspace(0, 5, 40)
DATA = 3 * np.exp(-0.7 * TIMES) + np.exp(-3 * TIMES) + np.random.default_rng(0).normal(0, 0.01, 40)
START = np.array([1, 0.2, 1, 2])


def misfits(z):
    return z[0] * np.exp(-z[1] * TIMES) + z[2] * np.exp(-z[3] * TIMES) - DATA


BEST = optimize.least_squares(misfits, START, xtol=1e-14, ftol=1e-14)


class Counted:
    def __init__(self, f):
        self.f, self.points = f, []

    def __call__(self, *args):
        self.points.append(args[0])
        return self.f(*args)


def least(cost, *constraints, **options):
    result = dc.solve(cp.Problem(cp.Minimize(cost), list(constraints)), **options)
    assert result.status == "optimal"
    return result


def test_a_fit_takes_few_calls_and_counts_them_all():
    f, z = Counted(misfits), cp.Variable(4, value=START)
    cost = cp.sum_squares(dc.function(f, z, shape=40))
    result = least(cost)
    assert result.value == pytest.approx(2 * BEST.cost, rel=1e-6)
    assert result.function_calls == len(f.points) < 200
    assert "function calls" in repr(result)
    assert "newton" in {step.phase for step in result.history}


@pytest.mark.parametrize(
    "spoil", [np.float32, lambda r: r.round(6), lambda r: r + 1e-6 * np.sin(1e9 * r)]
)
def test_differences_suit_the_noise(spoil):
    z = cp.Variable(4, value=START)
    dc.solve(cp.Problem(cp.Minimize(cp.sum_squares(dc.function(lambda z: spoil(misfits(z)), z)))))
    assert z.value == pytest.approx(BEST.x, rel=1e-2)


def test_arguments_of_very_different_sizes():
    sizes = np.array([1e6, 1e-7, 1, 1e-3])
    z = cp.Variable(4, value=START * sizes)
    least(cp.sum_squares(dc.function(lambda z: misfits(z / sizes), z)))
    assert z.value / sizes == pytest.approx(BEST.x, rel=1e-4)


@pytest.mark.parametrize("jac", [None, optimize.rosen_der])
def test_a_scalar_function(jac):
    x = cp.Variable(2, value=[-1.2, 1])
    least(dc.function(optimize.rosen, x, jac=jac))
    assert x.value == pytest.approx([1, 1], abs=1e-5)


@every_method
def test_in_constraints_with_several_arguments(method):
    """The point of an ellipse, given only as code, that lies furthest to the lower left."""
    a, b = cp.Variable(value=0.1), cp.Variable(value=0.2)
    radius = dc.function(lambda a, weight, b: np.hypot(a, weight * b), a, 2, b)
    assert least(a + b, radius <= 1, method=method).value == pytest.approx(-(1.25**0.5), abs=1e-5)


def test_a_matrix_equation():
    target, x = np.array([[1, 0.5], [0.2, 2]]), cp.Variable((2, 2), value=np.zeros((2, 2)))
    least(cp.sum_squares(x), dc.function(linalg.expm, x) == target)
    assert x.value == pytest.approx(linalg.logm(target), abs=1e-5)


@pytest.mark.parametrize("has_jac", [False, True])
def test_entry_by_entry_takes_calls_for_all_entries_at_once(has_jac):
    weights, x, price = np.linspace(1, 3, 300), cp.Variable(300), cp.Variable()

    def cost(x, price):
        assert (np.shape(x), np.shape(price)) == ((300,), ())
        return np.exp(x) - weights * x + (price - 2) ** 2

    def jac(x, price):
        return np.exp(x) - weights, 2 * (price - 2)

    costs = dc.function(cost, x, price, jac=jac if has_jac else None, elementwise=True)
    assert least(cp.sum(costs)).function_calls < 200
    assert (*x.value, price.value) == pytest.approx((*np.log(weights), 2), abs=1e-4)


@pytest.mark.parametrize("elementwise", [False, True])
def test_entries_that_are_not_used_may_be_nan(elementwise):
    x = cp.Variable(2, value=[3, 3])
    terms = dc.function(lambda x: np.cosh(x - 1) * [np.nan, 1], x, elementwise=elementwise)
    assert least(terms[1]).value == pytest.approx(1)


def test_nan_shortens_the_step():
    f, x = Counted(lambda x: 10 * x.sum() - np.log(x - 4).sum()), cp.Variable(2, value=[7, 9])
    least(dc.function(f, x))
    assert x.value == pytest.approx([4.1, 4.1], abs=1e-5)
    assert np.min(f.points) < 4


@pytest.mark.parametrize("elementwise", [False, True])
def test_no_call_leaves_the_bounds(elementwise):
    f, x = Counted(lambda x: (x - [-1, 3]) ** 2), cp.Variable(2, bounds=[0, 1])
    assert least(cp.sum(dc.function(f, x, elementwise=elementwise))).value == pytest.approx(5)
    assert 0 <= np.min(f.points) <= np.max(f.points) <= 1


def test_a_slope_that_is_not_finite_does_not_pass_for_zero():
    x = cp.Variable(bounds=[0, 4], value=0.0)
    gain = dc.function(np.sqrt, x, jac=lambda x: 0.5 / np.sqrt(x))
    assert least(x - 2 * gain, method="scp").value == pytest.approx(-1, abs=1e-6)


def test_a_re_solve_sees_parameters_and_the_functions_own_data():
    x, shift, data = cp.Variable(), cp.Parameter(), {}
    cost = dc.function(lambda x, shift: np.cosh(x - shift - data["more"]), x, shift, shape=())
    problem = cp.Problem(cp.Minimize(cost))
    for shift.value, data["more"] in [(1, 0), (2, 0), (2, 0.5)]:
        dc.solve(problem)
        assert x.value == pytest.approx(shift.value + data["more"], abs=1e-5)


def test_starts_go_the_same_way_in_other_threads():
    x = cp.Variable(2, bounds=[-3, 3])
    problem = cp.Problem(cp.Minimize(dc.function(lambda x: (np.sin(3 * x) + x**2 / 9).sum(), x)))
    alone = dc.solve(problem, best_of=4, warm_start=False)
    with joblib.parallel_config("threading"):
        shared = dc.solve(problem, best_of=4, warm_start=False, n_jobs=2)
    assert (shared.value, shared.function_calls) == (alone.value, alone.function_calls)


def product(x, y):
    return x * y


@pytest.mark.parametrize(
    "jac",
    [
        lambda x, y: (y * np.eye(2), x),
        lambda x, y: [sparse.eye_array(2) * y, x[:, None]],
    ],
)
def test_spellings_of_a_jacobian(jac):
    x, y = cp.Variable(2), cp.Variable(bounds=[2, 2])
    least(cp.sum_squares(dc.function(product, x, y, jac=jac) - np.array([2, 6])))
    assert x.value == pytest.approx([1, 3], abs=1e-5)


def test_a_jacobian_at_a_kink_is_not_called_wrong():
    x = cp.Variable(2, value=[0, 0])
    ramps = dc.function(lambda x: np.maximum(x, 0) + x, x, jac=lambda x: np.diag(1.0 + (x > 0)))
    assert least(cp.sum_squares(ramps - 2)).value == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(
    ("f", "jac", "message"),
    [
        (
            product,
            lambda x, y: (y * np.eye(2), x * [1, 1.01]),
            r"gives 2.02 for the derivative of result\[1\] by args\[1\], but differences give 2,",
        ),
        (product, lambda x, y: (y, x), r"jac.*shape \(\) instead of shape \(2, 2\)"),
        (product, lambda x, y: x[0], "tuple of 2 arrays"),
        (product, lambda x, y: 1 / 0, "jac.*ZeroDivisionError"),
        (lambda x, y: {}["rate"], None, r"KeyError: 'rate' at \[1. 2.\], 3"),
        (lambda x, y: y, None, r"shape \(\) instead of shape \(2,\)"),
        (lambda x, y: None, None, "NoneType instead of an array"),
        (lambda x, y: 1j * x, None, "complex numbers"),
    ],
)
def test_a_faulty_function_is_named_and_nothing_changes(f, jac, message):
    x, y = cp.Variable(2, value=[1, 2]), cp.Variable(value=3)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(dc.function(f, x, y, jac=jac, shape=2))))
    with pytest.raises(ValueError, match=message):
        dc.solve(problem)
    assert (list(x.value), problem.status) == ([1, 2], None)


@pytest.mark.parametrize(
    ("build", "error", "message"),
    [
        (lambda x: dc.function(x, np.sin), TypeError, "takes functions"),
        (lambda x: dc.function(np.sum, [x, x]), TypeError, "cp.hstack"),
        (lambda x: dc.function(np.sin, 1j * x), ValueError, "cp.real"),
        (lambda x: dc.function(lambda x: x[3], x), ValueError, "IndexError.*pass shape="),
    ],
)
def test_bad_arguments_are_refused(build, error, message):
    with pytest.raises(error, match=message):
        build(cp.Variable(2))


def test_a_jacobian_too_large_for_memory_is_refused():
    x = cp.Variable(100_000)
    with pytest.raises(dc.DCError, match="elementwise=True"):
        dc.solve(cp.Problem(cp.Minimize(cp.sum(dc.function(np.cos, x)))))


@pytest.mark.parametrize("origin", [1e5, 5e6, 2e9])
def test_arguments_that_are_measured_from_far_away(origin):
    masts = origin + np.array([[100, 0], [0, 100], [-70, -70]])
    ranges, z = np.linalg.norm(masts - origin, axis=1), cp.Variable(2, value=masts[0] - 50)
    misses = dc.function(lambda z: np.linalg.norm(z - masts, axis=1) - ranges, z)
    dc.solve(cp.Problem(cp.Minimize(cp.sum_squares(misses))))
    assert z.value == pytest.approx([origin, origin], abs=1e-3)


def test_what_was_learnt_beside_a_pole_is_unlearnt():
    x = cp.Variable(2, value=[1 + 1e-8, 1])
    cost = dc.function(lambda x: x @ x - np.log(x[0] - x[1]), x)
    assert least(cost).value == pytest.approx(0.5, abs=1e-6)
