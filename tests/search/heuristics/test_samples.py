import cvxpy as cp
import numpy as np
import pytest

from dccp_ext.program.gradients import gradients
from dccp_ext.program.point import Point
from dccp_ext.program.samples import Samples
from tests.search.support import compiled


@pytest.fixture(scope="module")
def program():
    x = cp.Variable(3)
    cost = cp.log(x[0]) * x[1] + cp.norm(x) * cp.exp(x[2])
    return compiled(cp.Problem(cp.Minimize(cost), [x[0] * x[2] == 1, cp.SOC(x[1], x[::2])]))


def test_samples_agree_with_the_formulas_and_mark_points_outside_a_domain(program):
    points = np.random.default_rng(0).normal(size=(20, 3))
    first, second, third = points.T
    with np.errstate(all="ignore"):
        samples = Samples(program, points)
        expected = np.log(first) * second + np.linalg.norm(points, axis=1) * np.exp(third)
    assert samples.objectives == pytest.approx(np.nan_to_num(expected, nan=np.inf))
    excess = samples.excess(np.flatnonzero(program.constraints.is_equality))
    assert excess[:, 0] == pytest.approx(abs(first * third - 1))
    assert excess[:, 1] == pytest.approx(np.maximum(np.hypot(first, third) - second, 0))


def test_gradients_agree_with_differences(program):
    x, terms = np.array([0.7, -1.2, 0.4]), np.arange(program.matrix.shape[0])
    ahead, behind = (Samples(program, x + step * np.eye(3)).terms for step in (1e-6, -1e-6))
    found = gradients(Point(program, x), terms).toarray()
    assert found == pytest.approx((ahead - behind).T / 2e-6, abs=1e-6)
