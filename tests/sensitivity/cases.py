"""Models whose solution is known as a function of one Parameter, by a closed form or by SciPy."""

from collections import namedtuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from scipy import optimize, special

import dccp_ext as dc

Case = namedtuple("Case", "problem variable parameter solution")
CASES = {}


def case(make):
    CASES[make.__name__] = make
    return make


def nearest(x, p, solution, constraints=(), penalty=0):
    cost = cp.sum_squares(x - p) / 2 + penalty
    return Case(cp.Problem(cp.Minimize(cost), list(constraints)), x, p, solution)


def normal(*shape):
    return np.random.default_rng(1).normal(size=shape)


def root(function, low, high):
    return optimize.brentq(function, low, high, xtol=1e-15)


def on_spectrum(function, matrix):
    spectrum, vectors = np.linalg.eigh((matrix + matrix.conj().T) / 2)
    return vectors * function(spectrum) @ vectors.conj().T


def capped(values, total):
    """At the level that takes this much off them."""
    level = root(lambda t: np.maximum(values - t, 0).sum() - total, -99, 99)
    return np.minimum(values, level)


def shrunk(values, amount):
    return np.sign(values) * np.maximum(abs(values) - amount, 0)


@case
def outside_a_ball():
    x, p = cp.Variable(3), cp.Parameter(3, value=[0.3, -0.4, 0.5])
    return nearest(x, p, lambda v: 2 * v / np.linalg.norm(v), [cp.norm(x) >= 2])


@case
def leading_eigenvector():
    x, A = cp.Variable(4, value=np.full(4, 0.5)), cp.Parameter((4, 4), value=abs(normal(4, 4)))
    problem = cp.Problem(cp.Maximize(x @ (A @ x)), [cp.sum_squares(x) == 1, x[0] >= 0])
    return Case(problem, x, A, lambda v: abs(np.linalg.eigh(v + v.T)[1][:, -1]))


def _decay(model):
    t = np.linspace(0, 4, 12)
    y = cp.Parameter(12, value=3 * np.exp(-0.7 * t) + 0.2 * normal(12))
    c = cp.Variable(2, value=[1.0, 1.0])

    def gradient(c, data):
        decay = np.exp(-c[1] * t)
        return np.array([decay, -c[0] * t * decay]) @ (c[0] * decay - data)

    problem = cp.Problem(cp.Minimize(cp.sum_squares(model(c, t) - y)))
    return Case(problem, c, y, lambda v: optimize.root(gradient, [3, 0.7], (v,), tol=1e-14).x)


@case
def decay_fit():
    return _decay(lambda c, t: c[0] * cp.exp(-c[1] * t))


@case
def firm_threshold():
    x, p = cp.Variable(4), cp.Parameter(4, value=[0.4, 1.8, -2.2, 5.0])

    def solution(v):
        return np.sign(v) * np.minimum(abs(v), 1.5 * abs(shrunk(v, 1)))

    return nearest(x, p, solution, penalty=cp.sum(dc.mcp(x, 1.0, 3.0)))


@case
def nearest_semidefinite():
    M = cp.Parameter((3, 3), value=[[2.0, 1, 0], [1, -1, 0.5], [0, 0.5, 1]])

    def positive_part(v):
        return on_spectrum(lambda s: np.maximum(s, 0), v)

    return nearest(cp.Variable((3, 3), PSD=True), M, positive_part)


@case
def repeated_constraint():
    x, area = cp.Variable(2, nonneg=True), cp.Parameter(value=6.0)
    constraints = [x[0] * x[1] >= area, 2 * x[1] * x[0] >= 2 * area]
    problem = cp.Problem(cp.Minimize(2 * x[0] + 3 * x[1]), constraints)
    return Case(problem, x, area, lambda v: np.sqrt(v * np.array([1.5, 2 / 3])))


UNDER_EVERY_METHOD = list(CASES)


# Cones.


@case
def second_order_boundary_and_apex():
    x, p = cp.Variable((3, 3)), cp.Parameter((3, 3), value=[[0.2, -5, 4], [1, 1, 1], [-2, 1, 2]])

    def solution(v):
        radius = np.linalg.norm(v[1:], axis=0)
        on_boundary = np.maximum(v[0] + radius, 0) / 2 * np.vstack([np.ones(3), v[1:] / radius])
        return np.where(v[0] >= radius, v, on_boundary)

    return nearest(x, p, solution, [cp.SOC(x[0], x[1:])])


