"""certify=True, against enumeration, grids and closed forms."""

import itertools
import os
import signal
import subprocess
import sys
import threading
from dataclasses import replace

import cvxpy as cp
import matplotlib
import numpy as np
import pyscipopt
import pytest

import dccp_ext as dc
from dccp_ext.certify import bounding, chatter
from dccp_ext.certify.proof import Ending, Proof
from dccp_ext.certify.settings import CERTIFY
from tests.support import circles, every_method, nearest_outside_disc


def assert_proved(result, optimum):
    assert result.status == "optimal"
    assert result.value == pytest.approx(optimum, rel=1e-4, abs=1e-4)
    assert result.bound == pytest.approx(optimum, rel=1e-4, abs=1e-4)
    assert result.gap == abs(result.value - result.bound) / max(1, abs(result.value)) <= 1e-4


def two_wells(sign=1):
    """From the start a local method ends at x = 1, with 1. The optimum is -2, at x = -2."""
    x = cp.Variable(name="x", value=1.5, bounds=[-2, 2])
    objective = cp.Minimize(x) if sign > 0 else cp.Maximize(-x)
    return cp.Problem(objective, [cp.abs(x) >= 1]), x


@every_method
@pytest.mark.parametrize("sign", [1, -1])
def test_a_better_point_becomes_the_answer(method, sign):
    problem, x = two_wells(sign)
    result = dc.solve(problem, method, certify=True, polish=False, accelerate=False)
    assert_proved(result, -2 * sign)
    assert sign * result.bound <= sign * result.value == sign * problem.value
    assert x.value == pytest.approx(-2)


def test_scips_point_is_polished_and_gets_duals():
    x = cp.Variable(value=1.5)
    floor = x**2 <= 4
    problem = cp.Problem(cp.Minimize(x), [floor, cp.abs(x) >= 1])
    result = dc.solve(problem, "scp", certify=True, polish=False)
    assert [start.value for start in result.starts] == pytest.approx([1, -2])
    assert floor.dual_value == pytest.approx(0.25, rel=1e-4)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", ["boolean", "concave"])
def test_a_quadratic_form_against_enumeration(kind, seed):
    random = np.random.default_rng(seed)
    matrix, linear = random.normal(size=(7, 7)), random.normal(size=7)
    if kind == "boolean":
        x, matrix = cp.Variable(7, boolean=True), matrix + matrix.T
    else:
        x, matrix, linear = cp.Variable(7, bounds=[0, 1]), -matrix @ matrix.T, linear + 6
    corners = np.array(list(itertools.product((0, 1), repeat=7)))
    optimum = (np.einsum("ij,jk,ik->i", corners, matrix, corners) + corners @ linear).min()
    problem = cp.Problem(cp.Minimize(cp.quad_form(x, matrix) + linear @ x))
    assert_proved(dc.solve(problem, certify=True), optimum)


ON_A_GRID = {
    "waves": (
        lambda x: cp.nlp.sin(3 * x[0]) * cp.nlp.cos(2 * x[1]) + x[0] / 5,
        lambda a, b: np.sin(3 * a) * np.cos(2 * b) + a / 5,
    ),
    "kinks": (
        lambda x: cp.abs(x[0] - 0.5) - cp.maximum(x[0], x[1] / 2, -x[0] * x[1]),
        lambda a, b: abs(a - 0.5) - np.maximum(np.maximum(a, b / 2), -a * b),
    ),
    "ratio": (
        lambda x: (x[0] - x[1] ** 2) / (1 + cp.sum_squares(x - 0.5)),
        lambda a, b: (a - b**2) / (1 + (a - 0.5) ** 2 + (b - 0.5) ** 2),
    ),
    "domain": (
        lambda x: cp.entr(x[0]) + cp.sqrt(x[1] + 1) - x[1],
        lambda a, b: -a * np.log(a) + np.sqrt(b + 1) - b,
    ),
    "saturation": (
        lambda x: cp.nlp.tanh(2 * x[0]) * x[1] + cp.huber(x[1]) - cp.logistic(x[0]),
        lambda a, b: (
            np.tanh(2 * a) * b + np.where(abs(b) < 1, b**2, 2 * abs(b) - 1) - np.logaddexp(0, a)
        ),
    ),
}


@pytest.mark.parametrize("name", ON_A_GRID)
def test_a_function_of_two_variables_against_a_grid(name):
    expression, function = ON_A_GRID[name]
    with np.errstate(all="ignore"):
        optimum = np.nanmin(function(*np.meshgrid(*[np.linspace(-2, 2, 1201)] * 2, sparse=True)))
    problem = cp.Problem(cp.Minimize(expression(cp.Variable(2, bounds=[-2, 2]))))
    assert_proved(dc.solve(problem, certify=True), optimum)


def test_complex_variables():
    z, channel = cp.Variable(2, complex=True), np.array([1 + 2j, -0.5j])
    problem = cp.Problem(cp.Maximize(cp.real(channel @ z)), [cp.abs(z) == 1])
    assert_proved(dc.solve(problem, certify=True), abs(channel).sum())


