"""A factor that cancels to zero takes its product with it, but not the other factor's domain."""

import cvxpy as cp
import pytest

import dccp_ext as dc
from dccp_ext import testing
from tests.support import every_method


@every_method
@pytest.mark.parametrize(("target", "least"), [(2.0, 1.0), (-1.0, 2.0)])
def test_the_product_vanishes_within_the_domain(method, target, least):
    x = cp.Variable(value=1.0)
    cost = cp.exp((x - x) * cp.sqrt(x)) + cp.square(x - target)
    result = dc.solve(cp.Problem(cp.Minimize(cost)), method)
    assert (result.status, result.value) == ("optimal", pytest.approx(least, abs=1e-4))


def test_a_power_with_such_an_exponent():
    x = cp.Variable(value=1.0)
    testing.check_bounds(dc.power(x, x - x))
    assert dc.solve(
        cp.Problem(cp.Minimize(dc.power(x, x - x) + (x - 2) ** 2))
    ).value == pytest.approx(1)


def test_a_factor_that_only_a_parameter_zeroes_comes_back():
    x, y, weight = cp.Variable(bounds=[1, 2]), cp.Variable(bounds=[1, 2]), cp.Parameter()
    problem = cp.Problem(cp.Minimize((weight * x) * y + x + y))
    values = [dc.solve(problem).value for weight.value in (0.0, 0.0, 1.0, 0.0, -3.0)]
    assert values == pytest.approx([2, 2, 3, 2, -8], abs=1e-5)
