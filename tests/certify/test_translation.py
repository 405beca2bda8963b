"""With the variables held at a point, SCIP's least and greatest value are cvxpy's own."""

import math
import time
from itertools import product

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from scipy import special

import dccp_ext as dc
from dccp_ext import kernels, testing
from dccp_ext.certify import formulas, special_formulas
from dccp_ext.certify.naming import relaxed_parts
from dccp_ext.certify.proof import Ending, prove
from dccp_ext.certify.settings import CERTIFY
from dccp_ext.certify.translation import Translation
from dccp_ext.certify.writer import Writer
from dccp_ext.compiler.compile import compile_program
from dccp_ext.compiler.lowering.problem import lower_problem
from dccp_ext.kernels.base import Kernel
from dccp_ext.program.point import Point
from dccp_ext.testing.sampling import sampled
from tests.atom_cases import CURVED, INDEFINITE_ATOMS, bent, total, variable_for

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning:cvxpy", "ignore:.*backend")

# These variants of a case have the same kernels.
VARIANTS = ("axis", "axes", "keepdims", "3-d", "broadcast", "batch", "sparse", " complex", "times")
CASES = {
    name: case
    for name, case in (CURVED | INDEFINITE_ATOMS).items()
    if not any(word in name for word in VARIANTS)
}
OF_MATRICES = ("lambda", "log_det", "tr_inv", "matrix_frac", "sigma", "nuclear", "von", "quantum")
IN_BANDS = ("normcdf", "erf", "log_ndtr", "gammaln")
RELAXED = (*OF_MATRICES, *IN_BANDS, "condition_number", "smooth", "function")
# SCIP stops at a gap of 5e-5, and each of its rows may be off by 1e-6.
ACCURACY = 1e-4
MOST_NODES = 1000
PATIENCE = 20
"""Seconds, against a hang. A proof here takes milliseconds."""


def least(objective, constraints, expected):
    """SCIP's proof from a translation made at an unrelated point, and what that relaxed.

    SCIP may never leave the root of an unbounded relaxation, so a relaxed objective gets a floor
    well below the expected value. That can only raise the bound.
    """
    problem = cp.Problem(cp.Minimize(objective), constraints)
    program = compile_program(lower_problem(problem)).program
    with np.errstate(all="ignore"):
        translation = Translation(Point(program, np.ones(program.variable_count)))
    relaxed = relaxed_parts(problem, translation.writer.relaxed, lambda: None)
    scip, floor = translation.writer.scip, expected - max(1, abs(expected))
    scip.setParam("limits/nodes", 20 if relaxed else MOST_NODES)
    if relaxed:
        scip.addCons(
            scip.getObjective() + scip.getObjoffset() >= floor / translation.objective_scale
        )
    return prove(translation, math.inf, time.time() + PATIENCE, lambda *_: None), relaxed


def check_at_present_values(scalar, must_finish=True):
    """From above, from below, and from both sides at once. Returns the relaxed parts."""
    held, level = [each == each.value for each in scalar.variables()], cp.Variable()
    value = float(np.real(scalar.value))
    slack = ACCURACY * max(1, abs(value))
    for sign, (objective, link) in product((1, -1), [(scalar, []), (level, [level == scalar])]):
        proof, relaxed = least(sign * objective, held + link, sign * value)
        assert proof.bound <= sign * value + slack, "the translation lost the point"
        if not relaxed and (must_finish or proof.ending is Ending.FINISHED):
            assert proof.bound >= sign * value - slack, "the translation is loose"
    return relaxed


@pytest.mark.parametrize("name", CASES)
def test_an_atom_is_exact_or_named(name):
    x = variable_for(name)
    expression = CASES[name].function(x if name == "gmatmul" else bent(x))
    assert bool(check_at_present_values(total(expression))) == name.startswith(RELAXED)


