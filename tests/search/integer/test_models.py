"""Models with integers reach the value that enumeration or a closed form gives."""

import itertools

import cvxpy as cp
import numpy as np
import pytest

import dccp_ext as dc
from dccp_ext.driver.options import METHODS

RANDOM = np.random.default_rng(0)
MATRIX, TARGET = RANDOM.normal(size=(10, 6)), RANDOM.normal(size=10)
BINARIES = np.array(list(itertools.product((0, 1), repeat=6)))


def best_subset(big=10.0):
    x, used = cp.Variable(6), cp.Variable(6, boolean=True)
    fit = cp.Minimize(cp.sum_squares(MATRIX @ x - TARGET))
    pairs = map(list, itertools.combinations(range(6), 2))
    least = min(np.linalg.lstsq(MATRIX[:, each], TARGET)[1][0] for each in pairs)
    return cp.Problem(fit, [x <= big * used, -x <= big * used, cp.sum(used) <= 2]), least


def widest_rectangle():
    """Three by 7/3: the relaxation's 3.2 by 2.2 is not whole."""
    width, height = cp.Variable(integer=True), cp.Variable()
    limits = [2 * width + 3 * height <= 13, width >= 0, height >= 0]
    return cp.Problem(cp.Maximize(width * height), limits), 7.0


def second_order_cone():
    z, t = cp.Variable(6, boolean=True), cp.Variable()
    least = np.linalg.norm(BINARIES @ MATRIX.T - TARGET, axis=1).min()
    return cp.Problem(cp.Minimize(t), [cp.SOC(t, MATRIX @ z - TARGET)]), least


def semidefinite_cone():
    z, t, rows = cp.Variable(6, boolean=True), cp.Variable(), MATRIX[:2].T
    triples = BINARIES[BINARIES.sum(axis=1) == 3]
    most = max(np.linalg.eigvalsh(rows.T * each @ rows)[0] for each in triples)
    limits = [rows.T @ cp.diag(z) @ rows >> t * np.eye(2), cp.sum(z) == 3]
    return cp.Problem(cp.Maximize(t), limits), most


def exponential_cone():
    k, t = cp.Variable(integer=True), cp.Variable()
    cone = cp.constraints.ExpCone(k, cp.Constant(1.0), t)
    return cp.Problem(cp.Minimize(t - 10 * k), [cone]), np.exp(2) - 20


def power_cone():
    k, y, t = cp.Variable(integer=True), cp.Variable(), cp.Variable()
    cone = cp.constraints.PowCone3D(k, y, t, 0.3)
    return cp.Problem(cp.Maximize(t), [cone, k + y <= 8]), 2**0.3 * 6**0.7


def bilinear_matrix_inequality():
    """The least whole gain with a < gain, for a Lyapunov matrix that is a variable too."""
    gain, lyapunov = cp.Variable(integer=True, bounds=[0, 9]), cp.Variable((2, 2), symmetric=True)
    closed = np.array([[2.4, 1.0], [0.0, 0.5]]) - gain * np.eye(2)
    decay = closed.T @ lyapunov + lyapunov @ closed
    return cp.Problem(cp.Minimize(gain), [decay << -np.eye(2), lyapunov >> np.eye(2)]), 3.0


def binary_polynomial():
    z = cp.Variable(6, boolean=True)
    value = sum(TARGET[i] * z[i] * z[i - 1] * (1 - 2 * z[i - 2]) for i in range(6))
    least = (
        BINARIES * np.roll(BINARIES, 1, 1) * (1 - 2 * np.roll(BINARIES, 2, 1)) @ TARGET[:6]
    ).min()
    return cp.Problem(cp.Minimize(value)), least


def catalogue():
    """The cheapest section whose stress at the shortest admissible length is within its limit."""
    pick, length = cp.Variable(4, boolean=True), cp.Variable(bounds=[2, 5])
    area, price = pick @ np.array([1.0, 2, 4, 8]), pick @ np.array([3.0, 5, 6, 20])
    limits = [cp.sum(pick) == 1, length**2 / area <= 1.5]
    return cp.Problem(cp.Minimize(price * length), limits), 12.0


