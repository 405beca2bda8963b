"""Rows that force exponentials far from one."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import optimize, special

import dccp_ext as dc


@pytest.mark.parametrize("is_equation", [False, True])
@pytest.mark.parametrize(
    ("rates", "level"), [([3, 1], 1e15), ([1], 1e30), ([0.1, 2, 5], 1e25), ([-2, -7], 1e20)]
)
def test_a_sum_of_steep_exponentials(rates, level, is_equation):
    rates, x = np.array(rates), cp.Variable()
    total = cp.sum(cp.exp(rates * x))
    root = optimize.brentq(lambda t: special.logsumexp(rates * t) - np.log(level), -100, 100)
    row = total == level if is_equation else total >= level
    result = dc.solve(cp.Problem(cp.Minimize(np.sign(rates[0]) * x), [row]))
    assert result.status == "optimal"
    assert x.value == pytest.approx(root, abs=1e-3)
