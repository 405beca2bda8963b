"""Every atom as a function of one real array, with a point where it is smooth."""

from collections import namedtuple
from functools import partial

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

import dccp_ext as dc

Case = namedtuple("Case", "function centre")

_random = np.random.default_rng(3)


def _signed(*shape):
    """Entries well apart from each other and from zero."""
    count = int(np.prod(shape))
    sizes = _random.permutation(np.linspace(0.4, 1.9, count))
    return (sizes * (-1) ** np.arange(count)).reshape(shape)


V, M, T = _signed(4), _signed(2, 3), _signed(2, 3, 2)
SQUARE, PAIR = _signed(3, 3), _signed(2, 2, 2)
POSITIVE_V, POSITIVE_M, POSITIVE_T = abs(V), abs(M), abs(T)
DEFINITE = np.array([[1.2, 0.3], [0.1, 0.7]])
DEFINITE_PAIR = np.array([DEFINITE, [[0.6, 0.25], [-0.15, 0.9]]])
PSD = np.array([[2.0, 0.5, 0, 0], [0.5, 1, 0, 0], [0, 0, 1, 1], [0, 0, 1, 1]])
INDEFINITE = PSD - 1.5 * np.eye(4)
KNOTS = np.linspace(-3, 3, 61) + 0.05
HERMITIAN = np.array([[2, 1j, 0], [-1j, 2, 0.5], [0, 0.5, 1]])


def complex_of(x):
    return x[0] + 1j * x[1]


def symmetric(x):
    return cp.symmetric_wrap((x + x.T) / 2)


def hermitian(x):
    return cp.hermitian_wrap((complex_of(x) + complex_of(x).H) / 2)


def _with_axes(name, atom, matrix=M, tensor=T):
    cases = {
        name: Case(atom, matrix),
        f"{name} axis 0": Case(partial(atom, axis=0), matrix),
        f"{name} keepdims": Case(partial(atom, axis=1, keepdims=True), matrix),
    }
    if tensor is not None:
        cases[f"{name} 3-d"] = Case(partial(atom, axis=1), tensor)
    if tensor is not None and not name.startswith("norm"):
        cases[f"{name} two axes"] = Case(partial(atom, axis=(0, 2)), tensor)
    return cases