def test_no_guessed_bound_hides_a_far_optimum():
    x = cp.Variable(value=0.5)
    cost = cp.minimum(cp.abs(x), cp.abs(x - 1e5) - 7)
    assert_proved(dc.solve(cp.Problem(cp.Minimize(cost)), certify=True), -7)


@pytest.mark.parametrize(("unit", "origin"), [(1e-12, 0), (1e7, 0), (100, 5e6)])
def test_the_bound_is_in_the_users_units(unit, origin):
    """The farthest point of a box from one inside it, starting at another corner."""
    x = cp.Variable(2, bounds=[origin, origin + unit], value=np.full(2, origin + 0.1 * unit))
    distance = cp.sum_squares(x - origin - unit * np.array([0.3, 0.4]))
    result = dc.solve(cp.Problem(cp.Maximize(distance)), "scp", polish=False, certify=True)
    assert (result.value / unit**2, result.bound / unit**2) == pytest.approx((0.85, 0.85), rel=1e-4)


def test_a_proof_of_infeasibility():
    x = cp.Variable(2, bounds=[-1, 1])
    problem = cp.Problem(cp.Maximize(x[0]), [cp.sum_squares(x) >= 2.5])
    result = dc.solve(problem, certify=True)
    assert (problem.status, problem.value, x.value) == ("infeasible", -np.inf, None)
    assert (result.bound, result.gap) == (-np.inf, 0)
    assert "SCIP proved" in result.reason


def test_an_unbounded_problem_has_no_finite_bound():
    x = cp.Variable(value=0.0)
    cost = cp.minimum(cp.abs(x), 50 - x)
    result = dc.solve(cp.Problem(cp.Minimize(cost)), "scp", polish=False, certify=True)
    assert result.bound == -np.inf


@pytest.mark.parametrize("pole", [cp.log, lambda x: -cp.inv_pos(x)])
def test_a_pole_far_from_the_local_answer_leaves_no_finite_bound(pole):
    x = cp.Variable(bounds=[0, 10], value=9.0)
    cost = cp.minimum(pole(x) + 3, cp.square(x - 9))
    result = dc.solve(cp.Problem(cp.Minimize(cost)), "scp", polish=False, certify=True)
    assert result.starts[0].value == pytest.approx(0, abs=1e-6)
    assert result.bound == -np.inf


def test_a_users_atom_is_named_and_the_local_answer_stands():
    x = cp.Variable(name="x", bounds=[0, 6])
    wave = dc.smooth(np.cos, lambda t: -np.sin(t), x, lipschitz=1)
    result = dc.solve(cp.Problem(cp.Minimize(2 * wave + 1)), certify=True)
    assert (result.status, result.value) == ("optimal", pytest.approx(-1))
    assert (result.bound, result.gap) == (-np.inf, np.inf)
    assert f"relaxed: {wave} in the objective" in result.bound_reason


def test_a_semidefinite_cone_is_relaxed_soundly():
    """Three unit vectors have inner products that sum to -3/2 at least; the minors allow -3."""
    gram, y = cp.Variable((3, 3), symmetric=True, name="G"), cp.Variable(bounds=[-1, 1])
    cost = cp.sum(cp.upper_tri(gram)) - y**2
    result = dc.solve(cp.Problem(cp.Minimize(cost), [cp.diag(gram) == 1, gram >> 0]), certify=True)
    assert (result.value, result.bound) == pytest.approx((-2.5, -4), abs=1e-3)
    assert result.status == "optimal" and "relaxed: constraint 1" in result.bound_reason


