"""Our own interior method, against Clarabel and against dense linear algebra."""

import signal
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

import dccp_ext as dc
from dccp_ext import machine
from dccp_ext.arrays import NO_INDICES
from dccp_ext.conic import interrupts, solvers
from dccp_ext.conic.cones import Cone
from dccp_ext.conic.data import ConeList, ConicProgram, ConicStatus
from dccp_ext.conic.interior import factors, method
from tests.conic.test_interrupts import usual_handler  # noqa: F401


def planted(matrix, equalities=0, second_order=(), squares=None, seed=0):
    """A program with interior points and interior duals. The rows between are inequalities."""
    random, (height, width) = np.random.default_rng(seed), matrix.shape
    counts = {Cone.ZERO: equalities, Cone.NONNEG: height - equalities - sum(second_order)}
    sizes = dict.fromkeys(Cone, NO_INDICES) | {k: np.ones(n, dtype=int) for k, n in counts.items()}
    cones = ConeList(sizes | {Cone.SOC: np.array(second_order, dtype=int)}, np.zeros(0))
    slack, dual = inside = random.random((2, height))
    heads = height - np.cumsum(second_order[::-1], dtype=int)
    inside[:, heads], slack[:equalities] = np.sqrt(second_order[::-1]), 0
    offset = slack - matrix @ random.standard_normal(width)
    squares = sp.csr_array((0, width) if squares is None else squares)
    return ConicProgram(dual @ matrix, squares, sp.csc_array(matrix), offset, cones)


def full(height, width):
    return np.random.default_rng(1).standard_normal((height, width))


def banded(height, width):
    rows = np.arange(height).repeat(3)
    columns = (rows * width // height + np.tile(np.arange(3), height)) % width
    return sp.csr_array((full(height, 3).ravel(), (rows, columns)))


def grid(side):
    steps = sp.eye_array(side - 1, side) - sp.eye_array(side - 1, side, k=1)
    across = sp.vstack([sp.kron(steps, sp.eye_array(side)), sp.kron(sp.eye_array(side), steps)])
    return sp.vstack([across, sp.eye_array(side**2)])


PROGRAMS = {
    "few dense equalities": lambda: planted(np.vstack([full(40, 100), np.eye(100)]), 40),
    "dense rows with slacks": lambda: planted(
        np.block([[full(150, 40), np.eye(150)], [-full(150, 40), np.eye(150)]])
    ),
    "one long cone": lambda: planted(np.vstack([np.eye(60), full(81, 60)]), second_order=(81,)),
    "dense squares": lambda: planted(np.eye(120), squares=full(30, 120)),
    "many short cones": lambda: planted(banded(900, 300), 20, (3, 4, 5) * 50, sp.eye_array(300)),
    "a grid": lambda: planted(grid(40)),
    "equalities alone": lambda: planted(banded(50, 150), 50, squares=sp.eye_array(150)),
    "repeated equalities": lambda: planted(np.vstack([full(20, 70)] * 2 + [np.eye(70)]), 40),
}


@pytest.mark.parametrize("name", PROGRAMS)
def test_it_meets_the_optimality_conditions_at_clarabels_value(name):
    program = PROGRAMS[name]()
    ours, theirs = (solvers.solve(program, solver, {}) for solver in (method.NAME, "CLARABEL"))
    assert ours.status is theirs.status is ConicStatus.SOLVED
    assert program.value(ours.primal) == pytest.approx(program.value(theirs.primal), rel=1e-6)
    assert program.cones.shortfalls(program.matrix @ ours.primal + program.offset).max() < 1e-6
    gradient = program.cost + 2 * (program.squares @ ours.primal) @ program.squares
    assert ours.dual @ program.matrix == pytest.approx(gradient, abs=1e-5)


@pytest.mark.parametrize("size", [0, 5, 400, 1500])
def test_a_plan_solves_a_quasi_definite_system(size):
    random, signs = np.random.default_rng(0), np.resize([1.0, -1.0, -1.0], size)
    upper = sp.triu(sp.random_array((size, size), density=3 / max(size, 5), rng=random), 1)
    matrix = upper + upper.T + sp.diags_array(5 * signs, shape=(size, size))
    ends = upper.row.astype(np.intp), upper.col.astype(np.intp)
    factor = factors.plan(factors.Pattern(*ends, signs, np.zeros(size, dtype=bool)))
    assert factor.factor(5 * signs, upper.data)
    assert matrix @ factor.solve(np.ones(size)) == pytest.approx(np.ones(size))


def test_the_plan_is_kept_for_the_same_pattern_and_takes_the_new_numbers():
    first, cache = PROGRAMS["one long cone"](), method.Cache()
    solvers.solve(first, method.NAME, {"cache": cache})
    system, second = cache.system, replace(first, matrix=2 * first.matrix)
    again, fresh = (solvers.solve(second, method.NAME, each) for each in ({"cache": cache}, {}))
    assert cache.system is system
    assert again.primal == pytest.approx(fresh.primal)
    other = solvers.solve(PROGRAMS["dense squares"](), method.NAME, {"cache": cache})
    assert (other.status, cache.system is system) == (ConicStatus.SOLVED, False)


def nonnegative_fit():
    x, matrix = cp.Variable(200), abs(full(60, 200))
    return cp.Problem(cp.Minimize(cp.norm1(x)), [matrix @ x == matrix.sum(1), x >= 0]), x


def test_a_dense_model_comes_here_unless_a_solver_or_its_options_are_named():
    expected = nonnegative_fit()[0].solve(solver="HIGHS")
    for options, solver in [
        ({}, "DCCP_EXT"),
        ({"solver": "ECOS"}, "ECOS"),
        ({"solver_opts": {"max_iter": 99}}, "CLARABEL"),
    ]:
        result = dc.solve(nonnegative_fit()[0], **options)
        assert (result.status, result.solver) == ("optimal", solver)
        assert result.value == pytest.approx(expected, rel=1e-6)


def test_a_program_with_no_solution_goes_on_to_a_solver_that_proves_it():
    problem, x = nonnegative_fit()
    assert (
        dc.solve(cp.Problem(problem.objective, [*problem.constraints, x <= 0.5])).status
        == "infeasible"
    )
    assert dc.solve(cp.Problem(cp.Minimize(x[0]), problem.constraints[:1])).status == "unbounded"


def test_ctrl_c_stops_it_with_a_point(monkeypatch):
    program, real = PROGRAMS["dense squares"](), method.InteriorMethod._factor
    monkeypatch.setattr(
        method.InteriorMethod,
        "_factor",
        lambda *args: signal.raise_signal(signal.SIGINT) or real(*args),
    )
    with pytest.raises(interrupts.Interrupted) as caught:
        solvers.solve(program, method.NAME, {})
    assert (caught.value.solution.has_incumbent, caught.value.solution.factorisations) == (True, 2)


def test_dense_factors_that_do_not_fit_are_declined(monkeypatch):
    monkeypatch.setattr(machine, "SURELY_FREE", 0)
    monkeypatch.setattr(machine, "free_bytes", lambda: 1e4)
    solution = solvers.solve(PROGRAMS["one long cone"](), method.NAME, {})
    assert (solution.status, "memory" in solution.message) == (ConicStatus.FAILED, True)
