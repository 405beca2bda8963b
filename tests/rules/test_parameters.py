"""A Parameter's present value counts, wherever cvxpy keeps the Parameter."""

import cvxpy as cp
import numpy as np
import pytest
from cvxpy.transforms.partial_optimize import partial_optimize

import dccp_ext as dc


def distance_to(x, floor):
    y = cp.Variable()
    return partial_optimize(cp.Problem(cp.Minimize(cp.abs(y - x)), [y >= floor]), opt_vars=[y])


def power_cone(p):
    w, z = cp.Variable(2), cp.Variable()
    cone = cp.PowConeND(w, z, cp.hstack([1 - p, p]))
    return cp.Problem(cp.Maximize(z), [cone, w <= np.array([1, 4])])


def small_power_cone(p):
    z = cp.Variable()
    return cp.Problem(cp.Maximize(z), [cp.PowCone3D(cp.Constant(4), cp.Constant(1), z, p)])


def inner_problem(p):
    x = cp.Variable()
    return cp.Problem(cp.Minimize(distance_to(x, p) + cp.square(x)))


def nested_problems(p):
    x, z = cp.Variable(), cp.Variable()
    inner = cp.Problem(cp.Minimize(distance_to(z, p) + 2 * cp.abs(z - x)))
    return cp.Problem(cp.Minimize(partial_optimize(inner, dont_opt_vars=[x]) + cp.square(x)))


def inner_bound(p):
    x, y = cp.Variable(), cp.Variable(bounds=[p, None])
    distance = partial_optimize(cp.Problem(cp.Minimize(cp.abs(y - x))), opt_vars=[y])
    return cp.Problem(cp.Minimize(distance + cp.square(x)))


def inner_problem_of_no_variable(p):
    x, y = cp.Variable(), cp.Variable()
    floor = partial_optimize(cp.Problem(cp.Minimize(y), [y >= p]), opt_vars=[y])
    return cp.Problem(cp.Minimize(cp.square(x) + floor))


def perspective(p):
    x, s = cp.Variable(), cp.Variable(nonneg=True)
    return cp.Problem(cp.Minimize(cp.perspective(cp.square(x - p), s)), [x == 0, s == 2])


@pytest.mark.parametrize(
    ("build", "least"),
    [
        (power_cone, lambda p: 4**p),
        (small_power_cone, lambda p: 4**p),
        (inner_problem, lambda p: p - 0.25),
        (nested_problems, lambda p: p - 0.25),
        (inner_bound, lambda p: p - 0.25),
        (inner_problem_of_no_variable, lambda p: p),
        (perspective, lambda p: 2 * p**2),
    ],
)
def test_a_re_solve_sees_a_parameter_outside_the_arguments(build, least):
    p = cp.Parameter(value=0.6)
    problem = build(p)
    for p.value in (0.6, 0.9):
        assert dc.solve(problem).value == pytest.approx(least(p.value), abs=1e-4)


@pytest.mark.parametrize("build", [power_cone, small_power_cone])
def test_new_exponents_of_a_power_cone_are_checked(build):
    p = cp.Parameter(value=0.5)
    problem = build(p)
    p.value = 1.5
    with pytest.raises(ValueError, match=r"constraint 0.*alpha"):
        dc.solve(problem)


def test_a_parameter_inside_an_inner_problem_needs_a_value():
    with pytest.raises(cp.error.ParameterError, match="floor has no value"):
        dc.solve(inner_problem(cp.Parameter(name="floor")))
