"""No status may claim more than is true."""

import cvxpy as cp
import numpy as np
import pytest

import dccp_ext as dc
from tests.support import circles, every_method, nearest_outside_disc, violation

SCALES = [1e-5, 1e5]


@every_method
@pytest.mark.parametrize("scale", [1e-3, 1, 1e4])
def test_a_frozen_iterate_is_not_called_optimal(method, scale):
    x = cp.Variable(2, value=np.array([0.6, 0.8]))
    on_circle = cp.sum_squares(x) == 1
    problem = cp.Problem(cp.Minimize(scale * x[0]), [on_circle])
    problem.solve(method=method)
    assert problem.status == "optimal"
    assert x.value == pytest.approx([-1, 0], abs=1e-4)
    assert on_circle.dual_value == pytest.approx(scale / 2, rel=1e-4)


def test_without_polish_a_frozen_iterate_says_so():
    x = cp.Variable(2, value=np.array([0.6, 0.8]))
    problem = cp.Problem(cp.Minimize(1e-3 * x[0]), [cp.sum_squares(x) == 1])
    result = dc.solve(problem, "penalty_ccp", polish=False, accelerate=False)
    assert x.value[0] > 0
    assert result.status == "user_limit"
    assert result.stationarity > 0.1


@every_method
@pytest.mark.parametrize("has_start", [True, False])
@pytest.mark.parametrize("scale", SCALES)
@pytest.mark.parametrize("part", ["objective", "constraint", "variable"])
def test_scaling_does_not_change_the_answer(part, scale, has_start, method):
    factors = {"objective": 1, "constraint": 1, "variable": 1} | {part: scale}
    y = cp.Variable(2)
    units = np.array([factors["variable"], 1])
    y.value = np.array([0.6, 0.8]) / units if has_start else None
    x, weight = cp.multiply(units, y), factors["constraint"]
    objective = cp.Minimize(factors["objective"] * (3 * x[0] + 4 * x[1]))
    problem = cp.Problem(objective, [weight * cp.sum_squares(x) == weight])
    problem.solve(method=method)
    assert problem.status == "optimal"
    assert x.value == pytest.approx([-0.6, -0.8], abs=1e-4)


@every_method
def test_unbounded(method):
    x = cp.Variable(3)
    problem = cp.Problem(cp.Maximize(cp.norm(x)), [x >= 0])
    assert problem.solve(method=method) == np.inf
    assert problem.status == "unbounded"
    assert x.value is None


@every_method
def test_unbounded_along_a_curve(method):
    x = cp.Variable(2)
    problem = cp.Problem(cp.Minimize(-x[1]), [x[1] <= cp.square(x[0])])
    assert problem.solve(method=method) == -np.inf
    assert problem.status in ("unbounded", "unbounded_inaccurate")


@every_method
def test_a_small_penalty_is_not_taken_for_unboundedness(method):
    x = cp.Variable(value=0.5)
    problem = cp.Problem(cp.Maximize(1e3 * x**2), [cp.abs(x) == 1])
    assert problem.solve(method=method) == pytest.approx(1e3)
    assert problem.status == "optimal"


@every_method
def test_no_feasible_point_found(method):
    x = cp.Variable(2)
    far, near = cp.norm(x) >= 3, cp.abs(x) <= 1
    problem = cp.Problem(cp.Minimize(x[0]), [near, far])
    result = dc.solve(problem, method)
    assert (problem.status, problem.value, x.value) == ("infeasible_inaccurate", np.inf, None)
    assert result.violated == [far]
    assert "constraint 1" in result.reason
    assert result.violation == pytest.approx(3 - np.sqrt(2), abs=1e-5)
    assert abs(result.point[x]) == pytest.approx([1, 1], abs=1e-5)
    assert result.restarts > 0
    assert f"{result.restarts} fresh starts" in result.reason


@every_method
@pytest.mark.parametrize("is_convex", [True, False])
def test_infeasibility_is_proved_by_the_convex_constraints(method, is_convex):
    x = cp.Variable(2)
    shape = cp.norm(x) <= 9 if is_convex else cp.norm(x) >= 1
    problem = cp.Problem(cp.Maximize(x[0]), [shape, cp.sum(x) >= 3, x <= 1])
    assert problem.solve(method=method) == -np.inf
    assert problem.status == "infeasible"


