"""On random models that their own start satisfies, the report agrees with cvxpy's evaluation."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import dccp_ext as dc
from dccp_ext import testing
from dccp_ext.arrays import dense
from tests.support import METHODS, violation

pytestmark = pytest.mark.filterwarnings(
    "ignore::UserWarning:cvxpy", "ignore:.*backend", "ignore:The solve stopped"
)


@st.composite
def feasible_models(draw):
    cost, limited = (draw(testing.expressions(depth=2)) for _ in range(2))
    variables = cost.variables() + limited.variables()
    coupled = limited + cp.sum(cp.real(cost.variables()[0]))
    level = dense(coupled.value)
    relation = draw(st.sampled_from([coupled <= level, coupled >= level, coupled == level]))
    sense = draw(st.sampled_from([cp.Minimize, cp.Maximize]))
    near = [cp.abs(each - each.value) <= 1 for each in variables]
    problem = cp.Problem(sense(cp.sum(cost) + cp.sum(limited) / 4), [relation, *near])
    if draw(st.booleans()):
        for each in variables:
            each.value = None
    return problem


# Each example is a whole solve, so shrinking one would take minutes.
@settings(phases=[Phase.generate])
@given(feasible_models(), st.sampled_from(METHODS))
def test_no_status_or_value_lies(problem, method):
    result = dc.solve(problem, method, max_iter=40)
    assert result.status not in ("infeasible", "unbounded")
    if result.status not in cp.settings.SOLUTION_PRESENT:
        return
    with np.errstate(all="ignore"):
        worst, objective = violation(problem), problem.objective.value
    assert worst <= result.violation + 1e-9
    assert result.status != "optimal" or worst <= 1e-6
    if not np.isfinite(objective):  # Rounding may fall just outside a domain's edge.
        assert violation(cp.Problem(cp.Minimize(0), problem.objective.expr.domain)) <= 1e-9
        return
    assert result.value == problem.value == pytest.approx(objective)
    if result.status == "optimal":
        assert result.starts[0].value == pytest.approx(objective, rel=1e-6, abs=1e-6)
