"""The Newton form's Jacobian and Hessian on random expressions, against differences."""

from dataclasses import replace
from unittest import mock

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from dccp_ext import testing
from dccp_ext.kernels.black_box import BlackBox
from dccp_ext.newton.kkt import hessian
from dccp_ext.newton.settings import KKT
from tests.newton.support import assert_derivatives_match, form_at_values

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning:cvxpy", "ignore:.*backend")

OFF_KINKS = 0.05
PROBLEMS = {
    "equality": lambda expr: cp.Problem(cp.Minimize(0), [expr == 1]),
    "cost": lambda expr: cp.Problem(cp.Minimize(cp.sum(expr))),
    "row": lambda expr: cp.Problem(cp.Maximize(cp.sum(expr)), [cp.norm(cp.vec(expr, "C")) <= 1]),
}


@pytest.mark.parametrize("long", [KKT.long_gradient, 1], ids=["multiplied_out", "further_rows"])
@given(testing.expressions(), st.sampled_from(list(PROBLEMS)))
def test_derivatives_match_differences(long, expr, role):
    random = np.random.default_rng(0)
    settings = replace(KKT, long_gradient=long, few_products=0)
    with np.errstate(all="ignore"), mock.patch.object(hessian, "KKT", settings):
        form, unknowns, terms_at = form_at_values(PROBLEMS[role](expr))
        # A user's function has only estimates of its Hessians, which build up over a solve.
        assume(not any(isinstance(batch.kernel, BlackBox) for batch in form.batches))
        shift = OFF_KINKS * random.uniform(0.2, 1, form.size) * random.choice([-1, 1], form.size)
        assume(form.size and all(terms_at(unknowns + s * shift) is not None for s in (1, 2)))
        assert_derivatives_match(form, unknowns + shift, terms_at, random)