@case
def exponential_cone():
    x, p = cp.Variable(3), cp.Parameter(2, value=[2.0, 3.0])
    problem = cp.Problem(cp.Maximize(x[0] - p[0] * x[1]), [cp.ExpCone(*x), x[2] <= p[1]])
    return Case(
        problem,
        x,
        p,
        lambda v: v[1] * np.exp(-1 - v[0]) * np.array([1 + v[0], 1, np.exp(1 + v[0])]),
    )


def _cobb_douglas(price, weight):
    x = cp.Variable(3)
    constraints = [cp.PowCone3D(*x, weight), price * x[0] + x[1] <= 1]

    def best(c, a):
        return np.array([a / c, 1 - a, (a / c) ** a * (1 - a) ** (1 - a)])

    return cp.Problem(cp.Maximize(x[2]), constraints), x, best


@case
def power_cone():
    problem, x, best = _cobb_douglas(p := cp.Parameter(value=2.0), 0.3)
    return Case(problem, x, p, lambda v: best(v, 0.3))


@case
def hermitian_cone():
    M = cp.Parameter((3, 3), complex=True, value=normal(3, 3) + 1j * normal(4, 3)[1:])
    X = cp.Variable((3, 3), hermitian=True)
    return nearest(X, M, lambda v: on_spectrum(lambda s: np.maximum(s, 0), v), [X >> 0])


# Kinks.


@case
def tied_maximum():
    x, p = cp.Variable(4), cp.Parameter(4, value=[2.0, 1.8, -1, 1.7])
    return nearest(x, p, lambda v: capped(v, 1), penalty=cp.max(x))


@case
def tied_sum_of_largest():
    x, p = cp.Variable(4), cp.Parameter(4, value=[9.0, 1.8, -1, 1.7])
    return nearest(
        x, p, lambda v: np.append(v[0] - 1, capped(v[1:], 1)), penalty=cp.sum_largest(x, 2)
    )


@case
def groups_at_zero():
    x, p = cp.Variable((2, 2)), cp.Parameter((2, 2), value=[[0.3, 3], [0.2, -1]])

    def solution(v):
        return v * np.maximum(1 - 1 / np.linalg.norm(v, axis=0), 0)

    return nearest(x, p, solution, penalty=cp.sum(cp.norm(x, axis=0)))


@case
def p_norm_at_zero():
    x, p = cp.Variable(3), cp.Parameter(3, value=[0.3, 0.2, 2])
    return nearest(x, p, lambda v: v * [0, 0, 1], penalty=cp.pnorm(x[:2], 3, approx=False))


@case
def kinks_within_a_kink():
    x, p = cp.Variable(3), cp.Parameter(3, value=[0.3, -0.2, 2])
    return nearest(x, p, lambda v: v * [0, 0, 1], penalty=cp.max(cp.abs(x[:2])))


@case
def fused_around_a_cycle():
    """The kinks' multipliers are not unique."""
    x, p = cp.Variable(3), cp.Parameter(3, value=[0.3, -0.2, 0.6])
    return nearest(x, p, lambda v: np.full(3, v.mean()), penalty=cp.norm1(x - x[[1, 2, 0]]))


@case
def parameter_inside_a_kink():
    x, p = cp.Variable(2), cp.Parameter(2, value=[0.5, 3.0])
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x) / 2 + cp.norm1(x - p)))
    return Case(problem, x, p, lambda v: np.clip(v, -1, 1))


@case
def low_rank():
    def solution(v):
        left, spectrum, right = np.linalg.svd(v, full_matrices=False)
        return left * shrunk(spectrum, 1) @ right

    X, M = cp.Variable((3, 2)), cp.Parameter((3, 2), value=np.array([[2, 1], [1, 1], [0.5, 0.2]]))
    return nearest(X, M, solution, penalty=cp.normNuc(X))


