"""Solvers that fail, interruptions, and bad input."""

import re
import time

import cvxpy as cp
import numpy as np
import pytest

import dccp_ext as dc
from dccp_ext.conic import solvers
from dccp_ext.conic.data import ConicSolution, ConicStatus
from tests.support import circles, every_method, nearest_outside_disc, violation


@pytest.fixture
def sabotage(monkeypatch):
    """Lets a function of (call number, solver name, true solution) answer for the solver."""

    def install(answer):
        names, real = [], solvers.solve

        def solve(program, name, *rest):
            names.append(name)
            return answer(len(names), name, real(program, name, *rest))

        monkeypatch.setattr(solvers, "solve", solve)
        return names

    return install


FAILURE = ConicSolution(ConicStatus.FAILED, message="injected")


@every_method
def test_another_solver_takes_over(method, sabotage):
    names = sabotage(lambda call, name, solution: FAILURE if name == "CLARABEL" else solution)
    problem, _ = nearest_outside_disc()
    assert problem.solve(method=method) == pytest.approx(2.25)
    assert (problem.status, set(names)) == ("optimal", {"CLARABEL", "ECOS"})


@every_method
@pytest.mark.parametrize(
    "outcome", [ConicStatus.FAILED, ConicStatus.INFEASIBLE, ConicStatus.UNBOUNDED]
)
def test_the_users_solver_is_retried_and_never_swapped(method, outcome, sabotage):
    names = sabotage(
        lambda call, name, solution: ConicSolution(outcome) if call in (1, 4) else solution
    )
    problem, _ = nearest_outside_disc()
    assert problem.solve(method=method, solver="ECOS") == pytest.approx(2.25)
    assert (problem.status, set(names)) == ("optimal", {"ECOS"})


@every_method
def test_a_noisy_solver_cannot_make_a_status_lie(method, sabotage):
    random = np.random.default_rng(0)

    def noisy(call, name, solution):
        primal = solution.primal + 1e-2 * random.normal(size=solution.primal.size)
        return ConicSolution(ConicStatus.INACCURATE, primal, solution.dual)

    sabotage(noisy)
    x = cp.Variable(2, value=np.array([3.0, -1.0]))
    cost = cp.norm1(x - np.array([0.3, 0.4]))
    problem = cp.Problem(cp.Minimize(cost), [cp.norm(x) >= 2])
    problem.solve(method=method, max_iter=60)
    assert violation(problem) <= 1e-5
    local_minima = np.array([3.91**0.5 - 0.4, 3.84**0.5 - 0.3, 3.91**0.5 + 0.4, 3.84**0.5 + 0.3])
    assert problem.status != "optimal" or abs(problem.value - local_minima).min() < 1e-4


@every_method
def test_the_best_point_survives_a_solver_that_dies(method, sabotage):
    sabotage(lambda call, name, solution: solution if call == 1 else FAILURE)
    problem, x = nearest_outside_disc()
    start_value = problem.objective.value
    result = dc.solve(problem, method, polish=False)
    assert result.status == "user_limit"
    assert "injected" in result.reason
    assert np.linalg.norm(x.value) >= 2 - 1e-6
    assert problem.value <= start_value


@every_method
def test_a_solver_that_never_works_is_an_error(method, sabotage):
    sabotage(lambda *_: FAILURE)
    problem, x = nearest_outside_disc()
    with pytest.raises(cp.SolverError, match="injected"):
        problem.solve(method=method, polish=False)
    assert (list(x.value), problem.status) == ([3, -1], None)


@every_method
def test_newton_steps_take_over_from_a_solver_that_never_works(method, sabotage):
    sabotage(lambda *_: FAILURE)
    problem, _ = nearest_outside_disc()
    assert problem.solve(method=method) == pytest.approx(2.25)
    assert problem.status == "optimal"


@pytest.mark.parametrize("best_of", [1, 4])
def test_ctrl_c_keeps_the_best_point(best_of, sabotage):
    def interrupt(call, name, solution):
        if call == 3:
            raise KeyboardInterrupt
        return solution

    names = sabotage(interrupt)
    problem, x = nearest_outside_disc()
    result = dc.solve(problem, "scp", best_of=best_of)
    assert (result.status, result.iterations, len(names)) == ("user_limit", 2, 3)
    assert "Ctrl-C" in result.reason
    assert x.value == pytest.approx(result.history[-1].point[x])


def test_time_limit_covers_all_the_starts():
    problem, x = nearest_outside_disc()
    result = dc.solve(
        problem, "scp", best_of=50, time_limit=0.5, callback=lambda step: time.sleep(0.5)
    )
    assert (result.status, len(result.starts)) == ("user_limit", 1)
    assert "time_limit" in result.reason
    assert np.linalg.norm(x.value) >= 2 - 1e-6


def test_a_callback_sees_each_step_and_can_stop():
    seen = []

    def watch(step):
        seen.append(step)
        return step.iteration == 2

    problem, _ = nearest_outside_disc()
    result = dc.solve(problem, "scp", callback=watch, best_of=3, n_jobs=2)
    assert result.status == "user_limit"
    assert [step.objective for step in seen] == [step.objective for step in result.history]
    assert len(seen) == 2


@pytest.mark.parametrize("solver", ["CLARABEL", "ECOS", "SCS", "osqp", "HIGHS"])
def test_any_installed_solver_takes_the_subproblems(solver):
    problem, _ = nearest_outside_disc()
    assert problem.solve(solver, method="penalty_ccp") == pytest.approx(2.25, abs=1e-5)
    assert (problem.status, problem.solver_stats.solver_name) == ("optimal", solver.upper())


