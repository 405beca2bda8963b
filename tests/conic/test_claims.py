"""A solver's word is checked: its certificates, its integers, and its last moments."""

import contextlib
import itertools
import signal

import cvxpy as cp
import ecos
import highspy
import numpy as np
import pytest
import scipy.sparse as sp

import dccp_ext as dc
from dccp_ext.arrays import NO_INDICES
from dccp_ext.conic import certificates, interrupts, solvers
from dccp_ext.conic.backends import ecos as ecos_backend
from dccp_ext.conic.cones import Cone
from dccp_ext.conic.data import ConeList, ConicProgram, ConicStatus
from tests.conic.test_interrupts import usual_handler  # noqa: F401
from tests.conic.test_statuses import farthest_corner


def inequalities(cost, matrix, offset, squares=None):
    sizes = dict.fromkeys(Cone, NO_INDICES) | {Cone.NONNEG: np.ones(len(offset), dtype=int)}
    squares = sp.csr_array(np.zeros((0, len(cost))) if squares is None else squares)
    cost, matrix, offset = (np.array(each, dtype=float) for each in (cost, matrix, offset))
    return ConicProgram(cost, squares, sp.csc_array(matrix), offset, ConeList(sizes, np.zeros(0)))


def random_program(is_quadratic=False):
    random = np.random.default_rng(0)
    matrix = random.standard_normal((60, 20))
    squares = np.eye(20) / 10 if is_quadratic else None
    return inequalities(random.random(60) @ matrix, matrix, np.ones(60), squares)


@pytest.mark.parametrize("big", [1e6, 1e7, 1e9, 1e12])
def test_a_big_m_switch_is_turned_on(big):
    x, z = cp.Variable(), cp.Variable(boolean=True)
    result = dc.solve(cp.Problem(cp.Maximize(x - z), [x <= big * z, x <= 5, x >= 0]))
    assert (result.status, result.value) == ("optimal", pytest.approx(4, abs=1e-6))


@pytest.mark.parametrize("big", [1e4, 1e8, 1e10])
@pytest.mark.parametrize("seed", range(2))
def test_big_m_rows_with_no_other_bound_leak_nothing(big, seed):
    random = np.random.default_rng(seed)
    rent, freight, demand = random.uniform(2, 6, 4), random.uniform(1, 5, (4, 5)), np.arange(1, 6)
    subsets = np.array(list(itertools.product((False, True), repeat=4))[1:])
    least = min(rent[each].sum() + freight[each].min(axis=0) @ demand for each in subsets)
    flow, is_open = cp.Variable((4, 5), nonneg=True), cp.Variable(4, boolean=True)
    rows = [cp.sum(flow, axis=0) >= demand, cp.sum(flow, axis=1) <= big * is_open]
    cost = rent @ is_open + cp.sum(cp.multiply(freight, flow))
    result = dc.solve(cp.Problem(cp.Minimize(cost), rows))
    assert (result.status, result.value) == ("optimal", pytest.approx(least, rel=1e-6))


@pytest.mark.parametrize("big", [1e6, 1e8, 1e10])
def test_big_m_disjunctions_give_smiths_order(big):
    lengths, weights = np.random.default_rng(0).uniform(1, 5, (2, 4))
    order, (i, j) = np.argsort(lengths / weights), np.triu_indices(4, 1)
    start, is_before = cp.Variable(4, nonneg=True), cp.Variable(6, boolean=True)
    end = start + lengths
    rows = [end[i] <= start[j] + big * (1 - is_before), end[j] <= start[i] + big * is_before]
    result = dc.solve(cp.Problem(cp.Minimize(weights @ end), rows))
    least = weights[order] @ np.cumsum(lengths[order])
    assert (result.status, result.value) == ("optimal", pytest.approx(least, rel=1e-5))


def test_a_small_cost_of_a_large_variable_counts_beside_an_integers():
    x, z = cp.Variable(nonneg=True), cp.Variable(boolean=True)
    result = dc.solve(cp.Problem(cp.Maximize(1e-9 * x - z), [x <= 5e9 * z]))
    assert (result.status, result.value) == ("optimal", pytest.approx(4))


def test_an_integers_small_coefficient_bounds_it():
    k, x = cp.Variable(integer=True), cp.Variable()
    result = dc.solve(cp.Problem(cp.Maximize(k), [1e-10 * k + x <= 1, x >= 0]))
    assert (result.status, result.value) == ("optimal", pytest.approx(1e10, rel=1e-6))


