"""Models as people write them, and the odd corners of cvxpy's language."""

import sys

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.transforms import indicator
from cvxpy.transforms.partial_optimize import partial_optimize

import dccp_ext as dc
from dccp_ext.compiler.compile import compile_program
from dccp_ext.compiler.lowering.problem import lower_problem

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning:cvxpy", "ignore:.*subexpressions")

COVARIANCE = np.array([[0.10, 0.02, 0.0], [0.02, 0.08, 0.01], [0.0, 0.01, 0.2]])
RETURNS = np.array([0.05, 0.06, 0.09])


def sharpe_ratio():
    w = cp.Variable(3, nonneg=True)
    sharpe = RETURNS @ w / cp.sqrt(cp.quad_form(w, COVARIANCE))
    return (
        cp.Maximize(sharpe),
        [cp.sum(w) == 1],
        (RETURNS @ np.linalg.solve(COVARIANCE, RETURNS)) ** 0.5,
    )


def risk_parity():
    w, variances = cp.Variable(3, nonneg=True), np.array([1.0, 4, 16])
    risks = cp.multiply(w, np.diag(variances) @ w)
    return cp.Minimize(w[0]), [risks == cp.sum(risks) / 3, cp.sum(w) == 1], 4 / 7


def compound_growth():
    rates = cp.Variable(5, bounds=[0, 1])
    return cp.Maximize(cp.cumprod(1 + rates)[-1]), [cp.sum(rates) == 0.5], 1.1**5


def constant_modulus_beam():
    channel = np.array([1 + 1j, -0.5j, 2 - 1j])
    w = cp.Variable(3, complex=True)
    return cp.Maximize(cp.abs(channel @ w) ** 2), [cp.abs(w) == 1], abs(channel).sum() ** 2


def faint_channel():
    """cvxpy calls numbers this small real."""
    channel, w = 1e-7 * np.array([1 + 1j, 2j]), cp.Variable(2, complex=True)
    return cp.Maximize(1e7 * cp.abs(channel @ w)), [cp.norm(w) <= 1], 6**0.5


def rayleigh_quotient():
    x = cp.Variable(3)
    quotient = cp.quad_form(x, COVARIANCE) / cp.sum_squares(x)
    return cp.Maximize(quotient), [cp.sum(x) == 1], np.linalg.eigvalsh(COVARIANCE)[-1]


def energy_efficiency():
    """log(1 + p) / (1 + p) is largest at 1 + p = e."""
    p = cp.Variable(nonneg=True)
    return cp.Maximize(cp.log1p(p) / (1 + p)), [p <= 10], 1 / np.e


def can_of_unit_volume():
    radius, height = cp.Variable(pos=True), cp.Variable(pos=True)
    area = 2 * np.pi * radius * (radius + height)
    return cp.Minimize(area), [np.pi * radius**2 * height >= 1], 3 * (2 * np.pi) ** (1 / 3)


def posynomial():
    x, y = cp.Variable(pos=True), cp.Variable(pos=True)
    return cp.Minimize(x + y + x**-1 * y**-1), [], 3


def longest_throw():
    angle = cp.Variable(bounds=[0, np.pi / 2])
    return cp.Maximize(cp.nlp.sin(angle) * cp.nlp.cos(angle)), [], 0.5


def exponential_fit():
    times, scale, rate = np.linspace(0, 2, 8), cp.Variable(), cp.Variable()
    return cp.Minimize(cp.sum_squares(scale * cp.exp(rate * times) - 2 * np.exp(-times))), [], 0


def negative_denominator():
    x = cp.Variable()
    return cp.Maximize(x + 4 / x), [x <= -0.1], -4


def denominator_signed_by_a_linear_constraint():
    x = cp.Variable(2, bounds=[-5, 5])
    gap = x[0] - x[1]
    return cp.Maximize(gap + 4 / gap), [gap <= -0.1], -4


def denominator_signed_by_the_start():
    x = cp.Variable(value=-1.0)
    return cp.Minimize(cp.square(x) + cp.square(4 / x) + x / cp.abs(x)), [], 7


def cube_keeps_its_domain():
    x = cp.Variable()
    return cp.Minimize(x**3 + x), [x >= -1], 0


