"""What the convex steps ask of their solvers."""

import cvxpy as cp
import numpy as np
import pytest

import dccp_ext as dc
from dccp_ext.conic import solvers
from dccp_ext.conic.cones import Cone
from dccp_ext.conic.data import ConicSolution, ConicStatus


def test_a_rough_solve_leaves_nothing_under_the_roots():
    random = np.random.default_rng(0)
    matrix, signal = random.standard_normal((120, 300)), np.zeros(300)
    signal[:20] = random.uniform(1, 10, 20)
    x = cp.Variable(300, value=np.ones(300))
    result = dc.solve(cp.Problem(cp.Minimize(cp.sum(cp.sqrt(x))), [matrix @ x == matrix @ signal]))
    assert (result.status, result.solver) == ("optimal", "DCCP_EXT")
    assert result.value == pytest.approx(np.sqrt(signal).sum(), rel=1e-5)


def test_a_trust_region_that_cured_a_failure_is_kept(monkeypatch):
    has_region, real = [], solvers.solve

    def failing_without_one(program, *rest):
        has_region.append(program.cones.sizes[Cone.NONNEG].size > 0)
        return real(program, *rest) if has_region[-1] else ConicSolution(ConicStatus.FAILED)

    monkeypatch.setattr(solvers, "solve", failing_without_one)
    x = cp.Variable(value=3.0)
    problem = cp.Problem(cp.Minimize(cp.square(x) + cp.nlp.sin(x)))
    dc.solve(problem, "penalty_ccp", solver="CLARABEL", polish=False, max_iter=4)
    assert len(has_region) >= 5
    assert has_region[:5] == [False, True, True, True, True]
