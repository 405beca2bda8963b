import numpy as np
import pytest

from benchmarks import speed_models
from tests.support import every_method, violation
from tests.user_models import CASES


@every_method
@pytest.mark.parametrize("build", CASES, ids=lambda build: build.__name__)
def test_reaches_the_known_optimum(build, method):
    problem, best, tolerance = build()
    value = problem.solve(method=method, best_of=10)
    if best == "infeasible":
        assert problem.status == "infeasible_inaccurate"
    else:
        assert problem.status == "optimal"
        assert value == pytest.approx(best, abs=tolerance)
        assert violation(problem) <= 1e-6


@pytest.mark.parametrize("method", ["dc", "penalty_ccp"])
@pytest.mark.parametrize(("build", "size"), speed_models.SUITE)
def test_the_timing_models_are_solved(build, size, method):
    problem = build(size, 0)
    problem.solve(method=method)
    assert problem.status == "optimal"
    assert violation(problem) <= 1e-6
    if size == 41:
        assert problem.value > 0.74


def test_a_sparse_signal_is_recovered_exactly():
    problem = speed_models.sparse_recovery(200, 0)
    problem.solve(method="dc")
    assert np.count_nonzero(problem.variables()[0].value) == 200 // 6
