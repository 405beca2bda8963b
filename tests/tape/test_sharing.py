"""Long sums that are much used are kept whole, which changes no value, curvature or answer."""

import cvxpy as cp
import numpy as np
import pytest

import dccp_ext as dc
from dccp_ext import testing
from dccp_ext.compiler.compile import compile_program
from dccp_ext.compiler.lowering.problem import lower_problem
from dccp_ext.kernels.shared import Shared
from dccp_ext.newton.form.smooth_form import smooth_form
from dccp_ext.newton.kkt.jacobian import Jacobian
from dccp_ext.program.stand_ins import linked_point
from dccp_ext.tape import sharing
from dccp_ext.tape.settings import TapeSettings


def program_of(objective, constraints=()):
    with np.errstate(all="ignore"):
        problem = cp.Problem(cp.Minimize(objective), list(constraints))
        return compile_program(lower_problem(problem)).program


def keeps_sums(program):
    return program.lifted[0].size or any(each.kernel == Shared() for each in program.batches)


def rollout(inputs):
    turn, states = np.linalg.qr(np.random.default_rng(0).normal(size=(10, 10)))[0], [np.ones(10)]
    for row in range(inputs.shape[0]):
        states.append(turn @ states[-1] + inputs[row])
    return cp.vstack(states)


SHARING = {
    "centred": lambda x: x - cp.mean(x),
    "centred squares": lambda x: x**2 - cp.mean(x**2),
    "shares": lambda x: x * cp.sum(x),
    "running sums": cp.cumsum,
    "running squares": lambda x: cp.cumsum(x**2),
    "under a kernel": lambda x: cp.abs(cp.cumsum(cp.exp(x)) - 3),
}


@pytest.fixture
def eager(monkeypatch):
    monkeypatch.setattr(sharing, "TAPE", TapeSettings(few_terms=0, most_growth=0))


@pytest.mark.parametrize("name", SHARING)
def test_terms_levels_and_the_jacobian_follow_the_model_as_written(name):
    x = cp.Variable(4000)
    program = program_of(0, [SHARING[name](x) <= 1])
    assert program.matrix.nnz < 30 * x.size
    assert len(program.levels) < 10
    assert Jacobian(smooth_form(program)).indices.size < 60 * x.size


@pytest.mark.parametrize("name", SHARING)
def test_values_slopes_and_bounds_are_right(name, eager):
    expression = SHARING[name](cp.Variable(70))
    assert keeps_sums(program_of(0, [expression <= 1]))
    testing.check_lowering(expression)
    testing.check_bounds(expression)


@pytest.mark.parametrize("name", SHARING)
def test_a_small_model_is_multiplied_out(name):
    assert not keeps_sums(program_of(0, [SHARING[name](cp.Variable(100)) <= 1]))


@pytest.mark.parametrize("through", [cp.square, cp.real])
def test_a_rollout_has_few_levels_and_starts_at_its_own_values(through):
    inputs = cp.Variable((60, 10))
    given = np.random.default_rng(1).normal(size=inputs.shape)
    program = program_of(cp.sum_squares(rollout(through(inputs))))
    assert program.matrix.nnz < 60 * 10 * 600 / 4
    assert len(program.levels) < 20
    point = linked_point(program, np.resize(given, program.variable_count))
    assert point.objective == pytest.approx(np.square(rollout(through(given).value).value).sum())
    assert point.violation < 1e-12


def test_a_convex_model_stays_convex():
    x = cp.Variable(500, nonneg=True)
    assert program_of(cp.sum_squares(cp.cumsum(x**2)), [cp.cumsum(cp.sqrt(x)) >= 1]).is_convex
    assert program_of(cp.sum_squares(x**2 + cp.sum(x))).is_convex  # By the sum's sign.
    assert not program_of(0, [cp.cumsum(x**2) >= 1]).is_convex


def test_running_squares_are_solved_with_their_duals():
    """Only the last limit binds, so this is a sum maximised over a ball."""
    x = cp.Variable(400)
    limits = cp.cumsum(cp.square(x)) <= 200 + np.arange(1, 401) / 2
    result = dc.solve(cp.Problem(cp.Maximize(cp.sum(x)), [limits]))
    assert result.status == "optimal"
    assert x.value == pytest.approx(np.ones(400), abs=1e-4)
    assert limits.dual_value == pytest.approx(np.eye(400)[-1] / 2, abs=1e-4)


def test_shares_of_a_total_are_matched():
    wanted = np.random.default_rng(0).uniform(1, 2, 500)
    x = cp.Variable(500, bounds=[0.5, 4], value=np.ones(500))
    misfit = cp.sum_squares(x / cp.sum(x) * wanted.sum() - wanted)
    assert dc.solve(cp.Problem(cp.Minimize(misfit), [x[0] == wanted[0]])).status == "optimal"
    assert x.value == pytest.approx(wanted, abs=1e-4)


def test_parameters_that_start_at_zero_change_no_variable():
    x, weights = cp.Variable(300), cp.Parameter(300, value=np.zeros(300))
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x + weights @ x - 1)))
    assert lower_problem(problem).tape.variable_count == 301
    for total in (0, 3):
        weights.value = np.full(300, total / 300)
        dc.solve(problem)
        assert x.value == pytest.approx(np.full(300, 1 / (1 + total)), abs=1e-5)


def test_bad_data_in_a_kept_sum_is_placed():
    x = cp.Variable(300)
    weights = np.append(np.inf, np.ones(299))
    with pytest.raises(ValueError, match="constraint 1"):
        dc.solve(cp.Problem(cp.Minimize(0), [x >= 0, x <= weights @ x**2]))
