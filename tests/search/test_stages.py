import cvxpy as cp
import numpy as np
import pytest

import dccp_ext as dc


@pytest.mark.parametrize("order", [10, 20])
def test_a_start_at_the_answer_stays_there(order):
    matrix = np.random.default_rng(0).normal(size=(order, order))
    spectrum, vectors = np.linalg.eigh(matrix + matrix.T)
    frame = cp.Variable((order, 5), value=vectors[:, :5])
    energy = cp.trace(frame.T @ (matrix + matrix.T) @ frame)
    result = dc.solve(cp.Problem(cp.Minimize(energy), [frame.T @ frame == np.eye(5)]))
    assert result.status == "optimal"
    assert result.value == pytest.approx(spectrum[:5].sum())
    assert frame.value == pytest.approx(vectors[:, :5], abs=1e-5)


def test_a_start_at_the_maximum_does_not_stay():
    x = cp.Variable(3, value=np.array([0.0, 0.0, 1.0]))
    problem = cp.Problem(cp.Minimize(x[2]), [cp.sum_squares(x) == 1])
    assert problem.solve(method="dc") == pytest.approx(-1)


def test_roots_leave_a_tie_although_another_root_is_at_zero():
    x = cp.Variable(3, value=np.array([2.0, 2.0, 0.0]))
    problem = cp.Problem(cp.Minimize(cp.sum(cp.sqrt(x))), [x @ np.array([1, 1, 0.1]) == 4])
    assert problem.solve(method="dc") == pytest.approx(2, abs=1e-3)