CURVED = {
    "abs": Case(cp.abs, T),
    "abs complex": Case(lambda x: cp.abs(complex_of(x)), M),
    "square": Case(cp.square, M),
    "fourth power": Case(lambda x: x**4, V),
    "cube": Case(lambda x: x**3, POSITIVE_V),
    "power 2.7": Case(partial(cp.power, p=2.7, approx=False), POSITIVE_M),
    "power 0.37": Case(partial(cp.power, p=0.37, approx=False), POSITIVE_V),
    "power -1.3": Case(partial(cp.power, p=-1.3), POSITIVE_V + 1),
    "sqrt": Case(cp.sqrt, POSITIVE_T),
    "inv_pos": Case(cp.inv_pos, POSITIVE_V),
    "inv_prod": Case(cp.inv_prod, POSITIVE_V),
    "exp": Case(cp.exp, T),
    "two to the x": Case(lambda x: 2**x, V),
    "log": Case(cp.log, POSITIVE_M),
    "log1p": Case(cp.log1p, V / 3),
    "log_normcdf": Case(cp.log_normcdf, V),
    "loggamma": Case(cp.loggamma, POSITIVE_V[:2]),
    "entr": Case(cp.entr, POSITIVE_M),
    "xexp": Case(lambda x: cp.xexp(cp.pos(x)), POSITIVE_V / 2),
    "logistic": Case(cp.logistic, M),
    "huber": Case(partial(cp.huber, M=1.1), M),
    "pos": Case(cp.pos, V),
    "neg": Case(cp.neg, V),
    "scalene": Case(lambda x: cp.scalene(x, 2, 3), V),
    "rel_entr": Case(lambda x: cp.rel_entr(x[0], x[1]), POSITIVE_M),
    "rel_entr broadcast": Case(lambda x: cp.rel_entr(x[0], x[1, 0]), POSITIVE_M),
    "rel_entr fixed top": Case(lambda x: cp.rel_entr(np.array([1.0, 0, 2, 3]), x), POSITIVE_V),
    "kl_div": Case(lambda x: cp.kl_div(x[0], x[1]), POSITIVE_M),
    "kl_div fixed bottom": Case(lambda x: cp.kl_div(x, 0.7), POSITIVE_V),
    "maximum": Case(lambda x: cp.maximum(x[0], x[1], 0.1), M),
    "maximum broadcast": Case(lambda x: cp.maximum(x[:2], x[2]), SQUARE),
    "minimum": Case(lambda x: cp.minimum(x[0], x[1, 0], 0.1), M),
    **_with_axes("max", cp.max),
    **_with_axes("min", cp.min),
    **_with_axes("norm1", cp.norm1),
    **_with_axes("norm_inf", cp.norm_inf),
    **_with_axes("norm2", partial(cp.pnorm, p=2), tensor=None),
    **_with_axes("log_sum_exp", cp.log_sum_exp),
    **_with_axes("sum_squares", cp.sum_squares),
    **_with_axes("sum_largest", partial(cp.sum_largest, k=1.5)),
    **_with_axes("geo_mean", cp.geo_mean, POSITIVE_M, POSITIVE_T),
    "sum_smallest": Case(partial(cp.sum_smallest, k=2), V),
    "cummax": Case(cp.cummax, V),
    "cummax axis 1": Case(partial(cp.cummax, axis=1), M),
    "ptp": Case(cp.ptp, V),
    "std": Case(cp.std, V),
    "var": Case(cp.var, M),
    "tv": Case(cp.tv, SQUARE),
    "mixed_norm": Case(lambda x: cp.mixed_norm(x, 2, 1), M),
    "norm 3": Case(partial(cp.pnorm, p=3), M),
    "norm 1.7": Case(partial(cp.pnorm, p=1.7, approx=False), V),
    "norm 0.5": Case(partial(cp.pnorm, p=0.5), POSITIVE_V),
    "harmonic_mean": Case(cp.harmonic_mean, POSITIVE_V),
    "norm1 complex": Case(lambda x: cp.norm1(complex_of(x)), M),
    "norm2 complex": Case(lambda x: cp.norm(complex_of(x), 2, axis=0), T),
    "norm3 complex": Case(lambda x: cp.pnorm(complex_of(x), 3), M),
    "norm_inf complex": Case(lambda x: cp.norm_inf(complex_of(x)), M),
    "sum_squares complex": Case(lambda x: cp.sum_squares(complex_of(x)), M),
    "geo_mean weighted": Case(partial(cp.geo_mean, p=[1, 0, 2, 1]), POSITIVE_V),
    "dotsort": Case(lambda x: cp.dotsort(x, [2, -1, 0.5]), V),
    "quad_over_lin": Case(lambda x: cp.quad_over_lin(x[1:], x[0]), V),
    "quad_over_lin axis": Case(lambda x: cp.quad_over_lin(x[1:], x[0, 0], axis=0), SQUARE),
    "quad_form": Case(lambda x: cp.quad_form(x, PSD), V),
    "quad_form sparse": Case(lambda x: cp.quad_form(x, sp.csc_array(-PSD)), V),
    "quad_form complex": Case(lambda x: cp.quad_form(complex_of(x), HERMITIAN), M),
    "lambda_max": Case(lambda x: cp.lambda_max(symmetric(x)), SQUARE),
    "lambda_max batch": Case(lambda x: cp.lambda_max(x + cp.swapaxes(x, 1, 2)), PAIR),
    "lambda_max complex": Case(lambda x: cp.lambda_max(hermitian(x)), PAIR),
    "lambda_min": Case(lambda x: cp.lambda_min(symmetric(x)), SQUARE),
    "lambda_sum_largest": Case(lambda x: cp.lambda_sum_largest(symmetric(x), 2), SQUARE),
    "lambda_sum_smallest": Case(lambda x: cp.lambda_sum_smallest(symmetric(x), 1.5), SQUARE),
    "log_det": Case(lambda x: cp.log_det(symmetric(x)), DEFINITE),
    "log_det complex": Case(lambda x: cp.log_det(hermitian(x)), DEFINITE_PAIR),
    "tr_inv": Case(lambda x: cp.tr_inv(symmetric(x)), DEFINITE),
    "matrix_frac": Case(lambda x: cp.matrix_frac(x[1], symmetric(x[0])), DEFINITE_PAIR),
    "matrix_frac vector": Case(lambda x: cp.matrix_frac(x[1, 0], symmetric(x[0])), DEFINITE_PAIR),
    "matrix_frac complex": Case(
        lambda x: cp.matrix_frac(np.array([1, 1j]), hermitian(x)), DEFINITE_PAIR
    ),
    "sigma_max": Case(cp.sigma_max, M),
    "sigma_max complex": Case(lambda x: cp.sigma_max(complex_of(x)), T),
    "nuclear": Case(cp.normNuc, M),
    "nuclear complex": Case(lambda x: cp.normNuc(complex_of(x)), T),
    "von_neumann_entr": Case(lambda x: cp.von_neumann_entr(symmetric(x)), DEFINITE),
    "quantum_rel_entr": Case(
        lambda x: cp.quantum_rel_entr(symmetric(x[0]), symmetric(x[1])), DEFINITE_PAIR
    ),
}

