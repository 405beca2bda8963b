"""Both derivatives against central differences of a known solution."""

import numpy as np
import pytest

from dccp_ext.arrays import dense
from dccp_ext.cvxpy_internals import leaf_value
from tests.sensitivity.cases import CASES, UNDER_EVERY_METHOD

pytestmark = pytest.mark.filterwarnings("error:The derivative is one-sided")


def random_like(leaf, random):
    entries = random.normal(size=leaf.shape)
    return entries + 1j * random.normal(size=leaf.shape) if leaf.is_complex() else entries


def check(case, method="dc"):
    problem, variable, parameter, solution = case
    random, value, has = np.random.default_rng(0), leaf_value(parameter), parameter.attributes
    direction = random_like(parameter, random) * np.where(value == 0, 1, abs(value))
    if has["symmetric"] or has["PSD"] or has["hermitian"]:
        direction = direction + direction.conj().T
    if has["diag"] or has["sparsity"]:
        direction = np.triu(direction) * (np.eye(3) + bool(has["sparsity"]) * np.eye(3, k=2))
    expected = (solution(value + 1e-5 * direction) - solution(value - 1e-5 * direction)) / 2e-5
    problem.solve(method=method, requires_grad=True)
    assert dense(variable.value) == pytest.approx(solution(value), abs=1e-2)

    parameter.delta = direction
    problem.derivative()
    assert variable.delta == pytest.approx(expected, abs=1e-6 * np.linalg.norm(expected))
    for each in problem.variables():
        each.gradient = random_like(each, random) * (each is variable)
    problem.backward()
    slope = np.vdot(variable.gradient, expected).real
    assert np.vdot(parameter.gradient, direction).real == pytest.approx(slope, rel=1e-5)
    assert np.array_equal(leaf_value(parameter), value)


@pytest.mark.parametrize("name", CASES)
def test_a_model_with_a_known_solution(name):
    check(CASES[name]())


@pytest.mark.parametrize("method", ["scp", "penalty_ccp", "dca_cone", "multipenalty"])
@pytest.mark.parametrize("name", UNDER_EVERY_METHOD)
def test_the_papers_methods(name, method):
    check(CASES[name](), method)