def waves():
    k, x = cp.Variable(integer=True, bounds=[-6, 6]), cp.Variable(bounds=[0, 0.1])
    ends = np.add.outer(np.arange(-6, 7), np.linspace(0, 0.1, 10001))
    least = (np.sin(2 * ends) + 0.01 * ends**2).min()
    return cp.Problem(cp.Minimize(cp.nlp.sin(2 * (k + x)) + 0.01 * (k + x) ** 2)), least


CONVEX = [best_subset, second_order_cone, semidefinite_cone, exponential_cone, power_cone]
NONCONVEX = [widest_rectangle, bilinear_matrix_inequality, binary_polynomial, catalogue, waves]


def assert_solved(problem, best, result):
    assert (result.status, result.value) == ("optimal", pytest.approx(best, rel=2e-5, abs=1e-6))
    for each in problem.variables():
        if each.attributes["boolean"] or each.attributes["integer"]:
            assert (each.value == np.round(each.value)).all()


@pytest.mark.parametrize("build", CONVEX)
def test_a_convex_model_is_solved_and_bounded(build):
    problem, best = build()
    assert_solved(problem, best, result := dc.solve(problem))
    sense = 1 if isinstance(problem.objective, cp.Minimize) else -1
    assert sense * result.bound <= sense * best + 1e-6
    assert result.gap < 1e-4


@pytest.mark.parametrize("build", NONCONVEX)
def test_a_nonconvex_model_is_solved_with_no_claim_of_a_bound(build):
    problem, best = build()
    assert_solved(problem, best, result := dc.solve(problem, max_nodes=150))
    assert result.bound is None


@pytest.mark.parametrize("polish", [True, False])
@pytest.mark.parametrize("method", METHODS)
def test_every_method_takes_its_own_steps_at_the_root(method, polish):
    problem, best = widest_rectangle()
    assert_solved(problem, best, result := dc.solve(problem, method, polish=polish))
    phases = {step.phase for step in result.history if step.purpose == "root"}
    assert method in phases or (method == "dc" and polish)
    assert polish or "newton" not in {step.phase for step in result.history}


@pytest.mark.parametrize("big", [1e3, 1e8])
def test_a_big_m_lets_nothing_through(big):
    problem, best = best_subset(big)
    assert_solved(problem, best, dc.solve(problem))
    x, on = cp.Variable(nonneg=True), cp.Variable(boolean=True)
    problem = cp.Problem(cp.Minimize(cp.log1p((x - 5) ** 2) + on), [x <= big * on])
    assert_solved(problem, 1.0, dc.solve(problem))


@pytest.mark.parametrize("solver", ["HIGHS", "SCIPY", "SCIP", "CLARABEL", "SCS"])
@pytest.mark.parametrize("build", [best_subset, widest_rectangle])
def test_any_named_solver_serves(build, solver):
    problem, best = build()
    assert_solved(problem, best, dc.solve(problem, solver=solver))


def test_a_linear_model_goes_whole_to_highs():
    z = cp.Variable(6, boolean=True)
    problem = cp.Problem(cp.Minimize(cp.norm1(MATRIX @ z - TARGET)))
    best = abs(BINARIES @ MATRIX.T - TARGET).sum(axis=1).min()
    assert_solved(problem, best, result := dc.solve(problem))
    assert (result.solver, result.nodes) == ("HIGHS", 0)
    assert best - 1e-3 <= result.bound <= best + 1e-9


def test_a_parameter_moves_the_integers_and_the_duals_are_those_with_them_fixed():
    width, height, fence = cp.Variable(integer=True), cp.Variable(nonneg=True), cp.Parameter()
    limit = 2 * width + 3 * height <= fence
    problem = cp.Problem(cp.Maximize(width * height), [limit, width >= 0])
    for fence.value, whole in ((13.0, 3), (21.0, 5)):
        assert_solved(problem, whole * (fence.value - 2 * whole) / 3, dc.solve(problem))
        assert limit.dual_value == pytest.approx(whole / 3, rel=1e-4)


def test_a_row_that_pins_a_variable_gets_its_dual():
    x, on = cp.Variable(nonneg=True), cp.Variable(boolean=True)
    switch = x <= 4 * on
    dc.solve(cp.Problem(cp.Minimize((x - 1) ** 2 + 3 * on), [switch]))
    assert on.value == 0
    assert switch.dual_value >= 2 - 1e-4
