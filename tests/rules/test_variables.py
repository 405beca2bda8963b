"""Variables of every kind, and Parameters anywhere."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

import dccp_ext as dc
from dccp_ext.arrays import dense
from dccp_ext.cvxpy_internals import leaf_value

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning:cvxpy", "ignore:.*sparse")

REAL = np.array([[1.3, -2.2], [0.7, -0.4]])
COMPLEX = REAL + 1j * np.array([[0.5, 1.0], [-0.3, 0.8]])
SYMMETRIC, HERMITIAN = (REAL + REAL.T) / 2, (COMPLEX + COMPLEX.conj().T) / 2


def clipped_spectrum(matrix, low, high):
    spectrum, vectors = np.linalg.eigh(matrix)
    return vectors * spectrum.clip(low, high) @ vectors.conj().T


# The attributes, and the nearest matrix to the target that has them.
KINDS = {
    "nonneg": ({"nonneg": True}, REAL.clip(0)),
    "nonpos": ({"nonpos": True}, REAL.clip(None, 0)),
    "pos": ({"pos": True}, REAL.clip(0)),
    "neg": ({"neg": True}, REAL.clip(None, 0)),
    "bounds": ({"bounds": [-1, 1]}, REAL.clip(-1, 1)),
    "one bound": ({"bounds": [None, 1]}, REAL.clip(None, 1)),
    "array bounds": (
        {"bounds": [np.array([[-np.inf, 0], [1, 0]]), np.array([[1, np.inf], [1, 2]])]},
        np.array([[1.0, 0], [1, 0]]),
    ),
    "nonneg and bounds": ({"nonneg": True, "bounds": [-1, 1]}, REAL.clip(0, 1)),
    "symmetric": ({"symmetric": True}, SYMMETRIC),
    "symmetric and nonneg": ({"symmetric": True, "nonneg": True}, SYMMETRIC.clip(0)),
    "PSD": ({"PSD": True}, clipped_spectrum(SYMMETRIC, 0, None)),
    "NSD": ({"NSD": True}, clipped_spectrum(SYMMETRIC, None, 0)),
    "diag": ({"diag": True}, np.diag(REAL.diagonal())),
    "sparsity": ({"sparsity": ([0, 1], [1, 1])}, REAL * [[0, 1], [0, 1]]),
    "sparsity and nonneg": (
        {"sparsity": ([0, 0], [0, 1]), "nonneg": True},
        REAL * [[1, 0], [0, 0]],
    ),
    "complex": ({"complex": True}, COMPLEX),
    "imag": ({"imag": True}, 1j * COMPLEX.imag),
    "hermitian": ({"hermitian": True}, HERMITIAN),
}


@pytest.mark.parametrize("kind", KINDS)
def test_attribute_holds_in_a_nonconvex_problem(kind):
    attributes, nearest = KINDS[kind]
    x = cp.Variable((2, 2), **attributes)
    target = COMPLEX if x.is_complex() else REAL
    problem = cp.Problem(cp.Minimize(cp.log1p(cp.sum_squares(x - target))))
    for _ in range(2):  # The second solve starts from the value that the first one stored.
        assert problem.solve(method="dc") == pytest.approx(
            np.log1p(np.linalg.norm(nearest - target) ** 2), abs=1e-5
        )
        assert leaf_value(x) == pytest.approx(nearest, abs=2e-3)
    assert sp.issparse(x.value) or kind != "diag"


INTEGER_KINDS = {
    "boolean": ({"boolean": True}, [[1, 0], [1, 0]]),
    "integer": ({"integer": True}, [[1, -2], [1, 0]]),
    "integer and nonneg": ({"integer": True, "nonneg": True}, [[1, 0], [1, 0]]),
    "integer and bounds": ({"integer": True, "bounds": [-1.5, 0.5]}, [[0, -1], [0, 0]]),
    "some integer": ({"integer": [(0, 1), (0, 0)]}, [[1, -2.2], [1, -0.4]]),
    "integer entries": ({"integer": [(0, 0), (0, 1), (1, 0)]}, [[1, -2], [1, -0.4]]),
    "some boolean": ({"boolean": [(0,), (1,)]}, [[1.3, 0], [0.7, -0.4]]),
}


@pytest.mark.parametrize("kind", INTEGER_KINDS)
def test_integer_attribute_holds_in_a_nonconvex_problem(kind):
    attributes, nearest = INTEGER_KINDS[kind]
    x = cp.Variable((2, 2), **attributes)
    dc.solve(cp.Problem(cp.Minimize(cp.log1p(cp.sum(cp.abs(x - REAL))))))
    assert x.value == pytest.approx(np.array(nearest), abs=1e-6)


def test_logic_atoms_follow_their_truth_tables():
    b, wanted = [cp.Variable(boolean=True) for _ in range(3)], cp.Parameter(3)
    gates = [cp.logic.And(*b), cp.logic.Or(*b), cp.logic.Xor(*b), cp.logic.Not(b[0])]
    outputs = cp.Variable(4)
    problem = cp.Problem(cp.Minimize(0), [cp.hstack(b) == wanted, outputs == cp.hstack(gates)])
    for bits in [(0, 0, 0), (1, 0, 0), (0, 1, 1), (1, 1, 1)]:
        wanted.value = np.array(bits)
        problem.solve(method="dc")
        assert outputs.value == pytest.approx([min(bits), max(bits), sum(bits) % 2, 1 - bits[0]])


def nearest_to(target, x):
    return cp.Minimize(cp.sum_squares(x - target))


# A model of a vector x and a positive Parameter p, with its optimal value as a function of p.
PARAMETRIC = {
    "right-hand side": (lambda x, p: (nearest_to(0, x), [cp.norm(x) >= p]), lambda p: p**2),
    "factor": (lambda x, p: (nearest_to(0, x), [p * x[0] * x[1] >= 1]), lambda p: 2 / p),
    "denominator": (lambda x, p: (nearest_to(0, x), [x[0] * x[1] / p >= 1]), lambda p: 2 * p),
    "function of it": (
        lambda x, p: (nearest_to(0, x), [cp.norm(x) >= cp.floor(cp.exp(p) * p)]),
        lambda p: np.floor(np.exp(p) * p) ** 2,
    ),
    "weight that changes sign": (
        lambda x, p: (cp.Minimize((p - 1) * cp.norm(x)), [cp.norm(x) <= 2]),
        lambda p: min(0, 2 * (p - 1)),
    ),
    "matrix": (
        lambda x, p: (nearest_to(0, x), [cp.norm(cp.diag(cp.hstack([p, 0.1])) @ x) >= 1]),
        lambda p: 1 / p**2,
    ),
    "quadratic form": (
        lambda x, p: (
            cp.Minimize(cp.quad_form(x, cp.symmetric_wrap(cp.diag(cp.hstack([1 - p, 1]))))),
            [cp.norm(x) == 1],
        ),
        lambda p: 1 - p,
    ),
    "exponent": (
        lambda x, p: (nearest_to(0, x), [cp.power(x[0], p) >= 2, x[0] >= 0]),
        lambda p: 2 ** (2 / p),
    ),
    "huber's threshold": (
        lambda x, p: (cp.Maximize(cp.huber(x[0], p)), [x >= 0, x <= 5]),
        lambda p: 10 * p - p**2,
    ),
    "quad_over_lin's divisor": (
        lambda x, p: (cp.Maximize(cp.quad_over_lin(x, p)), [cp.norm(x) <= 1]),
        lambda p: 1 / p,
    ),
    "dotsort's weights": (
        lambda x, p: (cp.Maximize(cp.dotsort(x, cp.hstack([p, -1]))), [cp.abs(x) <= 1]),
        lambda p: p + 1,
    ),
    "penalty's setting": (
        lambda x, p: (cp.Minimize(cp.sum(dc.scad(x, lam=p, a=3))), [x >= 10]),
        lambda p: 4 * p**2,
    ),
    "kron": (
        lambda x, p: (nearest_to(0, x), [cp.norm(cp.kron(p * np.eye(2), x[None]), "fro") >= 1]),
        lambda p: 0.5 / p**2,
    ),
    "convolve": (
        lambda x, p: (nearest_to(0, x), [cp.norm(cp.convolve(cp.hstack([p, 0]), x)) >= 1]),
        lambda p: 1 / p**2,
    ),
    "complex factor": (
        lambda x, p: (nearest_to(0, x), [cp.abs((x[0] + 1j * x[1]) / (p + 1j)) >= 1]),
        lambda p: p**2 + 1,
    ),
    "variable's bounds": (
        lambda x, p: (cp.Maximize(cp.square(cp.Variable(bounds=[0, 2 * p]))), []),
        lambda p: 4 * p**2,
    ),
    "finite set": (
        lambda x, p: (cp.Maximize(cp.sum(x)), [cp.FiniteSet(x, cp.hstack([p, 1]))]),
        lambda p: 2 * max(p, 1),
    ),
    "support function's argument": (
        lambda x, p: (cp.Minimize(unit_ball_support(x + p) + cp.sum_squares(x)), [x == 0]),
        lambda p: p * 2**0.5,
    ),
}


def unit_ball_support(direction):
    y = cp.Variable(2)
    return cp.suppfunc(y, [cp.norm(y) <= 1])(direction)


@pytest.mark.parametrize("place", PARAMETRIC)
def test_a_second_solve_sees_a_parameters_new_value(place):
    build, optimum = PARAMETRIC[place]
    p = cp.Parameter(pos=True)
    problem = cp.Problem(*build(cp.Variable(2), p))
    assert dc.is_dc(problem)
    standard = dc.standard_form(problem)
    for p.value in (0.5, 2.0, 1.5):
        for each in (problem, standard):
            result = dc.solve(each, warm_start=False)
            assert result.value == pytest.approx(optimum(p.value), rel=1e-4, abs=1e-5)


@pytest.mark.parametrize("attributes", [{"diag": True}, {"sparsity": ([0, 1], [0, 1])}])
def test_sparse_parameter(attributes):
    x, weights = cp.Variable(2), cp.Parameter((2, 2), **attributes)
    problem = cp.Problem(nearest_to(0, x), [cp.norm(weights @ x) >= 1])
    for largest in (2.0, 4.0):
        value = sp.coo_array(np.diag([largest, 0.1]))
        setattr(weights, "value" if "diag" in attributes else "value_sparse", value)
        assert problem.solve(method="dc") == pytest.approx(dense(value).max() ** -2, rel=1e-4)


def test_complex_parameter():
    w, channel = cp.Variable(2, complex=True), cp.Parameter(2, complex=True)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(w)), [cp.abs(channel.H @ w) >= 1])
    for channel.value in (COMPLEX[0], REAL[1]):
        expected = np.linalg.norm(channel.value) ** -2
        assert problem.solve(method="dc") == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    "use",
    [
        lambda x, p: p * x,
        lambda x, p: cp.power(x, p),
        lambda x, p: cp.huber(x, p),
        lambda x, p: dc.mcp(x, p),
    ],
)
def test_a_parameter_without_a_value_is_named(use):
    problem = cp.Problem(cp.Minimize(use(cp.Variable(), cp.Parameter(pos=True, name="gain"))))
    with pytest.raises(cp.error.ParameterError, match="gain has no value"):
        dc.solve(problem)
