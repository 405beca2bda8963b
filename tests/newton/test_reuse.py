"""Kept structures save work and change no answer."""

import gc
import weakref

import cvxpy as cp
import joblib
import numpy as np
import pytest

import dccp_ext as dc
from dccp_ext.newton.loop import workspace


@pytest.fixture
def systems(monkeypatch):
    """A weak reference to each linear system that is set up."""
    made = []

    class Counted(workspace.KKTSystem):
        def __init__(self, *args):
            super().__init__(*args)
            made.append(weakref.ref(self))

    monkeypatch.setattr(workspace, "KKTSystem", Counted)
    return made


def pendulum():
    now, gain, limit = cp.Parameter(value=0.0), cp.Parameter(value=1.0), cp.Parameter(value=2.0)
    angle, push = cp.Variable(41), cp.Variable(40)
    moves = angle[1:] == angle[:-1] + 0.1 * cp.nlp.sin(angle[:-1]) + gain * push
    cost = cp.sum_squares(angle - 1) + cp.sum_squares(push)
    constraints = [moves, angle[0] == now, push[0] <= limit, push[0] >= -limit]
    return cp.Problem(cp.Minimize(cost), constraints), (now, gain, limit)


def iterates(settings, forget):
    (problem, parameters), found = pendulum(), []
    for values in settings:
        for parameter, value in zip(parameters, values, strict=True):
            parameter.value = value
        if forget:
            workspace._kept.workspaces.clear()
        result = dc.solve(problem)
        assert result.status == cp.OPTIMAL
        found.append([step.objective for step in result.history])
    return found


def test_one_system_serves_new_constants_and_coefficients(systems):
    iterates([(0, 1, 2), (0.5, 1, 2), (0.3, 0.5, 2), (-0.2, 0.7, 1)], forget=False)
    assert len(systems) == 1


def test_the_iterates_are_the_same_when_nothing_is_kept():
    """A gain of zero changes the pattern, and a limit of zero fixes a variable."""
    settings = [(0, 1, 2), (0.5, 1, 2), (0.3, 0.5, 2), (0.3, 0, 2), (1, 1, 0), (0, 1, 2)]
    assert iterates(settings, forget=False) == iterates(settings, forget=True)


def test_starts_on_threads_do_not_disturb_each_other():
    alone = dc.solve(pendulum()[0], best_of=4)
    with joblib.parallel_config(backend="threading"):
        threaded = dc.solve(pendulum()[0], best_of=4, n_jobs=2)
    np.testing.assert_array_equal(*([s.value for s in r.starts] for r in (alone, threaded)))


def test_what_is_kept_goes_with_the_problem(systems):
    problem, _ = pendulum()
    dc.solve(problem)
    assert systems[0]() is not None
    del problem
    gc.collect()
    assert systems[0]() is None
