"""Derivatives by Parameters agree with differences of re-solves, on random nonconvex models."""

import warnings

import cvxpy as cp
import numpy as np
from hypothesis import assume, example, given, settings
from hypothesis import strategies as st

import dccp_ext as dc

COSTS = [
    lambda u, q: cp.sum(cp.nlp.sin(u)) * q,
    lambda u, q: u[0] * u[1] / (4 + q**2),
    lambda u, q: q * cp.norm1(u),
    lambda u, q: cp.max(u) - cp.norm(u) / 4,
    lambda u, q: cp.norm(u[:2]) * (1 + q),
    lambda u, q: cp.sum(cp.log(q + cp.abs(u))),
    lambda u, q: cp.log_sum_exp(q * u),
    lambda u, q: cp.sum(cp.huber(u, q)),
    lambda u, q: cp.sum(dc.scad(u, q)),
    lambda u, q: cp.sum_largest(u, 2),
    lambda u, q: cp.lambda_max(cp.bmat([[u[0], u[1]], [u[1], q * u[2]]])),
]
CONSTRAINTS = [
    lambda u, q: cp.norm(u) >= 1 + q,
    lambda u, q: cp.sum_squares(u) == 1 + q,
    lambda u, q: u[0] * u[1] <= q - 1,
    lambda u, q: u >= -q,
    lambda u, q: cp.norm1(u) <= q,
    lambda u, q: cp.SOC(u[0] + q, u[1:]),
    lambda u, q: cp.ExpCone(u[0], q + 0 * u[1], u[2] + 1),
    lambda u, q: cp.bmat([[u[0] + q, u[1] * u[2]], [u[1] * u[2], 1 + u[2]]]) >> 0,
]
"""Each takes three affine expressions, and a positive Parameter."""
STEP, TIGHT = 1e-4, {"tol": 1e-10, "feas_tol": 1e-10}


def random_model(random):
    x, target = cp.Variable(4), cp.Parameter(4, value=random.normal(size=4))

    def drawn(choices, count):
        for choice in random.choice(choices, count, replace=False):
            mix = cp.Parameter((3, 4), value=random.normal(size=(3, 4)) / 2)
            yield choice(
                mix @ x - target[:3] / 4, cp.Parameter(pos=True, value=random.uniform(0.5, 1))
            )

    cost = cp.sum_squares(x - target) + sum(drawn(COSTS, 2))
    size = 10 ** random.uniform(-2, 3)
    return cp.Problem(cp.Minimize(size * cost), list(drawn(CONSTRAINTS, random.integers(3)))), x


def compare_with_re_solves(seed):
    """Returns False if the re-solves show no derivative to compare with."""
    problem, x = random_model(random := np.random.default_rng(seed))
    if dc.solve(problem, **TIGHT).status != "optimal":
        return False
    parameters, centre, quotients = problem.parameters(), x.value, []
    values = [each.value for each in parameters]
    for each in parameters:
        each.delta = random.normal(size=each.shape)
    for step in (STEP, -STEP):
        for each, value in zip(parameters, values, strict=True):
            each.value = value + step * each.delta
        x.value = centre
        if dc.solve(problem, **TIGHT).status != "optimal":
            return False
        quotients.append((x.value - centre) / step)
    expected, size = np.mean(quotients, axis=0), 1 + np.linalg.norm(quotients[0])
    for each, value in zip(parameters, values, strict=True):
        each.value = value
    x.value, x.gradient = centre, random.normal(size=4)
    dc.solve(problem, requires_grad=True)
    if (
        max(np.linalg.norm(quotients[0] - quotients[1]) / size, np.linalg.norm(x.value - centre))
        > 1e-2
    ):
        return False
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        problem.derivative()
        problem.backward()
    assert np.linalg.norm(x.delta - expected) <= 1e-3 * size
    slope = sum(np.sum(each.gradient * each.delta) for each in parameters)
    assert abs(slope - x.gradient @ x.delta) <= 1e-5 * size
    return True


@settings(max_examples=settings().max_examples // 8)
@example(90)  # Its kinks' multipliers take the solver a second try.
@given(st.integers(0, 2**32))
def test_derivatives_agree_with_differences_of_re_solves(seed):
    assume(compare_with_re_solves(seed))