@settings(max_examples=settings().max_examples // 3)
@given(testing.expressions())
def test_a_random_expression_keeps_its_value_at_random_points(expr):
    with sampled(expr, 0) as sample:
        sample.move_to(sample.points()[-1])
        check_at_present_values(total(expr), must_finish=False)


def test_a_factor_of_known_sign_cannot_turn_negative():
    assert not check_at_present_values(cp.prod(dc.mcp(cp.Variable(2, value=np.array([0.5, -1.0])))))


def test_a_ratio_is_bounded_with_its_denominator_cleared():
    """The row's cleared form shows at once that the cost is zero; branching alone takes ages."""
    x, y, z, t = (cp.Variable(2, bounds=[1, 2000]) for _ in range(4))
    proof, _ = least(cp.sum(cp.multiply(t, z) - x - y), [(x + y) / z == t], 0)
    assert proof.bound == pytest.approx(0, abs=ACCURACY)


def test_every_kernel_has_a_formula_or_is_of_matrices_or_the_users():
    kinds = [Kernel]
    for kind in kinds:
        kinds += kind.__subclasses__()
    ours = [kind for kind in kinds if kind.__module__.startswith(kernels.__name__)]
    missing = {kind for kind in ours if not kind.__subclasses__() and kind not in formulas.FORMULAS}
    others = {kind.__name__ for kind in missing if kind.__module__ != kernels.matrix.__name__}
    assert others <= {"BoundedElementwise", "Rising", "BlackBox", "_Chords"}


@pytest.mark.parametrize(
    ("function", "at"),
    [
        (cp.entr, [0.0, 1.0]),
        (cp.sqrt, [0.0, 4.0]),
        (lambda x: cp.rel_entr(x[0], x[1]), [0.0, 0.0]),
        (cp.geo_mean, [0.0, 3.0]),
        (cp.norm, [0.0, 0.0]),
        (cp.max, [1.0, 1.0]),
        (cp.nlp.tanh, [-300.0, 200.0]),
        (cp.logistic, [-300.0, 200.0]),
        (cp.log_sum_exp, [500.0, 499.0]),
    ],
)
def test_no_point_is_lost_on_an_edge_or_far_out(function, at):
    assert not check_at_present_values(total(function(cp.Variable(2, value=np.array(at)))))


def test_a_long_sum_and_a_long_norm_keep_their_values():
    length = CERTIFY.longest_sum + 1
    x = cp.Variable(length, value=np.linspace(-1, 1, length))
    assert not check_at_present_values(cp.sum_squares(x - 1) - cp.norm(x))


WIDE = np.concatenate([-np.geomspace(1e-6, 1e4, 200), np.linspace(-8, 8, 801), [1e4]])
BANDS = {
    "near_normcdf": (special.ndtr, WIDE, special_formulas.NORMCDF_ERROR),
    "near_erf": (special.erf, WIDE, 2 * special_formulas.NORMCDF_ERROR),
    "near_log_ndtr": (special.log_ndtr, WIDE, special_formulas.LOG_NDTR_ERROR),
    "near_log_gamma": (special.gammaln, abs(WIDE) + 1e-7, special_formulas.STIRLING_ERROR),
}


@pytest.mark.parametrize("name", BANDS)
def test_a_band_encloses_its_function(name):
    (function, points, error), writer = BANDS[name], Writer()
    near = [
        getattr(special_formulas, name)(writer, writer.variable(a)).value for a in points.tolist()
    ]
    assert error / 3 < abs(near - function(points)).max() < error


@pytest.mark.parametrize("count", [5, 150])
def test_a_table_is_exact_within_and_beyond_its_knots(count):
    x, knots = cp.Variable(2, value=np.array([-1.3, 2.4])), np.linspace(-2, 2, count)
    assert not check_at_present_values(total(dc.interp(x, knots, np.sin(3 * knots))))


def _support_of_disc(x):
    inner = cp.Variable(3)
    return cp.suppfunc(inner, [cp.norm(inner) <= 2])(x)


CONES = {
    "second-order": lambda x: [cp.SOC(x[0], x[1:] - 1)],
    "exponential": lambda x: [cp.ExpCone(x[0], x[1], x[2])],
    "power": lambda x: [cp.PowCone3D(x[0], x[1], x[2] + 2, 0.3)],
    "semidefinite of order 2": lambda x: [cp.bmat([[x[0], x[1] + 2], [x[1] + 2, x[2]]]) >> 0],
    "support function": lambda x: [_support_of_disc(x - 1) <= 1],
}


@pytest.mark.parametrize("name", CONES)
def test_a_cone_gives_the_optimum_that_a_conic_solver_does(name):
    x = cp.Variable(3, bounds=[-5, 5])
    cost = cp.sum_squares(x - np.array([1.0, -0.5, 0.2]))
    expected = cp.Problem(cp.Minimize(cost), CONES[name](x)).solve(cp.CLARABEL)
    assert expected > 0.01, "the cone is active"
    proof, relaxed = least(cost, CONES[name](x), expected)
    assert (proof.bound, relaxed) == (pytest.approx(expected, rel=ACCURACY, abs=ACCURACY), "")
