"""The default method takes over from a paper's that stalls or is spent, if ``polish`` is on."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

import dccp_ext as dc
from dccp_ext.conic import solvers
from dccp_ext.conic.data import ConicSolution, ConicStatus
from dccp_ext.local.limits import Settings
from dccp_ext.methods.papers import handover
from dccp_ext.methods.papers.settings import PAPERS
from tests.support import METHODS

papers = pytest.mark.parametrize("method", METHODS[1:])


def leading_direction():
    """The problem, and its value: the largest eigenvalue."""
    data = np.random.default_rng(0).normal(size=(60, 60))
    x = cp.Variable(60, value=np.full(60, 0.1))
    problem = cp.Problem(cp.Maximize(cp.sum_squares(data @ x)), [cp.sum_squares(x) == 1])
    return problem, np.linalg.norm(data, 2) ** 2


def own_steps(result):
    return result.steps_by_phase.get(result.method, 0)


@pytest.fixture
def no_work(monkeypatch):
    monkeypatch.setattr(handover, "PAPERS", replace(PAPERS, most_work=0))


@papers
def test_ten_steps_are_taken_whatever_they_cost_and_newton_steps_finish(no_work, method):
    problem, best = leading_direction()
    result = dc.solve(problem, method, tau=1e3)
    assert [step.phase for step in result.history[:11]] == [method] * 10 + ["newton"]
    assert (result.status, result.value) == (cp.OPTIMAL, pytest.approx(best, rel=1e-6))


@papers
@pytest.mark.filterwarnings("ignore:The solve stopped")
def test_a_published_variant_is_never_cut_short(no_work, method):
    options = {"accelerate": False, "polish": False, "max_iter": 12}
    assert own_steps(dc.solve(leading_direction()[0], method, tau=1e3, **options)) == 12


@pytest.mark.filterwarnings("ignore:The solve stopped")
def test_half_the_iterations_are_kept_for_the_polish():
    assert own_steps(dc.solve(leading_direction()[0], "scp", tau=1e3, max_iter=8)) == 4


def test_the_last_of_the_time_is_kept_for_the_polish(monkeypatch):
    steps = []
    monkeypatch.setattr(Settings, "seconds_left", lambda _: 10.0 if len(steps) >= 3 else 100.0)
    result = dc.solve(leading_direction()[0], "scp", tau=1e3, callback=steps.append)
    assert (own_steps(result), result.status) == (3, cp.OPTIMAL)


def test_steps_that_creep_are_handed_over():
    """Under a high penalty, each step along the circle gains about 1 / tau."""
    x = cp.Variable(2, value=np.array([0.8, -0.6]))
    problem = cp.Problem(cp.Minimize(x[1]), [cp.sum_squares(x) == 1])
    result = dc.solve(problem, "scp", slacks=True, tau=2e4, accelerate=False)
    assert own_steps(result) == PAPERS.patience + 1
    assert result.value == pytest.approx(-1, abs=1e-6)


def test_a_penalty_that_is_still_rising_is_waited_for():
    """The point stays at 1, outside its constraint, until the penalty passes 1."""
    x = cp.Variable(value=3.0)
    problem = cp.Problem(cp.Minimize(cp.abs(x - 1)), [cp.abs(x) >= 2])
    result = dc.solve(problem, "penalty_ccp", tau=0.1, mu=1.05)
    assert own_steps(result) == 1 + np.ceil(np.log(10) / np.log(1.05))
    assert result.value == pytest.approx(1, abs=1e-6)


def test_a_failed_subproblem_goes_to_newton_steps_and_not_to_slower_solvers(monkeypatch):
    asked = []

    def failing(program, name, *args):
        asked.append(name)
        return ConicSolution(ConicStatus.FAILED)

    monkeypatch.setattr(solvers, "solve", failing)
    problem, best = leading_direction()
    assert dc.solve(problem, "penalty_ccp").value == pytest.approx(best, rel=1e-6)
    assert "CLARABEL" in asked and not {"ECOS", "SCS"} & set(asked)