@case
def double_eigenvalue():
    X = cp.Variable((3, 3), symmetric=True)
    M = cp.Parameter((3, 3), symmetric=True, value=np.diag([2.0, 1.7, -1]) + 0.1)
    return nearest(X, M, lambda v: on_spectrum(lambda s: capped(s, 1), v), penalty=cp.lambda_max(X))


@case
def infinite_slope_at_zero():
    x, p = cp.Variable(2, value=[0.0, 3.0]), cp.Parameter(2, value=[0.3, 3.0])

    def solution(v):
        return np.array([0, root(lambda t: t - v[1] + 0.5 / t**0.5, 1, 9)])

    return nearest(x, p, solution, penalty=cp.sum(cp.sqrt(cp.abs(x))))


@case
def squared_norm_at_zero():
    x, p = cp.Variable(2), cp.Parameter(2, value=[1.0, 2.0])
    return Case(cp.Problem(cp.Minimize(cp.norm(x - p) ** 2)), x, p, lambda v: v)


@case
def knot_of_a_table():
    x, p = cp.Variable(2, value=[1.0, 2.5]), cp.Parameter(2, value=[1.2, 3.0])
    table = dc.interp(x, np.array([0, 1, 2, 4]), np.array([1, 0, 1, 1.5]))
    return nearest(x, p, lambda v: np.array([1, v[1] - 0.25]), penalty=cp.sum(table))


@case
def support_function():
    x, y, p = cp.Variable(2), cp.Variable(2), cp.Parameter(2, value=[0.4, -3.0])
    return nearest(x, p, lambda v: shrunk(v, 1), penalty=cp.suppfunc(y, [y <= 1, y >= -1])(x))


@case
def complementarity():
    x, p = cp.Variable(2, nonneg=True, value=[2.0, 0.0]), cp.Parameter(2, value=[2.0, 0.5])
    return nearest(x, p, lambda v: v * [1, 0], [x[0] * x[1] == 0])


# Variables.


@case
def complex_phases():
    z, p = cp.Variable(2, complex=True), cp.Parameter(2, complex=True, value=[1 + 2j, -0.5j])
    return nearest(z, p, lambda v: v / abs(v), [cp.abs(z) == 1])


@case
def integers_are_held():
    x, k, p = cp.Variable(), cp.Variable(integer=True, bounds=[0, 5]), cp.Parameter(value=2.2)
    problem = cp.Problem(cp.Minimize(cp.square(k - p) + cp.square(x * k - p)), [k <= p - 0.2])
    return Case(problem, x, p, lambda v: v / 2)


@case
def fixed_by_bounds_that_bear_no_load():
    x, p = (
        cp.Variable(2, bounds=[np.array([-np.inf, 1]), np.array([np.inf, 1])]),
        cp.Parameter(value=2.0),
    )
    return Case(cp.Problem(cp.Minimize(cp.square(x[0] - p))), x, p, lambda v: np.array([v, 1]))


@case
def precision_matrix():
    X = cp.Variable((3, 3), symmetric=True)
    S = cp.Parameter((3, 3), PSD=True, value=normal(3, 5) @ normal(3, 5).T)
    return Case(cp.Problem(cp.Minimize(cp.trace(S @ X) - cp.log_det(X))), X, S, np.linalg.inv)


@case
def long_sums():
    x, p, A = cp.Variable(40), cp.Parameter(50, value=normal(50) + 1), normal(51, 40)[1:]
    return Case(cp.Problem(cp.Minimize(cp.norm(A @ x - p))), x, p, lambda v: np.linalg.pinv(A) @ v)


@case
def shared_mean():
    x, p = cp.Variable(300), cp.Parameter(300, value=normal(300))

    def solution(v):
        return (v + v.mean()) / 2

    return nearest(x, p, solution, penalty=cp.sum_squares(x - cp.mean(x)) / 2)


@case
def users_function():
    return _decay(lambda c, t: dc.function(lambda c: c[0] * np.exp(-c[1] * t), c))


# Places for a Parameter.


@case
def in_bounds():
    p = cp.Parameter(2, value=[1.0, -2.0])
    x = cp.Variable(2, bounds=[p, np.inf])
    return Case(cp.Problem(cp.Minimize(cp.sum_squares(x))), x, p, lambda v: np.maximum(v, 0))


