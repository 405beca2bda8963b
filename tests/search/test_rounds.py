from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

import dccp_ext as dc
from dccp_ext.search import rounds


def test_the_rounds_hold_each_start_once():
    for count in range(1, 40):
        assert [number for each in rounds.rounds(count) for number in each] == list(range(count))


def test_starts_that_head_for_a_known_point_end_early(monkeypatch):
    def solve():
        x = cp.Variable(2)
        cost = cp.sum_squares(x - np.array([0.3, 0.4]))
        return dc.solve(cp.Problem(cp.Minimize(cost), [cp.norm(x) >= 2]), best_of=8).starts[4:]

    learning = solve()
    monkeypatch.setattr(rounds, "SEARCH", replace(rounds.SEARCH, most_known=0))
    assert sum(each.iterations for each in learning) < sum(each.iterations for each in solve())
    assert [each.status for each in learning] == ["optimal"] * 4
    assert [each.value for each in learning] == pytest.approx([1.5**2] * 4)


def test_each_kind_of_step_leads_from_the_users_start():
    x, first_phases = cp.Variable(60, value=np.linspace(1, 2, 60)), {}

    def note(step):
        first_phases.setdefault(step.start, step.phase)

    problem = cp.Problem(cp.Minimize(cp.sum(x)), [cp.sum_squares(x) == 60])
    assert dc.solve(problem, best_of=3, callback=note).value == pytest.approx(-60)
    assert first_phases == {0: "newton", 1: "newton", 2: "dc"}
