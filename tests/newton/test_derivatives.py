"""The assembled derivatives on models that are large enough to take each way of assembly."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

from dccp_ext.kernels.hessians import SparseHessians
from dccp_ext.kernels.indefinite import Product
from dccp_ext.newton.kkt import hessian, jacobian
from dccp_ext.newton.settings import KKT
from tests.newton.support import assert_derivatives_match, form_at_values


def variable(random, *shape):
    return cp.Variable(shape, value=random.uniform(0.5, 1.5, shape))


def dense_residuals(random):
    return cp.sum(cp.nlp.tanh(random.normal(size=(40, 60)) / 8 @ variable(random, 60)) ** 2), []


def tall_residuals(random):
    """Two panels, of which one has stray entries, beside a gradient that spans both."""
    x, own = variable(random, 25, 2), variable(random, 90, 2)
    residuals = random.normal(size=(90, 25)) / 5 @ x
    cost = cp.sum(cp.nlp.cos(residuals[:, 0] + own @ np.array([1, -2]))) + cp.sum(x) ** 2
    return cost + cp.sum(cp.nlp.sin(residuals[:, 1])), []


def many_samples(random):
    return cp.sum_squares(cp.nlp.tanh(random.normal(size=(500, 8)) / 3 @ variable(random, 8))), []


def dense_layers(random):
    x, (inner, outer) = variable(random, 40), random.normal(size=(2, 40, 40)) / 6
    hidden = cp.multiply(x, cp.nlp.tanh(inner[:, 5:] @ x[5:]))
    return cp.sum_squares(outer @ hidden + x[::-1]), [np.triu(outer) @ hidden <= x]


def products_of_long_sums(random):
    x, (first, second) = variable(random, 50), random.normal(size=(2, 30, 50))
    return cp.sum(cp.exp(x)), [cp.multiply(first @ x, second @ x) == 1]


def short_times_long(random):
    x = variable(random, 50)
    return 0, [cp.multiply(x, random.normal(size=(50, 50)) @ x) <= 1]


def orthonormal_columns(random):
    basis = variable(random, 30, 3)
    return -cp.sum_squares(random.normal(size=(60, 30)) @ basis), [basis.T @ basis == np.eye(3)]


def factors(random):
    product = variable(random, 20, 3) @ variable(random, 3, 15)
    return cp.sum_squares(product - random.normal(size=(20, 15))), []


def long_norms(random):
    x = variable(random, 200)
    return cp.log_sum_exp(x**3) - cp.norm(x) - cp.geo_mean(x, approx=False), []


def shared_sum(random):
    x = variable(random, 100)
    return 0, [x / cp.sum(cp.exp(x)) + cp.nlp.sin(x * cp.norm(x)) == 1]


def fixed_entries_and_kinks(random):
    x = variable(random, 12)
    cost = cp.norm1(cp.multiply(x[1:], x[:-1]) - 1) * 2 + cp.exp(cp.max(x**2)) - cp.max(x**3)
    return cost, [x[:3] == x.value[:3], cp.SOC(x[3] * x[4], cp.nlp.sin(x))]


def matrix_functions(random):
    root, top = variable(random, 4, 4), variable(random, 4, 2)
    gram = root @ root.T + np.eye(4)
    return cp.log_det(gram) + cp.matrix_frac(top, gram) - cp.lambda_max(gram), [gram >> top @ top.T]


def entries_of_matrices(random):
    first, second = (variable(random, 9, 9) + 6 * np.eye(9) for _ in range(2))
    return cp.log_det(first) - cp.log_det(second) + cp.normNuc(first), []


MODELS = [
    *(dense_residuals, products_of_long_sums, short_times_long, orthonormal_columns, factors),
    *(tall_residuals, long_norms, shared_sum, fixed_entries_and_kinks, matrix_functions),
    *(dense_layers, many_samples, entries_of_matrices),
]


def check(model):
    random = np.random.default_rng(0)
    cost, constraints = model(random)
    assert_derivatives_match(*form_at_values(cp.Problem(cp.Minimize(cost), constraints)), random)


@pytest.mark.parametrize("model", MODELS)
def test_derivatives_match_differences(model):
    check(model)


@pytest.mark.parametrize(("module", "model"), [(jacobian, dense_layers), (hessian, many_samples)])
def test_dense_products_are_not_multiplied_out(monkeypatch, module, model):
    monkeypatch.setattr(module, "KKT", replace(KKT, most_products=30_000))
    check(model)


@pytest.mark.parametrize("atom", [cp.sigma_max, cp.normNuc])
@pytest.mark.parametrize("factors", [(1, 1), (1, 0), (1, 1j), (0, 1, 2j), (1, 2, 0, 0)])
def test_matrices_whose_singular_values_always_vanish_or_meet(atom, factors):
    def model(random):
        row = variable(random, 3)
        return 0, [atom(cp.vstack([factor * row for factor in factors])) == 1]

    with np.errstate(all="ignore"):
        check(model)


def test_a_wrong_second_derivative_is_noticed(monkeypatch):
    def doubled(self, args, spread):
        return SparseHessians(np.full((len(args), 1), 2.0), (np.array([0]), np.array([1])))

    monkeypatch.setattr(Product, "hessians", doubled)
    with pytest.raises(AssertionError, match="Not equal"):
        check(factors)
