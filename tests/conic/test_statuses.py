"""What each solver says at a limit, on a ray and about its options."""

import itertools
import sys
from concurrent.futures import ThreadPoolExecutor

import cvxpy as cp
import numpy as np
import pytest

import dccp_ext as dc
from dccp_ext import cvxpy_internals
from dccp_ext.conic import quiet
from dccp_ext.conic.backends import through_cvxpy
from dccp_ext.conic.backends.call import Call
from tests.support import nearest_outside_disc

INTEGER_SOLVERS = ["HIGHS", "SCIPY", "SCIP"]
SOLVERS = ["CLARABEL", "ECOS", "SCS", "OSQP", *INTEGER_SOLVERS]


def market_split(rows=4, columns=24):
    """Good points come at once, and a proof takes long. All zeros is a poor start."""
    weights = np.random.default_rng(0).integers(0, 100, (rows, columns))
    chosen = cp.Variable(columns, boolean=True, value=np.zeros(columns))
    return cp.norm1(weights @ chosen - weights.sum(1) // 2), chosen


def farthest_corner():
    """Its subproblems are linear, so that every solver takes them. The value is 3."""
    x = cp.Variable(2, value=np.array([0.5, 0.1]))
    return cp.Problem(cp.Maximize(cp.norm1(x)), [x >= 0, x[0] + 2 * x[1] <= 3])


LIMITS = [
    ("HIGHS", {"mip_max_nodes": 1}),
    ("HIGHS", {"highs_options": {"mip_rel_gap": 2.0}}),
    ("SCIPY", {"scipy_options": {"node_limit": 1}}),
    ("SCIP", {"limits/nodes": 1}),
    ("SCIP", {"scip_params": {"limits/stallnodes": 5}}),
    ("SCIP", {"limits/solutions": 15}),
]


@pytest.mark.parametrize(("solver", "options"), LIMITS)
def test_an_integer_solvers_limit_keeps_the_incumbent_and_is_not_optimal(solver, options):
    misfit, chosen = market_split()
    at_start = misfit.value
    result = dc.solve(cp.Problem(cp.Minimize(misfit)), solver=solver, solver_opts=options)
    assert result.status == "user_limit"
    assert solver in result.reason
    assert result.value < at_start
    assert set(chosen.value) <= {0, 1}


def test_a_limit_on_the_solver_of_a_nonconvex_integer_model_is_a_limit():
    misfit, _ = market_split()
    x = cp.Variable(value=0.5, bounds=[-1, 2])
    problem = cp.Problem(cp.Minimize(misfit - cp.abs(x)))
    result = dc.solve(problem, solver="SCIP", solver_opts={"limits/nodes": 1})
    assert (result.status, x.value) == ("user_limit", pytest.approx(2))


@pytest.mark.parametrize(
    ("solver", "options"),
    [("CLARABEL", {"max_iter": 1}), ("ECOS", {"max_iters": 1}), ("OSQP", {"max_iter": 1})],
)
def test_a_continuous_solvers_limit_is_a_limit(solver, options):
    problem = farthest_corner()
    result = dc.solve(problem, "penalty_ccp", solver=solver, solver_opts=options)
    assert result.status == "user_limit"
    assert result.value >= 0.6


def test_the_gap_is_relative_to_the_objective_and_not_to_the_gain_over_the_start():
    weights = np.random.default_rng(1).integers(1, 100, (2, 10))
    chosen, waste = cp.Variable(10, boolean=True), cp.Variable(nonneg=True, value=1e5)
    misfit = cp.norm1(weights @ chosen - weights.sum(1) // 2)
    subsets = np.array(list(itertools.product((0, 1), repeat=10)))
    least = abs(subsets @ weights.T - weights.sum(1) // 2).sum(1).min()
    result = dc.solve(cp.Problem(cp.Minimize(misfit + waste)), solver="HIGHS")
    assert (result.status, result.value) == ("optimal", pytest.approx(least, abs=1e-3))


@pytest.mark.parametrize("solver", INTEGER_SOLVERS)
def test_an_integer_ray_is_told_from_an_empty_set(solver):
    z = cp.Variable(3, integer=True)
    ray = [z[1] >= 1, z[0] <= z[1]]
    assert dc.solve(cp.Problem(cp.Minimize(z[0]), ray), solver=solver).status == "unbounded"
    empty = cp.Problem(cp.Minimize(z[0]), [*ray, z[2] >= 0.2, z[2] <= 0.8])
    assert dc.solve(empty, solver=solver).status == "infeasible"


def test_scipys_options_reach_highs():
    options = {"scipy_options": {"method": "highs-ipm", "maxiter": 50, "presolve": False}}
    result = dc.solve(farthest_corner(), "penalty_ccp", solver="SCIPY", solver_opts=options)
    assert (result.status, result.value) == ("optimal", pytest.approx(3))


def test_scip_takes_a_continuous_model():
    x = cp.Variable(2)
    circle = cp.sum_squares(x) == 1
    result = dc.solve(cp.Problem(cp.Minimize(3 * x[0] + 4 * x[1]), [circle]), solver="SCIP")
    assert (result.status, result.value) == ("optimal", pytest.approx(-5, abs=1e-5))
    assert circle.dual_value == pytest.approx(2.5, rel=1e-3)


@pytest.mark.parametrize("solver", SOLVERS)
def test_every_solver_finds_the_same_duals(solver):
    x = cp.Variable(2)
    rows = [x[0] + x[1] == 1, x[0] - x[1] <= 0.5]
    dc.solve(cp.Problem(cp.Minimize(x[0] + 3 * x[1]), rows), solver=solver)
    assert [row.dual_value for row in rows] == pytest.approx([-2, 1], abs=1e-5)


@pytest.mark.parametrize("solver", ["CLARABEL", "SCS", "HIGHS", "SCIP"])
def test_long_rows_of_squares_reach_each_solver(solver):
    random = np.random.default_rng(0)
    matrix, target = random.standard_normal((2, 30)), np.array([40.0, -30.0])
    x = cp.Variable(30, bounds=[-1, 1])
    problem = cp.Problem(cp.Minimize(cp.sum_squares(matrix @ x - target)), [cp.sum(x) == 1])
    expected = problem.solve(solver="ECOS")
    assert dc.solve(problem, solver=solver, warm_start=False).value == pytest.approx(expected, 1e-5)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("verbose", [False, True])
def test_verbose_is_an_option_of_every_solver(solver, verbose, capfd):
    options = {"verbose": verbose}
    result = dc.solve(farthest_corner(), "penalty_ccp", solver=solver, solver_opts=options)
    assert (result.status, result.value) == ("optimal", pytest.approx(3))
    assert bool("".join(capfd.readouterr())) == verbose


@pytest.mark.parametrize("solver", SOLVERS)
def test_an_unknown_option_is_a_value_error(solver):
    problem = farthest_corner() if solver == "SCIPY" else nearest_outside_disc()[0]
    with pytest.raises(ValueError, match=f"(?s){solver}.*nope"):
        dc.solve(problem, "penalty_ccp", solver=solver, solver_opts={"nope": 1})


def test_muting_drops_one_threads_text_and_restores_the_stream(capsys):
    stream = sys.stdout
    with quiet.muted(), ThreadPoolExecutor(1) as other:
        print("mine")
        other.submit(print, "theirs").result()
    assert (capsys.readouterr().out, sys.stdout) == ("theirs\n", stream)


@pytest.mark.parametrize(
    ("solver", "given", "expected"),
    [
        ("GUROBI", {}, {"TimeLimit": 5}),
        ("GUROBI", {"TimeLimit": 2}, {"TimeLimit": 2}),
        ("OSQP", {"time_limit": 60}, {"time_limit": 5}),
        (
            "CPLEX",
            {"cplex_params": {"threads": 1}},
            {"cplex_params": {"threads": 1, "timelimit": 5}},
        ),
    ],
)
def test_the_shorter_time_limit_goes_under_the_solvers_name_for_it(solver, given, expected):
    assert through_cvxpy._options(Call(solver, given, 5, False)) == expected


def test_older_scs_options_are_renamed():
    assert cvxpy_internals.scs_settings({"eps": 0.1}) == {"eps_abs": 0.1, "eps_rel": 0.1}