@every_method
def test_one_iteration_is_a_limit_with_a_point(method):
    problem, x = nearest_outside_disc()
    result = dc.solve(problem, method, max_iter=1)
    assert (result.status, result.iterations) == ("user_limit", 1)
    assert problem.value == pytest.approx(np.sum((x.value - [0.3, 0.4]) ** 2))


def test_a_limit_at_an_infeasible_point_warns():
    x = cp.Variable(2, value=np.array([0.1, 0.1]))
    problem = cp.Problem(cp.Minimize(100 * cp.sum_squares(x)), [cp.norm(x) >= 2])
    with pytest.warns(UserWarning, match="infeasible point"):
        problem.solve(method="penalty_ccp", max_iter=1)
    assert problem.status == "user_limit"


@every_method
@pytest.mark.parametrize(
    ("objective", "best"),
    [
        (lambda x: x[0] ** 4 - x[0] ** 2, -0.25),
        (lambda x: -(x[0] ** 4), -16),
        (lambda x: x[0] * x[1], -4),
        (lambda x: x[0] * x[1] * x[2], -8),
        (lambda x: -cp.norm(x), -np.sqrt(12)),
        (lambda x: cp.nlp.cos(x[0]), np.cos(2)),
    ],
)
def test_leaves_saddles_and_maxima(method, objective, best):
    x = cp.Variable(3, value=np.zeros(3))
    problem = cp.Problem(cp.Minimize(objective(x)), [x >= -2, x <= 2])
    assert problem.solve(method=method) == pytest.approx(best, abs=1e-5)


@every_method
def test_leaves_a_maximum_on_a_constraint(method):
    x = cp.Variable(2, value=np.array([0.6, 0.8]))
    problem = cp.Problem(cp.Minimize(3 * x[0] + 4 * x[1]), [cp.sum_squares(x) == 1])
    assert problem.solve(method=method) == pytest.approx(-5)


@every_method
def test_a_feasible_start_is_never_made_worse(method):
    x = cp.Variable(value=-1.0)
    problem = cp.Problem(cp.Minimize((x - 0.01) ** 2), [(x + 1) * (x - 3) >= 0])
    assert problem.solve(method=method) == pytest.approx(1.01**2)


@every_method
def test_a_convex_problem_takes_one_step_and_has_cvxpys_duals(method):
    random = np.random.default_rng(0)
    matrix, target = random.normal(size=(6, 4)), random.normal(size=6) * 5
    x = cp.Variable(4)
    constraints = [cp.sum(x) == 1, x >= -0.2, cp.norm(x) <= 0.9]
    problem = cp.Problem(cp.Maximize(-cp.sum_squares(matrix @ x - target)), constraints)
    expected = problem.solve(solver="CLARABEL", tol_gap_rel=1e-11, tol_gap_abs=1e-11)
    duals = [each.dual_value for each in constraints]
    x.value = None
    result = dc.solve(problem, method)
    assert (result.status, result.iterations) == ("optimal", 1)
    assert result.value == pytest.approx(expected, rel=1e-7)
    for constraint, dual in zip(constraints, duals, strict=True):
        assert constraint.dual_value == pytest.approx(dual, rel=1e-3, abs=1e-4)


@every_method
def test_duals_satisfy_the_kkt_conditions(method):
    x = cp.Variable(3)
    product, ball, floor = x[0] * x[1] == 1, cp.sum_squares(x) >= 4, x >= 0.5
    cost = np.array([1.0, 2.0, 3.0])
    problem = cp.Problem(cp.Minimize(cost @ x), [product, ball, floor])
    problem.solve(method=method)
    a, b, _ = x.value
    gradient = cost + product.dual_value * np.array([b, a, 0])
    gradient -= 2 * ball.dual_value * x.value + floor.dual_value
    assert gradient == pytest.approx(np.zeros(3), abs=1e-4)
    assert min(ball.dual_value, *floor.dual_value) >= 0
    assert floor.dual_value * (x.value - 0.5) == pytest.approx(np.zeros(3), abs=1e-5)
    assert ball.dual_value * (x.value @ x.value - 4) == pytest.approx(0, abs=1e-5)


