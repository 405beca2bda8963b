import cvxpy as cp
import numpy as np
import pytest

import dccp_ext as dc
from dccp_ext.search import search
from dccp_ext.search.integer.undeclared import choose_pieces


@pytest.mark.parametrize("spell", [lambda a, b: cp.multiply(a, b) == 0, lambda a, b: a @ b <= 0])
def test_the_factor_that_costs_less_to_zero_vanishes(spell, monkeypatch):
    """A re-solve stays on the side that it was on, so only the move can change sides."""
    a, b = cp.Variable(2, nonneg=True), cp.Variable(2, nonneg=True)
    wishes = cp.Parameter(2, value=[0.0, 0.0])
    cost = cp.sum_squares(a - wishes) + cp.sum_squares(b - 2)
    problem = cp.Problem(cp.Minimize(cost), [spell(a, b)])
    dc.solve(problem)
    wishes.value = np.array([3.0, 1.0])
    assert dc.solve(problem).value == pytest.approx(3**2 + 1**2, abs=1e-4)
    monkeypatch.setattr(search, "WITHIN_BASIN", (choose_pieces,))
    monkeypatch.setattr(search, "HEURISTICS", (choose_pieces,))
    assert dc.solve(problem).value == pytest.approx(2**2 + 1**2, abs=1e-4)
