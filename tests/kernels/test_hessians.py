"""Every kernel's second derivatives against differences of its slopes."""

import importlib
import inspect
import pkgutil

import numpy as np
import pytest

import dccp_ext.kernels
from dccp_ext.kernels import indefinite, matrix, scalar, shared, special, tables, vector
from dccp_ext.kernels.base import Domain, Kernel
from dccp_ext.kernels.black_box import BlackBox
from dccp_ext.kernels.hessians import SparseHessians
from dccp_ext.kernels.implicit import Implicit
from dccp_ext.rules import elementwise

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

NODES, DIRECTIONS, STEP = 5, 3, 1e-6
OF_ONE = [
    *(scalar.Square(), scalar.Abs(), scalar.Huber(), scalar.Exp(), scalar.NegLog()),
    *(scalar.NegEntropy(), scalar.XExp(), indefinite.Reciprocal(), shared.Shared()),
    *map(scalar.Power, (-2.0, -0.5, 0.3, 1.5, 3.0)),
    *(each for each in vars(elementwise).values() if isinstance(each, Kernel)),
    *(special.ATAN, special.ERF, special.LOG_NDTR, special.LogGamma()),
    *(tables.convex_table(np.linspace(-1, 1, n), np.arange(n + 1.0)) for n in (3, 50)),
    indefinite.SmoothElementwise(np.arctan, lambda a: 1 / (1 + a**2), None),
]
OF_A_VECTOR = [
    *(vector.Max(), vector.Norm2(), vector.PNorm(1.5), vector.PNorm(3.0), vector.LogSumExp()),
    *(vector.NegPNorm(0.5), vector.NegPNorm(-1.0), vector.NegGeoMean((0.1, 0.2, 0.3, 0.4))),
    *(vector.SumLargest(1.5), vector.QuadOverLin()),
]
OF_A_MATRIX = [
    *(matrix.LargestEigenvalues(1), matrix.LargestEigenvalues(1.5), matrix.NegLogDet()),
    *(matrix.TraceInverse(), matrix.NegMatrixEntropy(())),
]
CASES = [
    *((kernel, 1) for kernel in OF_ONE),
    *((kernel, 4) for kernel in OF_A_VECTOR),
    *((kernel, 9) for kernel in OF_A_MATRIX),
    *((scalar.RelativeEntropy(), 2), (indefinite.Product(), 2), (special.Angle(), 2)),
    *((matrix.MatrixRelativeEntropy(()), 18), (matrix.MatrixFraction(3), 15)),
    *((matrix.SingularNorm(rows, nuclear), 6) for rows in (2, 3) for nuclear in (False, True)),
]


def inside_domain(kernel, arity, random):
    args = random.normal(size=(NODES, arity))
    is_limited = kernel.domain(arity) != Domain.ANY
    args[:, is_limited] = 0.2 + abs(args[:, is_limited])
    for positions in kernel.semidefinite_arguments(arity):
        order = round(positions.size**0.5)
        roots = args[:, positions].reshape(NODES, order, order)
        args[:, positions] = (roots @ roots.mT + 0.3 * np.eye(order)).reshape(NODES, -1)
    return args


def assert_hessians_match(kernel, args, random):
    steps = random.normal(size=(NODES, DIRECTIONS, args.shape[1]))
    ahead, behind = (
        kernel.slope((args[:, None] + side * STEP * steps).reshape(-1, args.shape[1]))
        for side in (1, -1)
    )
    factors = random.normal(size=NODES)
    expected = (ahead - behind).reshape(steps.shape) / (2 * STEP) * factors[:, None, None]
    found = kernel.hessians(args, np.ones(args.shape)).times(factors).along(steps)
    np.testing.assert_allclose(found, expected, rtol=1e-5, atol=1e-6 * (1 + abs(expected).max()))


@pytest.mark.parametrize(("kernel", "arity"), CASES, ids=lambda each: str(each)[:40])
def test_hessians_are_the_change_of_the_slopes(kernel, arity):
    random = np.random.default_rng(0)
    for _ in range(4):
        assert_hessians_match(kernel, inside_domain(kernel, arity, random), random)


@pytest.mark.parametrize("kernel", OF_A_MATRIX[2:], ids=str)
@pytest.mark.parametrize("apart", [0.0, 1e-13, 1e-9, 1e-6])
def test_smooth_functions_of_eigenvalues_bend_rightly_where_those_meet(kernel, apart):
    random = np.random.default_rng(0)
    turns = np.linalg.qr(random.normal(size=(NODES, 3, 3)))[0]
    args = (turns * np.array([1.0, 1.0 + apart, 2.0])) @ turns.mT
    assert_hessians_match(kernel, args.reshape(NODES, 9), random)


@pytest.mark.parametrize(("kernel", "arity"), CASES, ids=lambda each: str(each)[:40])
def test_the_pattern_is_the_same_at_every_point(kernel, arity):
    def pattern(args):
        with np.errstate(all="ignore"):
            hessians = kernel.hessians(args, np.ones(args.shape))
        if isinstance(hessians, SparseHessians):
            return np.array(hessians.pattern()).tolist(), hessians.direction is None
        return type(hessians)

    args = inside_domain(kernel, arity, np.random.default_rng(0))
    assert pattern(args) == pattern(kernel.anchor(0 * args, np.ones(args.shape), 1e-3))


def test_every_kernel_that_newton_steps_meet_has_a_case():
    classes = {
        each
        for found in pkgutil.iter_modules(dccp_ext.kernels.__path__, "dccp_ext.kernels.")
        for each in vars(importlib.import_module(found.name)).values()
        if inspect.isclass(each) and issubclass(each, Kernel) and not inspect.isabstract(each)
    }
    assert classes - {type(kernel) for kernel, _ in CASES} == {Implicit, BlackBox, tables._Chords}
