import cvxpy as cp
import numpy as np
import pytest

from benchmarks.optima_models import shop_locations


def test_a_centre_that_serves_nobody_moves_to_a_cluster():
    points = np.array([-1.0, 1.0, 9.0, 11.0, 29.0, 31.0])
    centres = cp.Variable(3, value=np.array([5.0, 30.0, 500.0]))
    squares = cp.vstack([(points - centres[k]) ** 2 for k in range(3)])
    problem = cp.Problem(cp.Minimize(cp.sum(cp.min(squares, axis=0))))
    assert problem.solve(method="dc") == pytest.approx(6)
    assert np.sort(centres.value) == pytest.approx([0, 10, 30], abs=1e-4)


def test_shops_are_placed_as_well_as_by_many_weiszfeld_runs():
    problem, best = shop_locations(seed=0, customers=30, count=4)
    assert problem.solve(method="dc") == pytest.approx(best, rel=1e-5)
    assert problem.status == "optimal"
