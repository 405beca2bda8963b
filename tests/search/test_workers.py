import importlib.util
import sys
import threading
from pickle import PicklingError

import cvxpy as cp
import numpy as np
import pytest

import dccp_ext as dc
from dccp_ext.search import rounds
from tests.support import nearest_outside_disc


def _wave(function):
    x = cp.Variable(bounds=[-3, 3], value=1.0)
    return cp.Problem(cp.Minimize(dc.smooth(function, np.cos, x))), x


def test_a_function_that_the_workers_cannot_import(tmp_path, monkeypatch):
    (path := tmp_path / "only_here.py").write_text("import math\ndef wave(x): return math.sin(x)")
    spec = importlib.util.spec_from_file_location("only_here", path)
    monkeypatch.setitem(sys.modules, "only_here", module := importlib.util.module_from_spec(spec))
    spec.loader.exec_module(module)
    problem, x = _wave(module.wave)
    with pytest.raises(PicklingError, match=r"No module named 'only_here'.*leave out n_jobs"):
        dc.solve(problem, best_of=2, n_jobs=2)
    assert (problem.status, x.value) == (None, 1.0)


def test_a_function_that_cannot_be_pickled():
    lock = threading.Lock()
    problem, _ = _wave(lambda x: np.sin(x) + lock.locked())
    with pytest.raises(PicklingError, match=r"_thread.lock.*leave out n_jobs"):
        dc.solve(problem, best_of=2, n_jobs=2)


def test_starts_that_never_run_are_never_planned(monkeypatch):
    planned, exploring = [], rounds.exploring
    monkeypatch.setattr(rounds, "exploring", lambda *args: planned.append(1) or exploring(*args))
    problem, _ = nearest_outside_disc()
    result = dc.solve(problem, best_of=200_000, callback=lambda step: step.start == 3)
    assert len(result.starts) == 4 and len(planned) < 10


def test_the_seed_alone_fixes_a_cold_solve():
    def centres(sides):
        centres, radius, side = cp.Variable((5, 2)), cp.Variable(), cp.Parameter()
        first, second = np.triu_indices(5, 1)
        apart = cp.norm(centres[first] - centres[second], axis=1) >= 2 * radius
        inside = [centres >= radius, centres <= side - radius]
        problem = cp.Problem(cp.Maximize(radius), [apart, *inside])
        for side.value, is_warm in sides:
            dc.solve(problem, seed=3, warm_start=is_warm)
        return centres.value

    fresh = centres([(1.0, False)])
    assert (centres([(1.9, False), (1.0, False)]) == fresh).all()
    assert (centres([(1.9, False), (1.0, True), (1.0, False)]) == fresh).all()
