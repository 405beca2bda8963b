import cvxpy as cp
import numpy as np
import pytest

import dccp_ext as dc


def test_a_wide_limit_on_fixed_variables_has_no_multiplier():
    x, fixed = cp.Variable(60, value=np.linspace(0.5, 2, 60)), cp.Variable()
    wide = cp.square(fixed) + cp.exp(fixed) <= 1e12
    constraints = [cp.sum_squares(x) == 60, x >= 0.1, fixed == 1e-3, wide]
    result = dc.solve(cp.Problem(cp.Maximize(cp.sum(x)), constraints))
    assert (result.status, result.value) == ("optimal", pytest.approx(60, rel=1e-6))
    assert set(result.steps_by_phase) == {"newton"} and wide.dual_value == 0