@case
def in_other_atoms_and_of_mixed_sizes():
    x, p = cp.Variable(3), cp.Parameter(3, value=[1e-7, 1.0, 1e3])
    problem = cp.Problem(cp.Minimize(cp.sum_squares(cp.multiply(cp.exp(-p / 1e3), x) - cp.log(p))))
    return Case(problem, x, p, lambda v: np.log(v) * np.exp(v / 1e3))


@case
def at_zero():
    x, p = cp.Variable(2), cp.Parameter(2, value=[0.0, 0.0])
    problem = cp.Problem(
        cp.Minimize(cp.sum_squares(x - 1 - p**2) + p[0] * cp.abs(x[0]) + p[1] * x[0] * x[1])
    )
    return Case(
        problem, x, p, lambda v: np.linalg.solve([[2, v[1]], [v[1], 2]], 2 + 2 * v**2 - [v[0], 0])
    )


@case
def in_matrix_products():
    x, P = cp.Variable((3, 3)), cp.Parameter((3, 4), value=normal(3, 4))

    def target(P):
        return P @ normal(4, 3) + normal(3, 3) @ P[:, 1:] + P @ P.T

    return Case(cp.Problem(cp.Minimize(cp.sum_squares(x - target(P)))), x, P, target)


def _quadratic(P, x):
    b = np.array([1.0, -2.0, 0.5])
    problem = cp.Problem(
        cp.Minimize(
            cp.real(cp.quad_form(x, P)) / 2 - cp.real(b @ x)
            if x.is_complex()
            else cp.quad_form(x, P) / 2 - b @ x
        )
    )
    return Case(problem, x, P, lambda v: np.linalg.solve(v, b))


@case
def in_a_quadratic_form():
    return _quadratic(cp.Parameter((3, 3), PSD=True, value=np.eye(3) + 0.3), cp.Variable(3))


@case
def in_a_hermitian_form():
    value = np.eye(3) + 0.2j * (np.eye(3, k=1) - np.eye(3, k=-1))
    return _quadratic(
        cp.Parameter((3, 3), hermitian=True, value=value), cp.Variable(3, complex=True)
    )


@case
def diagonal():
    return _quadratic(cp.Parameter((3, 3), diag=True, value=np.diag([1.0, 2, 3])), cp.Variable(3))


@case
def sparse():
    pattern = np.array([0, 0, 1, 2]), np.array([0, 2, 1, 2])
    A, x = cp.Parameter((3, 3), sparsity=pattern), cp.Variable(3)
    A.value_sparse = sp.coo_array(([2.0, 0.0, 1.0, 3.0], pattern))
    problem = cp.Problem(cp.Minimize(cp.sum_squares(A @ x - 1)))
    return Case(problem, x, A, lambda v: np.linalg.solve(v, np.ones(3)))


@case
def from_a_callback():
    p = cp.CallbackParam(lambda: np.array([1.0, 2.0]), 2, nonneg=True)
    return nearest(cp.Variable(2), p, lambda v: v)


@case
def as_an_exponent():
    x, p = cp.Variable(), cp.Parameter(value=2.0)
    problem = cp.Problem(cp.Minimize(cp.power(x, p) - 3 * x))
    return Case(problem, x, p, lambda v: (3 / v) ** (1 / (v - 1)))


@case
def as_a_threshold():
    x, p = cp.Variable(), cp.Parameter(nonneg=True, value=0.5)
    problem = cp.Problem(cp.Minimize(cp.huber(x - 5, p) + cp.square(x - cp.sqrt(p))))
    return Case(problem, x, p, lambda v: v + v**0.5)


@case
def as_the_weight_of_a_power_cone():
    problem, x, best = _cobb_douglas(2.0, p := cp.Parameter(value=0.3))
    return Case(problem, x, p, lambda v: best(2.0, v))


@case
def in_a_users_function():
    x, p = cp.Variable(2), cp.Parameter(2, value=[1.0, 3.0])
    misfit = dc.function(lambda x, p: x * np.exp(x) - p, x, p)
    return Case(
        cp.Problem(cp.Minimize(cp.sum_squares(misfit))), x, p, lambda v: special.lambertw(v).real
    )
