"""time_limit and Ctrl-C, in the compile and among parallel starts."""

import os
import signal
import subprocess
import sys
import time

import cvxpy as cp
import joblib
import numpy as np
import pytest

import dccp_ext as dc
from dccp_ext.driver import model
from tests.support import circles, nearest_outside_disc


@pytest.fixture
def before_stage(monkeypatch):
    """Runs an action as a stage of the compile begins, the first time only."""

    def install(stage, action):
        real, pending = getattr(model, stage), [action]

        def run(*args):
            if pending:
                pending.pop()()
            return real(*args)

        monkeypatch.setattr(model, stage, run)

    return install


@pytest.fixture
def skip_an_hour(monkeypatch):
    clock = time.time
    return lambda: monkeypatch.setattr(time, "time", lambda: clock() + 3600)


def _press_ctrl_c():
    raise KeyboardInterrupt


@pytest.mark.parametrize("stage", ["lower_problem", "compile_program"])
@pytest.mark.parametrize("cause", ["time_limit", "Ctrl-C"])
def test_a_stopped_compile_says_so_and_keeps_the_start(stage, cause, before_stage, skip_an_hour):
    before_stage(stage, skip_an_hour if cause == "time_limit" else _press_ctrl_c)
    problem, x = nearest_outside_disc()
    with pytest.warns(UserWarning, match=f"before it had a point.*{cause}.*compiled"):
        result = dc.solve(problem, time_limit=60)
    assert (problem.status, result.iterations, dict(result.point)) == ("user_limit", 0, {})
    assert np.isnan(problem.value) and list(x.value) == [3, -1]
    assert "user_limit" in str(result)
    assert problem.solve(method="dc") == pytest.approx(2.25)


def test_a_stopped_recompile_leaves_no_stale_program(before_stage):
    radius, x = cp.Parameter(value=1.0), cp.Variable(value=5.0)
    problem = cp.Problem(cp.Minimize(x**2), [cp.abs(x) >= radius])
    assert problem.solve(method="dc") == pytest.approx(1)
    before_stage("compile_program", _press_ctrl_c)
    radius.value = 2.0
    with pytest.warns(UserWarning, match="Ctrl-C"):
        problem.solve(method="dc")
    for radius.value in (2.0, 1.0):
        assert problem.solve(method="dc") == pytest.approx(radius.value**2)


def test_no_start_is_sent_to_a_worker_after_the_deadline(skip_an_hour):
    x = cp.Variable(bounds=[0, 6])
    wave = dc.smooth(lambda t: (skip_an_hour(), np.cos(t))[1], lambda t: -np.sin(t), x, 1)
    with joblib.parallel_config("threading"):
        result = dc.solve(cp.Problem(cp.Minimize(wave)), best_of=500, n_jobs=2, time_limit=60)
    assert len(result.starts) <= 4, "joblib sends two tasks ahead for each worker"
    assert (result.status, result.reason) == ("user_limit", "time_limit was reached")


def test_ctrl_c_before_any_worker_reports_keeps_the_users_start(monkeypatch):
    monkeypatch.setattr(joblib.Parallel, "__call__", lambda *_: _press_ctrl_c())
    problem = circles(2)
    radius, centres = problem.variables()
    radius.value, centres.value = 0.2, np.array([[0.25, 0.25], [0.75, 0.75]])
    result = dc.solve(problem, best_of=4, n_jobs=2)
    assert (result.status, result.value) == ("user_limit", 0.2)
    assert "Ctrl-C" in result.reason


HANGING_WORKERS = """
import os, signal, time, cvxpy as cp, dccp_ext as dc
signal.signal(signal.SIGINT, signal.default_int_handler)
parent = os.getpid()

def cost(t):
    if t < 2 and os.getpid() != parent:
        os.write(1, b"hanging" + os.linesep.encode())  # One write: the worker may be killed.
        time.sleep(600)
    return t**2

x = cp.Variable(value=100.0)
x.sample_bounds = (99, 100)
problem = cp.Problem(cp.Minimize(dc.smooth(cost, lambda t: 2 * t, x, 4)))
result = dc.solve(problem, "scp", accelerate=False, polish=False, best_of=2, n_jobs=2)
print(result.status, "Ctrl-C" in result.reason, x.value)
"""


@pytest.mark.skipif(os.name != "posix", reason="it sends a POSIX signal")
@pytest.mark.parametrize("reaches_workers", [False, True])
def test_one_ctrl_c_ends_busy_workers_and_keeps_their_best_point(reaches_workers, tmp_path):
    """Each step halves x, so the last one before the hang is near 100 / 32."""
    with subprocess.Popen(
        [sys.executable, "-c", HANGING_WORKERS],
        stdout=subprocess.PIPE,
        text=True,
        start_new_session=True,
        env=os.environ | {"TMPDIR": str(tmp_path)},
    ) as child:
        assert "hanging" in child.stdout.readline()
        (os.killpg if reaches_workers else os.kill)(child.pid, signal.SIGINT)
        status, is_interrupted, x = child.stdout.read().split()[-3:]
    assert (status, is_interrupted) == ("user_limit", "True")
    assert float(x) == pytest.approx(100 / 32, rel=0.011)
    assert not list(tmp_path.glob("dccp_ext_*"))
