"""The special functions, against SciPy's fits and closed forms."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import special, stats

import dccp_ext as dc
from dccp_ext import testing
from tests.support import every_method


@every_method
def test_every_function_is_inverted_exactly(method):
    atoms = [dc.atan, dc.asin, dc.acos, dc.erf, dc.gammaln, dc.log_ndtr]
    atoms += [lambda t: dc.atan2(t, t - 1), lambda t: dc.power(t + 1, t + 1)]
    x = cp.Variable(len(atoms), value=np.full(len(atoms), 0.5))
    rows = [atom(x[k]) == atom(cp.Constant(0.8)).value for k, atom in enumerate(atoms)]
    assert dc.solve(cp.Problem(cp.Minimize(cp.sum(x)), rows), method).status == "optimal"
    assert x.value == pytest.approx(0.8, abs=1e-5)


@pytest.mark.parametrize(
    ("atom", "right", "left"),
    [
        *((each, "CONCAVE", "CONVEX") for each in (dc.atan, dc.erf, dc.acos)),
        (dc.asin, "CONVEX", "CONCAVE"),
        (dc.log_ndtr, "CONCAVE", "CONCAVE"),
        (lambda t: dc.power(2, t), "CONVEX", "CONVEX"),
    ],
)
def test_tags_follow_the_sign(atom, right, left):
    x = cp.Variable(2, nonneg=True, value=[0.2, 0.7])
    assert (dc.curvature(atom(x)), dc.curvature(atom(-x))) == (right, left)
    for argument in (x, -x, cp.sqrt(x), -cp.square(x)):
        testing.check_curvature(atom(argument))
    testing.check_bounds(atom(x - 0.5))


def test_the_likelihood_of_a_gamma_law():
    data = np.random.default_rng(7).gamma(4.5, 2.0, 300)
    shape, rate = cp.Variable(), cp.Variable()
    each = (
        shape * cp.log(rate) - dc.gammaln(shape) + shape * np.log(data).mean() - rate * data.mean()
    )
    dc.solve(cp.Problem(cp.Maximize(each)))
    assert shape.value == pytest.approx(stats.gamma.fit(data, floc=0)[0], rel=1e-4)


def test_far_down_the_normal_tail():
    x = cp.Variable()
    dc.solve(cp.Problem(cp.Minimize(x), [dc.log_ndtr(x) >= -5000]))
    assert x.value == pytest.approx(special.ndtri_exp(-5000), rel=1e-6)


def test_the_arcsine_keeps_to_its_domain():
    x = cp.Variable()
    assert dc.solve(cp.Problem(cp.Maximize(dc.asin(x) + x))).value == pytest.approx(
        np.pi / 2 + 1, abs=1e-3
    )


def test_a_power_of_data_that_start_at_zero():
    times, scale, shape = np.linspace(0, 5, 11), cp.Variable(value=1.0), cp.Variable(value=1.0)
    misfit = cp.exp(-dc.power(times / scale, shape)) - np.exp(-((times / 2) ** 1.5))
    dc.solve(cp.Problem(cp.Minimize(cp.sum_squares(misfit))))
    assert (scale.value, shape.value) == pytest.approx((2, 1.5), abs=1e-4)


def test_a_negative_base_is_refused():
    with pytest.raises(ValueError, match="base must not be negative"):
        dc.solve(cp.Problem(cp.Minimize(dc.power(-2, cp.Variable()))))


def test_cvxpys_own_solve_says_what_to_do():
    with pytest.raises(cp.DCPError, match=r'gammaln.*method="dc"'):
        cp.Problem(cp.Minimize(dc.gammaln(cp.Variable()))).solve()