def test_without_certify_only_a_convex_problem_has_a_bound(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyscipopt", None)
    result = dc.solve(nearest_outside_disc()[0])
    assert (result.bound, result.gap) == (None, None) and "gap" not in str(result)
    x = cp.Variable()
    convex = dc.solve(cp.Problem(cp.Maximize(cp.log(x) - x)))
    assert (convex.bound, convex.gap) == (convex.value, 0)
    assert convex.value == pytest.approx(-1)


def test_without_the_extra_nothing_is_done(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyscipopt", None)
    problem, x = nearest_outside_disc()
    with pytest.raises(ImportError, match=r'pip install ".\[certify\]"'):
        dc.solve(problem, certify=True, callback=pytest.fail)
    assert (list(x.value), problem.status) == ([3, -1], None)


def test_the_bound_is_shown(capsys):
    matplotlib.use("Agg")
    result = dc.solve(circles(3), certify=True, verbose=True)
    printed = capsys.readouterr().out
    assert "Global bound" in printed and f"gap           {result.gap:.1e}" in printed
    assert f"{result.bound:.8g}" in result._repr_html_()
    gaps = [each.gap for each in result.brackets]
    assert gaps[0] > gaps[-1] == result.gap
    assert result.plot().axes[-1].lines[1].get_ydata()[-1] == result.bound


def _check_open_gap(result):
    """Nine circles fit at radius 1/6, and SCIP needs far longer than this to prove it."""
    assert "ran out" in result.bound_reason
    assert result.bound >= 1 / 6 - 1e-6 and result.gap > 1e-4


def test_the_default_budget_ends_a_hard_proof_quietly(monkeypatch, capfd):
    monkeypatch.setattr(bounding, "CERTIFY", replace(CERTIFY, default_seconds=0.3))
    result = dc.solve(circles(9), certify=True)
    _check_open_gap(result)
    assert result.status == "optimal" and tuple(capfd.readouterr()) == ("", "")


@pytest.mark.filterwarnings("ignore:The solve stopped")
@pytest.mark.parametrize("seconds", [1e-6, 0.7])
def test_time_limit_ends_a_hard_proof(seconds, monkeypatch):
    monkeypatch.setattr(bounding, "CERTIFY", replace(CERTIFY, default_seconds=None))
    _check_open_gap(dc.solve(circles(9), certify=True, time_limit=seconds))


def test_an_open_gap_gets_more_starts(monkeypatch):
    monkeypatch.setattr(bounding, "prove", lambda *_: Proof(-5.0, Ending.OUT_OF_TIME))
    problem, x = two_wells()
    result = dc.solve(problem, "scp", certify=True, polish=False)
    assert result.starts[0].value == pytest.approx(1)
    assert (result.status, x.value, result.bound) == ("optimal", pytest.approx(-2), -5)


def test_a_slow_local_solve_leaves_time_for_the_proof():
    """Alone, at this pace, the published method would use the whole limit."""
    slow = {"tau": 1e-6, "mu": 1.001, "accelerate": False, "polish": False, "max_iter": 10**6}
    problem, _ = nearest_outside_disc()
    result = dc.solve(problem, "penalty_ccp", certify=True, time_limit=2, **slow)
    assert result.starts[0].reason == "time_limit was reached"
    assert_proved(result, 2.25)


def test_a_stopped_search_is_not_certified():
    result = dc.solve(nearest_outside_disc()[0], "scp", certify=True, callback=lambda step: True)
    assert (result.status, result.bound, result.brackets) == ("user_limit", -np.inf, [])


@pytest.mark.skipif(os.name != "posix", reason="it sends a POSIX signal")
def test_ctrl_c_keeps_the_point_and_the_bound():
    script = (
        "import signal, dccp_ext as dc; from tests.support import circles\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "r = dc.solve(circles(12), certify=True, verbose=True, time_limit=600)\n"
        "print(r.status, 'Ctrl-C' in r.reason, r.value, r.bound)"
    )
    root = os.path.dirname(os.path.dirname(dc.__file__))
    command = [sys.executable, "-c", script]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, cwd=root) as child:
        lines = iter(child.stdout.readline, "")
        next(line for line in lines if "Global bound" in line)
        next(line for line in lines if line[:8].strip()[:1].isdigit() and "inf" not in line)
        child.send_signal(signal.SIGINT)
        last = next(line for line in lines if line.startswith("user_limit"))
    assert last.split()[1] == "True"
    value, bound = map(float, last.split()[2:])
    assert 0.1 < value < bound < np.inf


@pytest.fixture
def instead_of_optimising(monkeypatch):
    def install(action):
        methods = {"optimizeNogil": lambda self: action()}
        monkeypatch.setattr(pyscipopt, "Model", type("Model", (pyscipopt.Model,), methods))

    return install


def test_a_failure_of_scip_keeps_the_local_answer(instead_of_optimising):
    instead_of_optimising(lambda: 1 / 0)
    result = dc.solve(nearest_outside_disc()[0], certify=True)
    assert (result.status, result.bound) == ("optimal", -np.inf)
    assert "gave up" in result.bound_reason


def test_a_scip_that_ignores_its_limit_is_left_behind(instead_of_optimising, monkeypatch):
    monkeypatch.setattr(bounding, "CERTIFY", replace(CERTIFY, default_seconds=0.2))
    instead_of_optimising((released := threading.Event()).wait)
    result = dc.solve(nearest_outside_disc()[0], certify=True)
    released.set()
    assert (result.status, result.bound) == ("optimal", -np.inf)
    assert "ran out" in result.bound_reason


def test_one_thread_serves_proof_after_proof(instead_of_optimising):
    """SCIP crashes once some dozens of different threads have called it."""
    threads = []
    instead_of_optimising(lambda: threads.append(threading.current_thread()) or 1 / 0)
    for _ in range(3):
        dc.solve(nearest_outside_disc()[0], certify=True)
    assert threads == [threads[0]] * 3


def test_only_scips_own_lines_are_dropped(capfd):
    with chatter.without_chatter(), chatter.without_chatter():
        os.write(2, b"Cannot set feasibility tolerance to small value 1e-12 without GMP.\nmine\n")
        os.write(2, b"[solve.c:4507] ERROR: Error <-6> in function call\n")
    os.write(2, b"later\n")
    assert capfd.readouterr().err == "mine\nlater\n"
