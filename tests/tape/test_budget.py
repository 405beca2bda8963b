"""A model too large for memory is refused before it is expanded."""

import cvxpy as cp
import numpy as np
import pytest

import dccp_ext as dc
from dccp_ext import machine, testing
from dccp_ext.compiler.lowering.problem import lower_problem
from tests.support import nearest_outside_disc


def variable(*shape):
    return cp.Variable(shape, name="X")


HUGE = {
    "X @ X": lambda: variable(1000, 500) @ variable(500, 1000),
    "kron": lambda: cp.kron(np.ones((300, 300)), variable(300, 300)),
    "convolve": lambda: cp.convolve(np.ones(50_000), variable(50_000)),
    "diag": lambda: cp.diag(variable(100_000)),
    "broadcast": lambda: variable(2000, 1, 1) + variable(1, 2000, 2000),
}


@pytest.mark.parametrize("name", HUGE)
def test_the_subexpression_and_a_way_out_are_named(name):
    base, x = nearest_outside_disc()
    problem = cp.Problem(base.objective, [*base.constraints, cp.sum(HUGE[name]()) <= 1])
    with pytest.raises(dc.DCError, match=rf"^{name}.*in constraint 1.*at least.*GB.*Instead"):
        dc.solve(problem)
    assert (list(x.value), problem.status) == ([3, -1], None)


def test_the_limit_is_the_free_memory_if_that_is_less(monkeypatch):
    monkeypatch.setattr(machine, "free_bytes", lambda: 1e8)
    product = variable(100, 10) @ variable(10, 100)
    with pytest.raises(dc.DCError, match=r"free memory for 0\.1 GB"):
        dc.solve(cp.Problem(cp.Minimize(cp.sum_squares(product))))


def test_a_convolution_costs_the_product_of_the_two_lengths():
    signal, taps = np.random.default_rng(0).standard_normal(20_000), cp.Variable(2)
    misfit = cp.convolve(signal, taps) - np.convolve(signal, [2, -1])
    dc.solve(cp.Problem(cp.Minimize(cp.sum_squares(misfit))))
    assert taps.value == pytest.approx([2, -1])


def test_sums_of_sums_are_counted_before_they_are_multiplied_out(monkeypatch):
    """The inner sums are too short to be kept whole."""
    monkeypatch.setattr(machine, "free_bytes", lambda: 1e8)
    random, x = np.random.default_rng(0), variable(60, 8)
    nested = random.standard_normal((60, 60)) @ (x @ random.standard_normal((8, 60)))
    with pytest.raises(dc.DCError, match=r"in constraint 1.*Z == X @ B"):
        dc.solve(cp.Problem(cp.Minimize(0), [x >= 0, nested <= 1]))
    wide, y = random.standard_normal((200, 200)), variable(200)
    dc.solve(cp.Problem(cp.Minimize(0), [wide @ (wide @ y) == wide @ wide.sum(axis=1)]))
    assert y.value == pytest.approx(np.ones(200), abs=1e-3)


def test_the_zeros_of_a_diagonal_matrix_cost_nothing():
    weights = cp.Variable(60, value=np.arange(60.0))
    vectors = cp.Parameter((20, 60), value=np.random.default_rng(0).normal(size=(20, 60)))
    product = vectors @ cp.diag(weights)
    testing.check_lowering(product)
    tape = lower_problem(cp.Problem(cp.Minimize(cp.sum(product)))).tape
    assert tape.sums().nnz < 4 * product.size
