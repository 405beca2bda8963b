"""Expressions that are lowered together keep their own values, domains and names."""

import cvxpy as cp
import numpy as np
import pytest

import dccp_ext as dc
from dccp_ext.compiler.compile import compile_program
from dccp_ext.compiler.lowering.problem import lower_problem
from dccp_ext.compiler.settings import COMPILER
from dccp_ext.program.point import Point

COUNT = COMPILER.fewest_alike + 1
BODIES = {
    "distance": lambda a, b, c: cp.norm(a - b) - 2 * c[0, 0],
    "squares": lambda a, b, c: cp.sum_squares(a - c[0]) / c[0, 1] + cp.quad_over_lin(a, b[0]),
    "dynamics": lambda a, b, c: c @ a - b[0] * cp.nlp.sin(a[1]) * c[:, 0],
    "row times matrix": lambda a, b, c: b[:2] @ c + a,
    "inner product": lambda a, b, c: a @ b + c[0] @ a,
    "broadcast": lambda a, b, c: cp.maximum(c, a, b[0]) - cp.minimum(cp.multiply(c, a), 1),
    "powers": lambda a, b, c: cp.sqrt(a) + b**3 + a**2 + cp.inv_pos(b) + a / b + b**0,
    "reductions": lambda a, b, c: cp.norm1(a) * cp.max(b) - cp.pnorm(a, 3) + cp.sum(cp.log(b)),
    "more": lambda a, b, c: cp.min(a) + cp.norm_inf(b) + cp.log_sum_exp(cp.abs(a) + cp.exp(-b)),
    "keepdims": lambda a, b, c: cp.sum(cp.multiply(c, a), keepdims=True) + cp.sum(c, axis=0) @ b,
    "constants": lambda a, b, c: (cp.Constant(c) @ c[0]) * cp.norm(c[1]) + cp.square(c[2]) @ a,
    "other atoms": lambda a, b, c: cp.square(cp.huber(a - b) + cp.hstack([a[0], b[1], 1])),
}


@pytest.fixture(autouse=True)
def as_in_a_solve():
    with np.errstate(all="ignore"):
        yield


@pytest.mark.parametrize("name", BODIES)
def test_each_has_cvxpys_value(name):
    random = np.random.default_rng(0)
    x = cp.Variable((COUNT + 1, 3), value=random.uniform(1, 2, (COUNT + 1, 3)))
    shape = (2, 3) if name == "row times matrix" else (3, 3)
    bodies = [BODIES[name](x[i], x[i + 1], random.uniform(1, 2, shape)) for i in range(COUNT)]
    constraints = [body <= number for number, body in enumerate(bodies)]
    problem = cp.Problem(cp.Minimize(sum(map(cp.sum, bodies))), constraints)
    lowered = lower_problem(problem)
    compiled = compile_program(lowered)
    point = Point(compiled.program, x.value.ravel())
    assert point.objective == pytest.approx(problem.objective.value)
    for constraint in constraints:
        terms = compiled.terms_of(lowered.duals[constraint.id].requirement, point.terms)
        assert terms == pytest.approx(np.ravel(constraint.expr.value))


def test_a_rule_runs_once_for_all():
    x = cp.Variable((50, 2))
    apart = [cp.norm(x[i] - x[i + 1]) >= 1 for i in range(49)]
    assert len(lower_problem(cp.Problem(cp.Minimize(0), apart)).tape.nodes) == 1


def test_domains_stay_with_their_constraints():
    x = cp.Variable((COUNT, 2))
    problem = cp.Problem(cp.Minimize(0), [cp.sum(cp.log(x[i] - i)) <= 1 for i in range(COUNT)])
    program = compile_program(lower_problem(problem)).program
    inside = np.repeat(np.arange(COUNT) + 1.0, 2)
    inside[7] = 0
    outside = Point(program, inside).residuals > 0
    assert program.constraints.owner[outside & program.constraints.is_domain].tolist() == [3]


@pytest.mark.parametrize("divisor", [0.0, np.nan])
def test_a_fault_is_placed_in_its_own_constraint(divisor):
    x = cp.Variable(COUNT)
    rows = [cp.exp(x[i]) / (divisor if i == 5 else 2.0) <= 1 for i in range(COUNT)]
    with pytest.raises(ValueError, match="constraint 5"):
        dc.solve(cp.Problem(cp.Minimize(0), rows))


def test_parameters_are_followed():
    x, caps = cp.Variable(COUNT), cp.Parameter(COUNT)
    problem = cp.Problem(cp.Maximize(cp.sum(x)), [x[i] ** 2 <= caps[i] for i in range(COUNT)])
    for roots in (np.ones(COUNT), np.arange(1.0, COUNT + 1)):
        caps.value = roots**2
        dc.solve(problem)
        assert x.value == pytest.approx(roots, rel=1e-5)


def test_a_scalar_sum_that_cancels_but_for_rounding_constrains_nothing():
    x = cp.Variable(2)
    row = 0.1 * x[0] + 0.2 * x[0] - 0.3 * x[0] == 0
    assert dc.solve(cp.Problem(cp.Minimize(cp.sum_squares(x - 5)), [row])).value < 1e-8
