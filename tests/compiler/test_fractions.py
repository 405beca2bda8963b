"""Many fractions of one matrix compile to few nodes and one domain, with the same values."""

import cvxpy as cp
import numpy as np
import pytest

import dccp_ext as dc
from dccp_ext import testing
from dccp_ext.compiler.compile import compile_program
from dccp_ext.compiler.lowering.problem import lower_problem
from dccp_ext.kernels.matrix import MatrixFraction

SAMPLES = np.random.default_rng(0).normal(size=(12, 3))


def definite():
    return cp.Variable((3, 3), PSD=True, value=np.eye(3) + 0.2)


def added(tops, divisor, weights=1.0):
    return cp.sum(cp.multiply(weights, cp.hstack([cp.matrix_frac(x, divisor()) for x in tops])))


def used_twice(P, x):
    first = cp.matrix_frac(SAMPLES[0], P)
    return first + cp.exp(first / 9) + added(SAMPLES[1:], lambda: P)


CASES = {
    "weighted": (lambda P, x: added(SAMPLES, lambda: P, np.arange(1.0, 13)), 1, 1),
    "written anew": (lambda P, x: added(SAMPLES, lambda: P + np.eye(3)), 1, 2),
    "both signs": (lambda P, x: added(SAMPLES, lambda: P, np.arange(12) - 4.5), 2, 1),
    "moving": (lambda P, x: added([x - each for each in SAMPLES[:7]], lambda: P), 2, 1),
    "blocks": (lambda P, x: added([SAMPLES[:2].T, x, SAMPLES[2:4].T], lambda: P), 1, 1),
    "two divisors": (lambda P, x: added([x, -x], lambda: P) + added([x, 2 * x], definite), 3, 3),
    "used twice": (used_twice, 2, 1),
}


@pytest.mark.parametrize(("make", "nodes", "domains"), CASES.values(), ids=CASES)
def test_joined_fractions_keep_their_value(make, nodes, domains):
    expr = make(definite(), cp.Variable(3, value=[1.0, -2.0, 0.5]))
    testing.check_lowering(expr)
    with np.errstate(all="ignore"):
        program = compile_program(lower_problem(cp.Problem(cp.Minimize(expr)))).program
    fractions = [b for b in program.batches if isinstance(b.kernel, MatrixFraction)]
    assert sum(b.columns.stop - b.columns.start for b in fractions) == nodes
    assert (~program.constraints.is_implied[program.row_count :]).sum() == domains


@pytest.mark.parametrize("polish", [True, False], ids=["newton steps", "convex steps"])
def test_the_likeliest_covariance_is_that_of_the_samples(polish):
    covariance = definite()
    cost = cp.log_det(covariance) + added(SAMPLES, lambda: covariance) / len(SAMPLES)
    dc.solve(cp.Problem(cp.Minimize(cost)), polish=polish)
    np.testing.assert_allclose(covariance.value, SAMPLES.T @ SAMPLES / len(SAMPLES), atol=1e-3)