@every_method
def test_a_problem_with_no_objective(method):
    x = cp.Variable(2)
    problem = cp.Problem(cp.Minimize(0), [cp.sum_squares(x) == 5, x[0] * x[1] == 2])
    assert problem.solve(method=method) == 0
    assert problem.status == "optimal"
    assert sorted(abs(x.value)) == pytest.approx([1, 2], abs=1e-5)


def test_rows_left_out_of_the_subproblems_still_hold():
    problem = circles(60)
    problem.solve(method="dc")
    assert problem.status == "optimal"
    assert violation(problem) <= 1e-6


def test_everything_is_written_back():
    problem, x = nearest_outside_disc()
    value = problem.solve(method="dc")
    result = problem.solver_stats.extra_stats
    assert isinstance(result, dc.Result)
    assert value == problem.value == result.value == pytest.approx(2.25)
    assert result.point[x] == pytest.approx([1.2, 1.6], abs=1e-5)
    assert problem.constraints[0].dual_value == pytest.approx(3, rel=1e-4)
    assert problem.solver_stats.num_iters == len(result.history)
    assert result.history[-1].objective == pytest.approx(2.25)
    assert result.compile_time + result.solver_time + result.other_time == pytest.approx(
        result.total_time
    )


@pytest.mark.parametrize("method", ["dc", "penalty_ccp"])
@pytest.mark.parametrize(
    "cost",
    [
        lambda x: cp.sum(cp.log(x)),
        lambda x: -cp.kl_div(x[0], x[1]),
        lambda x: cp.log_det(cp.diag(x)),
        lambda x: -cp.sum(cp.inv_pos(x)),
    ],
)
def test_a_fall_into_a_pole_is_unbounded(method, cost):
    x = cp.Variable(2)
    result = dc.solve(cp.Problem(cp.Minimize(cost(x)), [cp.sum(x) == 1]), method)
    assert (result.status, result.value) == ("unbounded_inaccurate", -np.inf)


@pytest.mark.parametrize(
    ("cost", "floor", "best"),
    [
        (cp.log, 1e-14, np.log(1e-14)),
        (lambda x: cp.log(x + 1e-9), 0, np.log(1e-9)),
        (lambda x: -1 / x, 1e-8, -1e8),
        (lambda x: x**0.1, 0, 0),
        (lambda x: cp.entr(x) + x, 0, 0),
    ],
)
def test_a_steep_edge_with_a_floor_is_not_a_pole(cost, floor, best):
    x = cp.Variable(bounds=[floor, 0.5], value=0.1)
    result = dc.solve(cp.Problem(cp.Minimize(cost(x))))
    assert result.status == "optimal"
    assert result.value == pytest.approx(best, rel=1e-6, abs=1e-6)


def test_a_pole_that_a_factor_cancels_is_not_unbounded():
    x = cp.Variable(bounds=[0, 0.5], value=0.1)
    assert cp.Problem(cp.Minimize(x - x * cp.log(x))).solve(method="dc") == pytest.approx(
        0, abs=1e-6
    )


@pytest.mark.parametrize(("rows", "rank"), [(60, 60), (400, 60), (400, 20)])
def test_a_norm_of_a_dense_map_keeps_its_value_and_duals(rows, rank):
    random, x = np.random.default_rng(0), cp.Variable(60)
    matrix = random.normal(size=(rows, rank)) @ random.normal(size=(rank, 60))
    misfit = cp.norm(matrix @ x - random.normal(size=rows))
    budget = cp.norm1(x) <= 0.05
    problem = cp.Problem(cp.Minimize(misfit), [budget])
    expected, price = problem.solve(solver="ECOS"), budget.dual_value
    assert problem.solve(method="dc", warm_start=False) == pytest.approx(expected, rel=1e-7)
    assert budget.dual_value == pytest.approx(price, rel=1e-4)
