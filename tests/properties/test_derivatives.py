"""The Newton form's Jacobian and Hessian on random expressions, against differences."""

from unittest import mock

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from dccp_ext import testing
from dccp_ext.newton.kkt import hessian
from tests.newton.support import assert_derivatives_match, form_at_values

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning:cvxpy", "ignore:.*backend")

OFF_KINKS = 0.05
PROBLEMS = {
    "equality": lambda expr: cp.Problem(cp.Minimize(0), [expr == 1]),
    "cost": lambda expr: cp.Problem(cp.Minimize(cp.sum(expr))),
    "row": lambda expr: cp.Problem(cp.Maximize(cp.sum(expr)), [cp.norm(cp.vec(expr, "C")) <= 1]),
}


@pytest.mark.parametrize("long", [hessian.LONG, 1], ids=["multiplied_out", "further_rows"])
@given(testing.expressions(), st.sampled_from(list(PROBLEMS)))
def test_derivatives_match_differences(long, expr, role):
    random = np.random.default_rng(0)
    with np.errstate(all="ignore"), mock.patch.multiple(hessian, LONG=long, FEW_PRODUCTS=0):
        form, unknowns = form_at_values(PROBLEMS[role](expr))
        shift = OFF_KINKS * random.uniform(0.2, 1, form.size) * random.choice([-1, 1], form.size)
        assume(form.size and all(form.terms_at(unknowns + s * shift) is not None for s in (1, 2)))
        assert_derivatives_match(form, unknowns + shift, random)