def chain_of_squares(length):
    x = cp.Variable(length)
    return cp.Problem(cp.Minimize(x[-1]), [x[0] >= 2, x[1:] >= cp.square(x[:-1])])


@pytest.mark.parametrize("length", [6, 7, 9, 12])
def test_a_chain_of_squares_is_not_proved_infeasible(length):
    problem = chain_of_squares(length)
    with contextlib.suppress(cp.SolverError):  # The longer ones are beyond any solver.
        dc.solve(problem, max_iter=10)
    assert problem.status != "infeasible"
    if problem.status == "optimal":
        assert np.log2(problem.value) == pytest.approx(2 ** (length - 1), abs=1e-4)


def test_domains_with_no_common_point_are_proved_so():
    x = cp.Variable()
    assert dc.solve(cp.Problem(cp.Maximize(cp.log(x) + cp.sqrt(-1 - x)))).status == "infeasible"


def test_a_ray_must_hold_in_each_row_however_small_the_coefficient():
    ray = np.array([1, -1e-10])
    assert not certificates.proves_unbounded(
        inequalities([-1, 0], [[-1e-10, -1], [0, 1]], [1, 0]), ray
    )
    assert certificates.proves_unbounded(inequalities([-1, 0], [[0, -1], [0, 1]], [1, 0]), ray)


def test_weights_must_cancel_the_variables():
    weights = np.ones(2)
    assert certificates.proves_infeasible(inequalities([0], [[1], [-1]], [-2, 1]), weights)
    assert not certificates.proves_infeasible(inequalities([0], [[1], [-0.4]], [-2, 1]), weights)


def test_ctrl_c_is_not_lost_when_ecos_is_nearly_done(monkeypatch):
    real = ecos.solve

    def pressed_at_the_end(*data, **options):
        answer = real(*data, **options)
        ecos_backend.LIBRARY.handle_ctrlc(signal.SIGINT)
        return answer

    if not hasattr(ecos_backend.LIBRARY, "handle_ctrlc"):
        pytest.skip("This build of ECOS exports no handler.")
    monkeypatch.setattr(ecos, "solve", pressed_at_the_end)
    assert "Ctrl-C" in dc.solve(farthest_corner(), "penalty_ccp", solver="ECOS").reason
    monkeypatch.undo()
    assert dc.solve(farthest_corner(), "penalty_ccp", solver="ECOS").status == "optimal"


@pytest.mark.parametrize(("is_quadratic", "options"), [(True, {}), (False, {"solver": "hipdlp"})])
def test_ctrl_c_reaches_each_algorithm_of_highs(is_quadratic, options, monkeypatch, capfd):
    program, real = random_program(is_quadratic), highspy.Highs.run
    assert solvers.solve(program, "HIGHS", options).status is ConicStatus.SOLVED
    assert capfd.readouterr() == ("", "")
    monkeypatch.setattr(
        highspy.Highs, "run", lambda self: signal.raise_signal(signal.SIGINT) or real(self)
    )
    with pytest.raises(interrupts.Interrupted) as caught:
        solvers.solve(program, "HIGHS", options)
    assert caught.value.solution.status is ConicStatus.STOPPED


def test_pdlp_prints_nothing(capfd):
    solution = solvers.solve(random_program(), "HIGHS", {"solver": "pdlp"})
    assert (solution.status, capfd.readouterr()) == (ConicStatus.SOLVED, ("", ""))


def test_a_model_that_highs_rejects_is_a_failure():
    solution = solvers.solve(inequalities([1], [[1e16]], [1]), "HIGHS", {})
    assert (solution.status, "range" in solution.message) == (ConicStatus.FAILED, True)


@pytest.mark.parametrize(
    ("solver", "options"),
    [("CLARABEL", {"direct_solve_method": "nope"}), ("SCS", {"max_iters": -1})],
)
def test_a_bad_value_of_an_option_is_a_value_error(solver, options):
    with pytest.raises(ValueError, match=f"solver_opts: {solver}"):
        dc.solve(farthest_corner(), "penalty_ccp", solver=solver, solver_opts=options)


def test_scs_at_its_limit_is_inaccurate_only_when_it_is_near():
    program = random_program()
    assert solvers.solve(program, "SCS", {"max_iters": 3}).status is ConicStatus.STOPPED
    endless = {"max_iters": 5000, "eps_abs": 0, "eps_rel": 0}
    assert solvers.solve(program, "SCS", endless).status is ConicStatus.INACCURATE
