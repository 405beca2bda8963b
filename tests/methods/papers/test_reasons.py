"""With ``polish=False``, the reason tells a run that met its paper's test from one that stalled."""

import cvxpy as cp
import pytest

import dccp_ext as dc
from tests.methods.papers.problems import as_published, keep_out, variable
from tests.support import METHODS

pytestmark = pytest.mark.parametrize("method", METHODS[1:])
OWN_TEST = "met its paper's stopping test"


def frozen_on_a_circle():
    """Under a high penalty, a step along the circle is about 1 / tau long."""
    x = variable([1, 0])
    return cp.Problem(cp.Minimize(x[1]), [cp.sum_squares(x) == 1])


HIGH = {"tau": 1e5, "tau_max": 1e5, "tol": 1e-3}


def test_a_test_that_passes_short_of_a_critical_point_is_named(method):
    result = as_published(frozen_on_a_circle(), method, **HIGH)
    assert result.status == cp.USER_LIMIT
    assert result.reason == f"the method {OWN_TEST}, short of a critical point"


def test_a_test_that_passes_at_an_infeasible_point_is_named(method):
    result = as_published(keep_out(0.2)[0], method, tau=1, tau_max=1)
    assert result.status == cp.INFEASIBLE_INACCURATE
    assert OWN_TEST in result.reason and "no feasible point" in result.reason


def test_a_run_that_a_limit_cut_short_does_not_claim_the_test(method):
    result = as_published(keep_out(0.2)[0], method, tau=0.1, max_iter=1)
    assert "max_iter" in result.reason and OWN_TEST not in result.reason


def test_the_polish_goes_on_from_there(method):
    result = dc.solve(frozen_on_a_circle(), method, **HIGH)
    assert (result.status, result.value) == (cp.OPTIMAL, pytest.approx(-1, abs=1e-3))
    assert OWN_TEST not in result.reason
