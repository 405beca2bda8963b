"""The default method takes over from a paper's by counted work, and only with ``polish``."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

import dccp_ext as dc
from dccp_ext.conic import solvers
from dccp_ext.conic.cones import Cone
from dccp_ext.conic.data import ConeList, ConicProgram, ConicSolution, ConicStatus
from dccp_ext.methods.papers import rationing
from tests.support import METHODS

papers = pytest.mark.parametrize("method", METHODS[1:])


def leading_direction():
    """The problem, and its value: the largest eigenvalue."""
    data = np.random.default_rng(0).normal(size=(60, 60))
    x = cp.Variable(60, value=np.full(60, 0.1))
    problem = cp.Problem(cp.Maximize(cp.sum_squares(data @ x)), [cp.sum_squares(x) == 1])
    return problem, np.linalg.norm(data, 2) ** 2


def own_steps(result):
    return sum(step.phase == result.method for step in result.history)


@papers
@pytest.mark.parametrize(("first_ration", "steps"), [(rationing.FIRST_RATION, 1), (0, 0)])
def test_newton_steps_finish_when_the_work_runs_out(monkeypatch, method, first_ration, steps):
    monkeypatch.setattr(rationing, "RATION", 0)
    monkeypatch.setattr(rationing, "FIRST_RATION", first_ration)
    problem, best = leading_direction()
    result = dc.solve(problem, method)
    assert (result.status, own_steps(result)) == (cp.OPTIMAL, steps)
    assert result.value == pytest.approx(best, rel=1e-6)


@papers
@pytest.mark.filterwarnings("ignore:The solve stopped")
def test_a_published_variant_is_never_cut_short(monkeypatch, method):
    monkeypatch.setattr(rationing, "RATION", 0)
    result = dc.solve(leading_direction()[0], method, accelerate=False, polish=False, max_iter=4)
    assert own_steps(result) == 4


def test_a_failed_subproblem_goes_to_newton_steps_and_not_to_slower_solvers(monkeypatch):
    asked = []

    def failing(program, name, *args):
        asked.append(name)
        return ConicSolution(ConicStatus.FAILED)

    monkeypatch.setattr(solvers, "solve", failing)
    problem, best = leading_direction()
    assert dc.solve(problem, "penalty_ccp").value == pytest.approx(best, rel=1e-6)
    assert asked == ["CLARABEL"]


def test_a_solver_that_struggles_uses_up_the_work_sooner(monkeypatch):
    solve = solvers.solve

    def subproblems(factorisations):
        solutions = []

        def counted(*args):
            solutions.append(replace(solve(*args), factorisations=factorisations))
            return solutions[-1]

        monkeypatch.setattr(solvers, "solve", counted)
        dc.solve(leading_direction()[0], "penalty_ccp")
        return len(solutions)

    assert subproblems(10**6) == 1 < subproblems(10)


def test_fill_counts_as_work():
    """Two programs with the same number of entries: a chain, and a random graph."""

    def work(columns):
        entries = np.ones(columns.size), (np.repeat(np.arange(len(columns)), 2), columns.ravel())
        matrix = sp.csc_array(entries)
        cones = ConeList(dict.fromkeys(Cone, np.zeros(0, dtype=int)), np.zeros(0))
        squares, (height, width) = sp.csr_array((0, matrix.shape[1])), matrix.shape
        program = ConicProgram(np.zeros(width), squares, matrix, np.zeros(height), cones)
        return rationing.factor_work(program, np.inf)

    chain = np.arange(5000)[:, None] // 5 + np.arange(2)
    assert work(np.random.default_rng(0).integers(1000, size=chain.shape)) > 10 * work(chain)
