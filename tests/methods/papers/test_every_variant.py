"""Every variant takes equalities, cones and smooth terms, from an infeasible start."""

import cvxpy as cp
import numpy as np
import pytest

import dccp_ext as dc
from tests.methods.papers.problems import variable

VARIANTS = [
    ("scp", {}),
    ("scp", {"slacks": False}),
    ("scp", {"slacks": True, "rho": 0.1}),
    ("scp", {"lipschitz": "local"}),
    ("penalty_ccp", {}),
    ("penalty_ccp", {"slacks": False, "line_search": 2}),
    ("penalty_ccp", {"relax_convex": True, "tie_break": "alternate"}),
    ("penalty_ccp", {"cutting_planes": "violated"}),
    ("penalty_ccp", {"cutting_planes": 1, "slacks": False}),
    ("dca_cone", {"pattern": 1}),
    ("dca_cone", {"pattern": 2}),
    ("dca_cone", {"pattern": 3}),
    ("multipenalty", {}),
    ("multipenalty", {"gamma": "normalised", "relax_convex": True}),
    ("multipenalty", {"eta": 0.1, "line_search": 2}),
    ("multipenalty", {"inertia": 0.5}),
]


def equality():
    x = variable([0.5, 2])
    return cp.Problem(cp.Minimize(cp.sum_squares(x - [3, 4])), [cp.sum_squares(x) == 1]), 16


def second_order_cone():
    """The nearest point to (0, 2) under a parabola is (sqrt(1.5), 1.5)."""
    x = variable([0.5, 2])
    return cp.Problem(cp.Minimize(cp.sum_squares(x - [0, 2])), [cp.SOC(x[0] ** 2, x[1:])]), 1.75


def semidefinite_cone():
    """The nearest such matrix has the target's small singular value raised to 1."""
    x, target = variable(0.5 * np.eye(2)), np.array([[0.4, 0], [0, 2]])
    return cp.Problem(cp.Minimize(cp.sum_squares(x - target)), [x.T @ x >> np.eye(2)]), 0.36


def smooth_constraint():
    x = variable(0.3)
    wave = dc.smooth(np.cos, lambda t: -np.sin(t), x, lipschitz=1)
    return cp.Problem(cp.Minimize(x**2), [wave <= 0.5, x >= 0]), (np.pi / 3) ** 2


@pytest.mark.parametrize("accelerate", [False, True])
@pytest.mark.parametrize(
    "model", [equality, second_order_cone, semidefinite_cone, smooth_constraint]
)
@pytest.mark.parametrize(("method", "options"), VARIANTS, ids=str)
def test_reaches_the_optimum_without_polishing(method, options, model, accelerate):
    problem, best = model()
    result = dc.solve(problem, method, accelerate=accelerate, polish=False, **options)
    assert {step.phase for step in result.history} == {method}
    assert result.value == pytest.approx(best, abs=1e-4)
    assert max(np.max(each.violation()) for each in problem.constraints) <= 1e-5
