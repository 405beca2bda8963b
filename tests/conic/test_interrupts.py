"""Ctrl-C and the end of the time, at chosen moments rather than by the clock."""

import signal
import threading
from dataclasses import replace

import clarabel
import cvxpy as cp
import highspy
import pytest

import dccp_ext as dc
from dccp_ext.conic import interrupts, solvers
from dccp_ext.conic.backends import clarabel as clarabel_backend
from dccp_ext.conic.data import ConicSolution, ConicStatus
from tests.conic.test_statuses import farthest_corner, market_split


@pytest.fixture(autouse=True)
def usual_handler():
    """A process started in the background ignores Ctrl-C."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    assert signal.signal(signal.SIGINT, previous) is signal.default_int_handler


def test_ctrl_c_stops_clarabel_within_an_iteration(monkeypatch):
    iterations, real = [], clarabel.DefaultSolver

    class Pressing:
        def __init__(self, *data):
            self._solver = real(*data)
            self.solve = self._solver.solve

        def set_termination_callback(self, should_stop):
            def press(progress):
                iterations.append(progress.iterations)
                if progress.iterations == 2:
                    signal.raise_signal(signal.SIGINT)
                return should_stop(progress)

            self._solver.set_termination_callback(press)

    monkeypatch.setattr(clarabel, "DefaultSolver", Pressing)
    result = dc.solve(farthest_corner(), "penalty_ccp")
    assert (result.status, iterations) == ("user_limit", [0, 1, 2])
    assert "Ctrl-C" in result.reason


@pytest.mark.parametrize("solver", ["HIGHS", "SCIPY"])
def test_ctrl_c_keeps_the_incumbent(solver, monkeypatch):
    misfit, _ = market_split(8, 60)
    at_start, real = misfit.value, highspy.Highs

    def pressing():
        highs = real()
        highs.cbMipImprovingSolution.subscribe(
            lambda event: event.data_out.mip_node_count and signal.raise_signal(signal.SIGINT)
        )
        return highs

    monkeypatch.setattr(highspy, "Highs", pressing)
    result = dc.solve(cp.Problem(cp.Minimize(misfit)), solver=solver)
    assert "Ctrl-C" in result.reason
    assert result.value < at_start / 10


def test_a_retry_gets_only_what_is_left(monkeypatch):
    programs, real = [], solvers.solve
    monkeypatch.setattr(solvers, "solve", lambda *args: (programs.append(args[0]), real(*args))[1])
    dc.solve(farthest_corner(), "penalty_ccp")
    steep = replace(programs[0], cost=1e3 * programs[0].cost)
    now, budgets = [0.0], []

    def failing(program, call):
        budgets.append(call.seconds)
        now[0] += 3
        return ConicSolution(ConicStatus.FAILED)

    monkeypatch.setattr(clarabel_backend, "solve", failing)
    monkeypatch.setattr(solvers.time, "monotonic", lambda: now[0])
    assert real(steep, "CLARABEL", {}, 5).status is ConicStatus.FAILED
    assert real(steep, "CLARABEL", {}, 2).status is ConicStatus.STOPPED
    assert budgets == [5, 2, 2]


def test_the_alarm_does_not_reach_python():
    with interrupts.alarm(0) as has_rung:
        while not has_rung():
            threading.Event().wait(0.001)
    with pytest.raises(KeyboardInterrupt), interrupts.alarm(1e3):
        signal.raise_signal(signal.SIGINT)