@pytest.mark.parametrize("solver", ["CLARABEL", "ECOS", "SCS"])
def test_each_solver_reads_each_cone_alike(solver):
    x = cp.Variable(3)
    constraints = [cp.exp(x[0]) <= 2, cp.norm(x[1:]) <= 3, cp.power(x[2], 1.7, approx=False) <= 1]
    if solver != "ECOS":
        constraints.append(cp.bmat([[2, x[1], 0], [x[1], 2, 0.5], [0, 0.5, 1]]) >> 0)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - 4)), constraints)
    expected = problem.solve(solver="CLARABEL")
    duals = [each.dual_value for each in constraints]
    x.value = None
    assert problem.solve(method="dc", solver=solver) == pytest.approx(expected, rel=1e-6)
    for constraint, dual in zip(constraints, duals, strict=True):
        assert constraint.dual_value == pytest.approx(dual, rel=1e-3, abs=1e-3)


@every_method
@pytest.mark.parametrize(
    ("cost", "best"),
    [
        (lambda x: cp.sqrt(x[0] + x[1]) + cp.sum_squares(x - 3), None),
        (lambda x: cp.square(cp.log(x[0] - x[1])) + cp.square(x[1] - 1), 0),
        (lambda x: cp.square(cp.log(cp.log(x[0] * x[1]))), 0),
        (lambda x: cp.square(cp.sqrt(cp.sum_squares(x) - 100) - 1), 0),
    ],
)
def test_a_start_outside_the_domain_is_repaired(method, cost, best):
    x = cp.Variable(2, value=np.array([-2.0, 1.0]))
    problem = cp.Problem(cp.Minimize(cost(x)))
    if best is None:
        sums = np.linspace(5, 6, 100_001)
        best = np.min(np.sqrt(sums) + (sums - 6) ** 2 / 2)
    assert problem.solve(method=method) == pytest.approx(best, abs=1e-6)
    assert problem.status == "optimal"


BAD_OPTIONS = [
    ({"max_iters": 5}, TypeError, "Did you mean 'max_iter'"),
    ({"tau": 1}, TypeError, "belongs to 'scp'"),
    ({"tau_ini": 1}, TypeError, "ours is tau"),
    ({"k_ccp": 1}, TypeError, "ours is best_of"),
    ({"max_slack": 1}, TypeError, "ours is feas_tol"),
    ({"ep": 1}, TypeError, "ours is tol"),
    ({"max_iter": 0}, ValueError, "max_iter must be"),
    ({"best_of": 1.5}, ValueError, "best_of must be"),
    ({"tol": float("nan")}, ValueError, "tol must be"),
    ({"time_limit": -1}, ValueError, "time_limit must be"),
    ({"seed": -1}, ValueError, "seed must be"),
    ({"n_jobs": 0}, ValueError, "n_jobs must be"),
    ({"polish": "no"}, ValueError, "polish must be"),
    ({"callback": 3}, TypeError, "callback must be"),
    ({"solver": "NOPE"}, cp.SolverError, "not installed"),
    ({"solver_opts": {"nope": 1}}, ValueError, "nope"),
]


@pytest.mark.parametrize(("options", "error", "message"), BAD_OPTIONS)
def test_a_bad_option_is_named(options, error, message):
    problem, x = nearest_outside_disc()
    with pytest.raises(error, match=re.escape(message)):
        problem.solve(method="dc", **options)
    assert (list(x.value), problem.status) == ([3, -1], None)


def _raises(point):
    raise KeyError("mine")


BAD_MODELS = [
    (lambda x: x[0] * x[1] <= np.nan, {}, ValueError, "constraint 1.*NaN"),
    (lambda x: np.inf * x[0] * x[1] <= 1, {}, ValueError, "constraint 1.*infinite"),
    (lambda x: x[0] * x[1] == np.inf, {}, ValueError, "constraint 1.*infinite"),
    (lambda x: x[0] * x[1] <= cp.Parameter(name="cap"), {}, cp.error.ParameterError, "cap has no"),
    (lambda x: cp.exp(x[0]) <= 9, {"solver": "OSQP"}, cp.SolverError, "exponential cones"),
    (lambda x: cp.diag(x) >> 0, {"solver": "ECOS"}, cp.SolverError, "semidefinite cones"),
    (lambda x: dc.smooth(_raises, np.sin, x) <= 1, {}, ValueError, "_raises.*KeyError"),
    (lambda x: dc.smooth(lambda v: np.nan, np.sin, x) <= 1, {}, ValueError, "returned NaN"),
    (lambda x: dc.smooth(np.sum, np.sum, x) <= 1, {}, ValueError, "gradient.*shape"),
]


@pytest.mark.parametrize(("constraint", "options", "error", "message"), BAD_MODELS)
def test_a_bad_model_is_named_and_left_as_it_was(constraint, options, error, message):
    base, x = nearest_outside_disc()
    problem = cp.Problem(base.objective, [*base.constraints, constraint(x)])
    with pytest.raises(error, match=message):
        problem.solve(method="dc", **options)
    assert (list(x.value), problem.status) == ([3, -1], None)


def test_an_infinite_limit_is_no_limit():
    base, x = nearest_outside_disc()
    limits = [x <= np.array([np.inf, 5]), x[0] * x[1] >= -np.inf]
    problem = cp.Problem(base.objective, base.constraints + limits)
    assert problem.solve(method="dc") == pytest.approx(2.25)


def test_bad_sample_bounds_are_named():
    problem = circles(3)
    problem.var_dict["centres"].sample_bounds = (0, np.inf)
    with pytest.raises(ValueError, match=r"centres\.sample_bounds"):
        problem.solve(method="dc")