LINEAR = {
    **_with_axes("sum", cp.sum),
    "mean": Case(partial(cp.mean, axis=0), M),
    "trace": Case(cp.trace, SQUARE),
    "cumsum": Case(partial(cp.cumsum, axis=1), T),
    "cumsum flat": Case(partial(cp.cumsum, axis=None), M),
    "diff": Case(partial(cp.diff, k=2), V),
    "index": Case(lambda x: x[::-1, 1:], M),
    "fancy index": Case(lambda x: x[[0, 1, 1], [2, 0, 0]], M),
    "mask": Case(lambda x: x[M > 0], M),
    "new axis": Case(lambda x: x[:, None] - x[None, :], V),
    "transpose": Case(partial(cp.transpose, axes=(2, 0, 1)), T),
    "reshape": Case(partial(cp.reshape, shape=(3, 4), order="F"), T),
    "broadcast_to": Case(partial(cp.broadcast_to, shape=(2, 2, 3)), M),
    "bmat": Case(lambda x: cp.bmat([[x, np.eye(2)], [x[::-1], np.ones((2, 2))]]), M),
    "concatenate": Case(lambda x: cp.concatenate([x, -x], axis=2), T),
    "stack": Case(lambda x: cp.stack([x, 2 * x], axis=1), M),
    "diag of a vector": Case(partial(cp.diag, k=1), V),
    "diag of a matrix": Case(partial(cp.diag, k=-1), SQUARE),
    "upper_tri": Case(lambda x: cp.vec(cp.upper_tri(x), order="C"), SQUARE),
    "vec_to_upper_tri": Case(lambda x: cp.vec_to_upper_tri(x[:3]), V),
    "kron left": Case(lambda x: cp.kron(M, x), DEFINITE),
    "kron right": Case(lambda x: cp.kron(x, sp.csc_array(M)), DEFINITE),
    "convolve": Case(lambda x: cp.convolve([1, -2], x), V),
    "sparse matmul": Case(lambda x: sp.csr_array(INDEFINITE) @ x, V),
    "sparse multiply": Case(lambda x: cp.multiply(sp.csr_array(M * (M > -1)), x), M),
    "batched matmul": Case(lambda x: x @ M, T),
    "divide": Case(lambda x: x / V, V),
    "partial_trace": Case(lambda x: cp.partial_trace(cp.outer(x, V), (2, 2)), V),
    "einsum": Case(lambda x: cp.einsum("ijk,ij->k", x, M), T),
    "conj": Case(lambda x: cp.imag(cp.conj((2 - 1j) * complex_of(x)) / (1 + 3j)), M),
}

