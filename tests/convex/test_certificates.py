"""After a proved ``infeasible``, the duals weigh the constraints into a contradiction."""

import cvxpy as cp
import numpy as np
import pytest

import dccp_ext as dc
from tests.support import every_method


@every_method
def test_linear_rows_add_up_to_one_below_zero(method):
    x = cp.Variable(3)
    floors, cap, ring = x >= 1, cp.sum(x) <= 2, cp.norm(x) >= 1
    result = dc.solve(cp.Problem(cp.Minimize(x[0] * x[1]), [floors, cap, ring]), method)
    assert (result.status, x.value) == ("infeasible", None)
    assert floors.dual_value == pytest.approx(np.ones(3), rel=1e-6)
    assert (cap.dual_value, ring.dual_value) == pytest.approx((1, 0), rel=1e-6)


def _direction(constraints):
    duals = [np.ravel(v.value) for each in constraints for v in each.dual_variables]
    return np.concatenate(duals) / np.linalg.norm(np.concatenate(duals))


@pytest.mark.parametrize(
    "constraints",
    [
        lambda x: [x[0] + x[1] == 1, 2 * x[0] + 2 * x[1] == 5],
        lambda x: [x[0] >= 2, 3 * x[0] <= 1],
        lambda x: [cp.diag(cp.hstack([x[0] - 1, -2 * x[0]])) >> 0],
    ],
)
def test_the_certificate_is_cvxpys_where_there_is_only_one(constraints):
    x = cp.Variable(2)
    problem = cp.Problem(cp.Minimize(cp.sum(x)), constraints(x))
    cp.Problem(cp.Minimize(0), problem.constraints).solve(solver="CLARABEL")
    expected = _direction(problem.constraints)
    assert dc.solve(problem).status == "infeasible"
    assert _direction(problem.constraints) == pytest.approx(expected, abs=1e-5)


def test_a_curved_certificate_holds_everywhere():
    x = cp.Variable(2)
    ball, plane = cp.sum_squares(x) <= 1, cp.sum(x) >= 4
    assert dc.solve(cp.Problem(cp.Minimize(x[0] * x[1]), [ball, plane])).status == "infeasible"
    a, b = ball.dual_value, plane.dual_value
    least = 4 * b - a - b**2 / (2 * a)
    assert a > 0
    assert least == pytest.approx(1, rel=1e-3)


def test_integers_leave_no_certificate():
    z = cp.Variable(integer=True)
    rows = [z >= 0.2, z <= 0.8]
    assert dc.solve(cp.Problem(cp.Minimize(z), rows)).status == "infeasible"
    assert [row.dual_value for row in rows] == [None, None]


@pytest.mark.parametrize("solver", ["ECOS", "SCS", "OSQP", "HIGHS", "SCIPY", "SCIP"])
def test_every_solver_leaves_it(solver):
    x = cp.Variable(2)
    floors, cap = x >= 1, cp.sum(x) <= 1
    assert (
        dc.solve(cp.Problem(cp.Minimize(x[0]), [floors, cap]), solver=solver).status == "infeasible"
    )
    assert [*floors.dual_value, cap.dual_value] == pytest.approx([1, 1, 1], rel=1e-5)