def cube_of_either_sign():
    x = cp.Variable()
    return cp.Minimize(cp.multiply(x, cp.square(x)) + x), [x >= -1], -2


def tangent_keeps_its_branch():
    x = cp.Variable()
    return cp.Maximize(x), [cp.nlp.tan(x) <= 1, x >= 0], np.pi / 4


def best_conditioned():
    t = cp.Variable(bounds=[0, 5])
    return cp.Minimize(cp.condition_number(cp.diag(cp.hstack([1 + t, 3, 2 * t])))), [], 1.2


def lambda_max_of_a_product():
    x = cp.Variable((2, 2))
    return cp.Minimize(cp.lambda_max(x.T @ x)), [cp.trace(x) == 2], 1


def log_det_of_a_product():
    x = cp.Variable((3, 2))
    return cp.Maximize(cp.log_det(x.T @ x)), [cp.sum_squares(x) <= 4], np.log(4)


def perspective_on_its_other_side():
    x, s = cp.Variable(), cp.Variable(nonneg=True)
    return cp.Maximize(cp.perspective(cp.square(x), s)), [x >= 1, x <= 2, s >= 0.5, s <= 3], 8


def farthest_from_a_set():
    x, y = cp.Variable(2), cp.Variable(2)
    distance = partial_optimize(cp.Problem(cp.Minimize(cp.norm(x - y)), [cp.norm(y) <= 1]), [y])
    return cp.Maximize(distance), [x >= 1, x <= [3, 4]], 4


def support_function_on_its_other_side():
    x, y = cp.Variable(2), cp.Variable(2)
    return cp.Minimize(cp.norm(x)), [cp.suppfunc(y, [cp.norm(y) <= 2])(x) >= 1], 0.5


def indicator_of_a_convex_set():
    x = cp.Variable(2)
    return cp.Minimize(indicator([x >= 0, cp.sum(x) <= 2]) - x[0] * x[1]), [], -1


def sparse_constants():
    x, stretch = cp.Variable((2, 2)), sp.csr_matrix(np.diag([2.0, 1]))
    cost = cp.sum_squares(stretch @ x @ stretch.T) + cp.sum(cp.maximum(x, stretch * 10))
    return cp.Maximize(cost), [x[0, 0] >= 0, x[0, 0] <= 1, x[1] == 0, x[0, 1] == 0], 46


def sparse_constant_in_a_sum_and_a_stack():
    x, eye = cp.Variable((2, 2)), sp.eye_array(2)
    return cp.Minimize(cp.sum_squares(x)), [cp.norm(cp.vstack([x + eye, eye]), "fro") ** 2 >= 10], 2


def large_sparse_indefinite_form():
    size = 1600
    path = sp.diags_array([np.ones(size - 1)] * 2, offsets=[-1, 1], format="csc")
    x = cp.Variable(size, bounds=[0, 1])
    return cp.Maximize(cp.quad_form(x, path + 0.1 * sp.eye_array(size))), [], 2.1 * size - 2


def integer_and_boolean_data():
    x = cp.Variable(2, bounds=[0, 1])
    weights = cp.Constant(np.array([True, False])) + np.array([1, 2], dtype=np.uint8)
    return cp.Maximize(weights @ cp.square(x) / np.int64(2)), [], 2


def infinite_limits():
    x = cp.Variable(2, nonneg=True)
    return cp.Maximize(cp.prod(x)), [cp.square(x) <= np.array([np.inf, 4]), x[0] <= 3], 6


def empty_slices():
    x = cp.Variable(2, bounds=[0, 1])
    cost = cp.sum_squares(cp.hstack([x, x[2:]])) + cp.sum(cp.exp(x[2:])) + cp.norm1(x[2:])
    return cp.Maximize(cost), [x[2:] >= 5, cp.square(x[2:]) == 1], 2


def constant_objective_and_constraints():
    x = cp.Variable()
    return cp.Minimize(cp.floor(2.5)), [cp.square(x) == 1, cp.Constant(1) <= 2, True], 2


def no_variables():
    return cp.Maximize(cp.exp(1)), [], np.e