INDEFINITE_ATOMS = {
    "multiply": Case(lambda x: cp.multiply(x[0], x[1]), T),
    "multiply broadcast": Case(lambda x: cp.multiply(x[:2], x[2]), SQUARE),
    "scalar times": Case(lambda x: x[0] * x[1:], V),
    "dot": Case(lambda x: x[0] @ x[1], M),
    "matrix times vector": Case(lambda x: x[:2] @ x[2], SQUARE),
    "vector times matrix": Case(lambda x: x[0] @ x, SQUARE),
    "gram": Case(lambda x: x.T @ x, M),
    "batched product": Case(lambda x: x @ x[0, :2], T),
    "outer": Case(lambda x: cp.outer(x[0], x[1]), M),
    "three factors": Case(lambda x: x @ x @ x, DEFINITE),
    "trace of a product": Case(lambda x: cp.trace(x.T @ SQUARE @ x), SQUARE),
    "einsum of two": Case(lambda x: cp.einsum("ij,ij->j", x[0], x[1]), T),
    "complex product": Case(lambda x: cp.abs(complex_of(x)[0] * complex_of(x)[1] - 1j), M),
    "complex ratio": Case(lambda x: cp.real(complex_of(x)[0] / complex_of(x)[1]), M),
    "imaginary product": Case(lambda x: cp.exp((1j * x[0]) * (1j * x[1]) / 3), V),
    **_with_axes("prod", cp.prod, M / 1.5, T / 1.5),
    "cumprod": Case(partial(cp.cumprod, axis=1), M),
    "cumprod complex": Case(lambda x: cp.real(cp.cumprod(complex_of(x))), M / 2),
    "quad_form indefinite": Case(lambda x: cp.quad_form(x, INDEFINITE), V),
    "quad_form indefinite complex": Case(
        lambda x: cp.quad_form(complex_of(x), HERMITIAN - 2 * np.eye(3)), M
    ),
    "ratio": Case(lambda x: x[0] / x[1], M),
    "reciprocal": Case(lambda x: 1 / x, V),
    "over a scalar": Case(lambda x: x / cp.norm(x), V),
    "sum rate": Case(lambda x: cp.log(1 + x[0] / x[1]), POSITIVE_M),
    "range residual": Case(lambda x: (cp.norm(x - 1) - 2) ** 2, V),
    "exp of a product": Case(lambda x: cp.exp(x[0] * x[1] / 2), V),
    "max of differences": Case(lambda x: cp.max(cp.square(x) - cp.exp(x[::-1])), V),
    "root of squares": Case(lambda x: cp.sqrt(cp.sum_squares(x)), V),
    "dist_ratio": Case(lambda x: cp.dist_ratio(x, np.ones(4), np.zeros(4)), V),
    "gmatmul": Case(lambda x: cp.gmatmul(M / 3, x), POSITIVE_V[:3]),
    "one_minus_pos": Case(cp.one_minus_pos, POSITIVE_V / 3),
    "condition_number": Case(lambda x: cp.condition_number(symmetric(x)), DEFINITE),
    "xexp unsigned": Case(cp.xexp, POSITIVE_V / 2),
    **{
        name: Case(getattr(cp.nlp, name), M / 3)
        for name in ("sin", "cos", "tan", "sinh", "tanh", "asinh", "atanh", "normcdf")
    },
    "smooth": Case(partial(dc.smooth, lambda a: np.sin(a).sum(), np.cos, lipschitz=1), M),
    **{name: Case(getattr(dc, name), M / 3) for name in ("atan", "asin", "acos", "erf")},
    "log_ndtr": Case(dc.log_ndtr, 3 * M),
    "gammaln": Case(dc.gammaln, 2 * POSITIVE_M),
    "atan2": Case(lambda x: dc.atan2(x[0], x[1]), T),
    "atan2 broadcast": Case(lambda x: dc.atan2(x[:2], x[2]), SQUARE),
    "variable power": Case(lambda x: dc.power(x[0], x[1] - 1), POSITIVE_M),
    "power of numbers": Case(lambda x: dc.power(np.array([0, 0.5, 1, 3]), x), POSITIVE_V),
    "interp": Case(lambda x: dc.interp(x, [-1.5, -0.5, 0.2, 1.7], [1, -1, 2, 1.5]), M),
    "interp long": Case(lambda x: dc.interp(x, KNOTS, np.sin(2 * KNOTS)), V),
    "function": Case(lambda x: dc.function(lambda a, b: np.sin(np.outer(a, b)), x[0], x[1]), M),
    "function of entries": Case(lambda x: dc.function(np.hypot, x, x[0, 0], elementwise=True), M),
    "scad": Case(partial(dc.scad, lam=0.5, a=3), M),
    "mcp": Case(partial(dc.mcp, lam=0.7, gamma=2), M),
    "capped_l1": Case(partial(dc.capped_l1, theta=1.15), M),
    "log_penalty": Case(dc.log_penalty, M),
    "lq_penalty": Case(dc.lq_penalty, M),
}

ALL = CURVED | LINEAR | INDEFINITE_ATOMS


def variable_for(name):
    """At the case's centre."""
    centre = ALL[name].centre
    return cp.Variable(centre.shape, pos=name == "gmatmul", value=centre)


def bent(x):
    """Neither convex nor concave, and close enough to x to stay clear of kinks and edges."""
    return x + 0.01 * (cp.square(x) - cp.abs(x))


def total(expression):
    """With weights that differ, so that entries in the wrong places would show."""
    weights = np.linspace(0.5, 1, expression.size).reshape(expression.shape)
    return cp.sum(cp.multiply(weights, expression))
