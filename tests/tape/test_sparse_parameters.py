"""A sparse Parameter costs its nonzeros, and still follows its value."""

import tracemalloc

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

import dccp_ext as dc

ORDER = 3000
DIAGONAL = np.arange(ORDER)
PRODUCTS = {
    "left": lambda matrix, x: matrix @ x,
    "right": lambda matrix, x: x @ matrix,
    "folded": lambda matrix, x: (1.5 * matrix.T - matrix[:, :] / 2) @ x,
    "twice": lambda matrix, x: matrix @ (matrix @ x) / 2,
}


@pytest.mark.parametrize("name", PRODUCTS)
@pytest.mark.parametrize("kind", ["sparsity", "diag"])
def test_it_is_never_filled_in(name, kind):
    value = sp.coo_array((np.full(ORDER, 2.0), (DIAGONAL, DIAGONAL)))
    if kind == "diag":
        matrix = cp.Parameter(value.shape, diag=True, value=value)
    else:
        matrix = cp.Parameter(value.shape, sparsity=(DIAGONAL, DIAGONAL))
        matrix.value_sparse = value
    x = cp.Variable(ORDER)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(PRODUCTS[name](matrix, x) - 1)))
    tracemalloc.start()
    try:
        dc.solve(problem)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert x.value == pytest.approx(np.full(ORDER, 0.5), abs=1e-6)
    assert peak < 8 * ORDER**2 / 2


def test_new_values_and_new_nonzeros_are_seen():
    matrix, x = cp.Parameter((2, 2), sparsity=([0, 0, 1], [0, 1, 1])), cp.Variable(2)
    problem = cp.Problem(cp.Minimize(cp.sum_squares((matrix + matrix) @ x - 2)))
    for entries in ([1.0, 0, 2], [4.0, 0, 1], [1.0, 3, 2], [2.0, 0, 5]):
        matrix.value_sparse = sp.coo_array((entries, ([0, 0, 1], [0, 1, 1])))
        dc.solve(problem)
        assert x.value == pytest.approx(np.linalg.solve(matrix.value_sparse.toarray(), [1, 1]))


@pytest.mark.parametrize(
    "expression", [lambda m: m.T, lambda m: m[::-1, 1:], lambda m: m[1], lambda m: m / 4 - m * 2]
)
def test_expressions_of_sparse_data_have_cvxpys_values(expression):
    numbers = np.array([[1.0, 0, 2], [0, 3, 0]])
    x = cp.Variable(expression(numbers).shape)
    dc.solve(
        cp.Problem(cp.Minimize(cp.sum_squares(x - expression(cp.Constant(sp.csr_array(numbers))))))
    )
    assert x.value == pytest.approx(expression(numbers), abs=1e-7)