def variable_that_cancels():
    x = cp.Variable()
    return cp.Minimize(cp.exp(x) - cp.exp(x) + (x - x) * x + x**0), [], 1


def repeated_constraint():
    x = cp.Variable(2)
    outside = cp.norm(x) >= 1
    return cp.Minimize(cp.sum_squares(x)), [outside, outside], 1


MODELS = [
    *(sharpe_ratio, risk_parity, compound_growth, constant_modulus_beam, faint_channel),
    *(rayleigh_quotient, energy_efficiency, can_of_unit_volume, posynomial, longest_throw),
    *(exponential_fit, negative_denominator, denominator_signed_by_a_linear_constraint),
    *(denominator_signed_by_the_start, cube_keeps_its_domain, cube_of_either_sign),
    *(tangent_keeps_its_branch, best_conditioned, lambda_max_of_a_product, log_det_of_a_product),
    *(perspective_on_its_other_side, farthest_from_a_set, support_function_on_its_other_side),
    *(indicator_of_a_convex_set, sparse_constants, sparse_constant_in_a_sum_and_a_stack),
    *(
        large_sparse_indefinite_form,
        integer_and_boolean_data,
    ),
    *(infinite_limits, empty_slices, constant_objective_and_constraints, no_variables),
    *(variable_that_cancels, repeated_constraint),
]


@pytest.mark.parametrize("model", MODELS)
def test_model_is_solved_as_written(model):
    objective, constraints, best = model()
    problem = cp.Problem(objective, constraints)
    assert dc.is_dc(problem)
    assert dc.explain(problem).endswith("Accepted.")
    result = dc.solve(problem)
    assert result.status == "optimal"
    assert result.value == pytest.approx(best, rel=1e-5, abs=1e-5)


@pytest.mark.parametrize("model", MODELS)
def test_standard_form_splits_and_has_the_same_value(model):
    objective, constraints, best = model()
    standard = dc.standard_form(cp.Problem(objective, constraints))
    for part in [standard.objective, *standard.constraints]:
        for g, h in map(dc.split, part.args):
            assert g.is_convex() and h.is_convex()
    assert dc.solve(standard).value == pytest.approx(best, rel=1e-4, abs=1e-4)


@pytest.mark.parametrize("lipschitz", [None, 1.0])
def test_smooth_function_of_a_dc_argument(lipschitz):
    x = cp.Variable(2, bounds=[1, 2])
    wave = dc.smooth(np.cos, lambda t: -np.sin(t), x[0] * x[1], lipschitz)
    assert dc.solve(cp.Problem(cp.Minimize(wave))).value == pytest.approx(-1, abs=1e-6)


@pytest.mark.parametrize(
    ("function", "gradient", "message"),
    [
        (lambda x: x, np.cos, "instead of one number"),
        (np.sum, lambda x: 1.0, r"instead of shape \(2,\)"),
        (lambda x: np.nan, np.cos, "returned NaN"),
        (lambda x: x[5], np.cos, "raised IndexError"),
    ],
)
def test_a_faulty_smooth_function_is_named(function, gradient, message):
    problem = cp.Problem(cp.Minimize(dc.smooth(function, gradient, cp.Variable(2), 1)))
    with pytest.raises(ValueError, match=message):
        dc.solve(problem)


