"""Models that a loop wrote step by step, so that they are deep and share their subexpressions."""

import cvxpy as cp
import numpy as np
import pytest
from cvxpy.atoms.atom import Atom

import dccp_ext as dc
from dccp_ext.compiler.lowering.expressions import ExpressionLowering

pytestmark = pytest.mark.filterwarnings("ignore:.*too many subexpressions")


def infected(beta, gamma, days):
    healthy, ill, path = 0.99, 0.01, []
    for _ in range(days):
        healthy, ill = healthy - beta * healthy * ill, ill + beta * healthy * ill - gamma * ill
        path.append(ill)
    return path


def test_cvxpy_is_not_asked_to_walk_a_rollout(monkeypatch):
    beta, gamma = cp.Variable(bounds=[0, 1]), cp.Variable(bounds=[0, 1])
    misfit = cp.hstack(infected(beta, gamma, 7)) - np.array(infected(0.45, 0.12, 7))
    problem = cp.Problem(cp.Minimize(1 + 1e6 * cp.sum_squares(misfit)))
    for walk in ("parameters", "variables", "_value_impl"):
        monkeypatch.setattr(Atom, walk, lambda self: pytest.fail("cvxpy walked the model"))
    assert dc.solve(problem).value == pytest.approx(1)
    assert (beta.value, gamma.value) == pytest.approx((0.45, 0.12), abs=1e-3)


def test_a_recurrence_of_parameters_is_refreshed_in_linear_time():
    level = start = cp.Parameter(value=0.0)
    for _ in range(60):
        level = cp.maximum(level, level)
    lowered = ExpressionLowering().lower(level)
    start.value = 2.0
    assert (lowered.value, lowered.refresh()) == (0, 2)