# The minimiser of (x - z)^2 / 2 + penalty(x), from each penalty's thresholding rule.
@pytest.mark.parametrize(
    ("penalty", "z", "expected"),
    [
        (lambda x: dc.scad(x, 1, 3.7), [0.5, -1.5, 3, 5], [0, -0.5, (2.7 * 3 - 3.7) / 1.7, 5]),
        (lambda x: dc.mcp(x, 1, 3), [0.5, -2, 4], [0, -1.5, 4]),
        (lambda x: dc.capped_l1(x, 1, 2), [0.5, -1.5, 4], [0, -0.5, 4]),
        (lambda x: dc.log_penalty(x, 1, 1), [0.5, -1.5], [0, -1]),
        (lambda x: dc.lq_penalty(x, 1, 0.5), [0.5, -4.25], [0, -4]),
    ],
)
def test_penalty_thresholds(penalty, z, expected):
    x = cp.Variable(len(z), value=np.array(z, dtype=float))
    dc.solve(cp.Problem(cp.Minimize(cp.sum_squares(x - z) / 2 + cp.sum(penalty(x)))))
    assert x.value == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda x: dc.scad(x, a=2), r"a must lie in \(2, inf\)"),
        (lambda x: dc.mcp(x, lam=-1), r"lam must lie in \[0, inf\)"),
        (lambda x: dc.lq_penalty(x, q=1), r"q must lie in \(0, 1\)"),
        (lambda x: dc.capped_l1(x, theta=x), "must be a real number or scalar Parameter"),
        (lambda x: dc.log_penalty(1j * x), "cp.abs"),
        (lambda x: dc.smooth(np.sin, np.cos, x, -1), "lipschitz must be"),
    ],
)
def test_bad_settings_are_refused(build, message):
    with pytest.raises(ValueError, match=message):
        build(cp.Variable())


@pytest.mark.parametrize(
    ("build", "message"),
    [(lambda x: x / 0, "divides by a constant zero"), (lambda x: x * np.inf, "NaN or infinite")],
)
def test_bad_data_is_refused_with_its_place(build, message):
    x = cp.Variable()
    with pytest.raises(ValueError, match=message) as refusal:
        dc.solve(cp.Problem(cp.Minimize(x), [build(x) >= 1]))
    assert "constraint 0" in str(refusal.value)


@pytest.mark.parametrize("shape", [(3000,), (1500, 2)])
def test_a_long_cumsum_stays_sparse(shape):
    x = cp.Variable(shape)
    wanted = np.sin(np.arange(x.size)).reshape(shape)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x)), [cp.cumsum(x) == wanted])
    assert compile_program(lower_problem(problem)).program.matrix.nnz < 30 * x.size
    expected = np.square(np.diff(wanted, axis=0, prepend=0)).sum()
    assert problem.solve(method="dc") == pytest.approx(expected, rel=1e-6)


def test_a_hundred_thousand_terms():
    x = cp.Variable(10, bounds=[0, 1])
    terms = [cp.abs(x[i % 10]) if i % 2 else x[i % 10] for i in range(1000)]
    cost = AddExpression([x[0] * x[1], *terms * 100])  # Python's sum would take quadratic time.
    assert dc.curvature(cost) == "DC"
    assert len(dc.explain(cost)) < 5000
    g, h = dc.split(cost)
    assert dc.solve(cp.Problem(cp.Maximize(cost))).value == pytest.approx(100_001)
    assert g.value - h.value == pytest.approx(100_001)


def nested(x, depth):
    level = x
    for _ in range(depth):
        level = cp.abs(0.5 - 0.5 * level)
    return level


def test_inspection_of_a_thousand_levels_needs_no_recursion():
    deep = nested(cp.Variable(), 1000)
    assert dc.is_dc(deep)
    assert dc.curvature(deep) == "DC"
    assert dc.explain(deep).endswith("Accepted.")
    assert all(half.is_convex() for half in dc.split(deep))
    assert "floor" in dc.explain(nested(cp.floor(cp.Variable()), 1000))


@pytest.fixture
def restore_recursion_limit():
    limit = sys.getrecursionlimit()
    yield limit
    sys.setrecursionlimit(limit)


def test_a_thousand_levels_are_solved_once_cvxpy_has_built_them(restore_recursion_limit):
    x = cp.Variable(value=0.9)
    sys.setrecursionlimit(30_000)
    problem = cp.Problem(cp.Minimize(nested(x, 1000) + cp.square(x - 1)))
    sys.setrecursionlimit(restore_recursion_limit)
    assert len(compile_program(lower_problem(problem)).program.levels) > 1000
    assert dc.solve(problem).value == pytest.approx(1 / 3, abs=1e-6)


def test_shared_subtrees_are_visited_once():
    doubled = cp.Variable()
    for _ in range(200):
        doubled = cp.maximum(doubled, -doubled) - cp.abs(doubled)
    assert dc.curvature(doubled) == "DC"
    assert dc.explain(doubled).endswith("Accepted.")
    assert all(half.is_convex() for half in dc.split(doubled))
