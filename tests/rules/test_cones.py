"""Every kind of constraint: convex ones against cvxpy, and DC ones against closed forms."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.linalg
from cvxpy.constraints import NonNeg, Zero
from cvxpy.constraints.exponential import OpRelEntrConeQuad, RelEntrConeQuad

import dccp_ext as dc

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning:cvxpy", "ignore:.*backend")

TARGET = np.array([[1.0, -2, 0.5], [0.3, -0.4, 2], [1.5, 1.2, -1]])
S = np.array([[2.0, 0.6], [0.6, 0.5]])
I2 = np.eye(2)


def hermitian(x):
    return (x + x.T) / 2 + 1j * (x - x.T) / 2


CONVEX = {
    "<=": lambda x: x <= 0.4,
    ">= broadcast": lambda x: x >= np.array([0.0, 1, 2]),
    "scalar <=": lambda x: cp.norm(x, "fro") <= 1,
    "NonNeg": lambda x: NonNeg(x - 0.4),
    "==": lambda x: x[:2] == 2 * x[1:] + 1,
    "scalar ==": lambda x: cp.sum(x) == 1,
    "complex ==": lambda x: x[0] + 1j * x[1] == 1 + 2j,
    "Zero": lambda x: Zero(x[:, :2] - 1),
    "SOC": lambda x: cp.SOC(x[0, 0], x[1]),
    "SOC columns": lambda x: cp.SOC(x[0], x[1:]),
    "SOC rows": lambda x: cp.SOC(x[:, 0], x[:, 1:], axis=1),
    "SOC of a scalar": lambda x: cp.SOC(x[0, 0], x[0, 1]),
    "PSD": lambda x: x + x.T >> 0,
    "PSD unsymmetric": lambda x: x << np.eye(3),
    "PSD 1x1": lambda x: x[:1, 1:2] >> 0,
    "PSD complex": lambda x: hermitian(x) >> 0,
    "PSD batch": lambda x: cp.PSD(cp.stack([x[:2, :2], x[1:, 1:]])),
    "ExpCone": lambda x: cp.ExpCone(x[0], x[1] + 1, x[2]),
    "ExpCone scalar": lambda x: cp.ExpCone(x[0, 0], x[1, 0], x[2, 0]),
    "ExpCone matrix": lambda x: cp.ExpCone(x[:2, :2], np.ones((2, 2)), x[1:, 1:]),
    "PowCone3D": lambda x: cp.PowCone3D(x[0], x[1], x[2], [0.3, 0.5, 0.8]),
    "PowCone3D scalar": lambda x: cp.PowCone3D(x[0, 0], x[1, 0], x[2, 0], 0.3),
    "PowConeND": lambda x: cp.PowConeND(x[:, 0], 2 * x[0, 1], np.array([0.2, 0.3, 0.5])),
    "PowConeND columns": lambda x: cp.PowConeND(x[:2], x[2], np.full((2, 3), 0.5)),
    "PowConeND rows": lambda x: cp.PowConeND(x[:, :2], x[:, 2], np.full((3, 2), 0.5), axis=1),
    "RelEntrConeQuad": lambda x: RelEntrConeQuad(x[0] + 3, x[1] + 1, x[2], 3, 3),
}


@pytest.mark.parametrize("name", CONVEX)
@pytest.mark.parametrize("sense", [cp.Minimize, cp.Maximize])
def test_convex_constraint_has_cvxpys_value_and_dual(name, sense):
    def solved(**options):
        x = cp.Variable((3, 3))
        cost, constraint = cp.sum_squares(x - TARGET), CONVEX[name](x)
        problem = cp.Problem(sense(cost if sense is cp.Minimize else -cost), [constraint])
        return problem.solve(**options), constraint.dual_variables

    value, duals = solved(method="dc")
    expected, expected_duals = solved(solver="CLARABEL")
    assert value == pytest.approx(expected, abs=1e-5)
    for ours, theirs in zip(duals, expected_duals, strict=True):
        if theirs.value is None:
            assert ours.value is None
        else:
            assert np.shape(ours.value) == np.shape(theirs.value)
            assert ours.value == pytest.approx(theirs.value, abs=2e-3)


def test_operator_relative_entropy_cone():
    """With X = I, the least Z is -log(Y)."""
    z = cp.Variable((2, 2), symmetric=True)
    cone = OpRelEntrConeQuad(cp.Constant(I2), cp.Constant(S), z, 3, 3)
    cp.Problem(cp.Minimize(cp.trace(z)), [cone]).solve(method="dc")
    assert z.value == pytest.approx(-scipy.linalg.logm(S), abs=1e-4)


def test_finite_set():
    x = cp.Variable(2)
    problem = cp.Problem(cp.Maximize(cp.norm1(x - 1)), [cp.FiniteSet(x, [-0.5, 2, 3]), x[0] <= 1])
    assert problem.solve(method="dc", best_of=4) == pytest.approx(1.5 + 2)


def solve(objective, constraints, **options):
    problem = cp.Problem(objective, constraints)
    result = dc.solve(problem, **options)
    assert result.status == "optimal"
    return result.value


def test_gram_matrix_below_the_identity_is_the_spectral_ball():
    x = cp.Variable((3, 2))
    value = solve(cp.Maximize(cp.trace(TARGET[:, :2].T @ x)), [x.T @ x << I2])
    assert value == pytest.approx(np.linalg.norm(TARGET[:, :2], "nuc"), abs=1e-4)


def test_gram_matrix_above_a_matrix_and_its_dual():
    x = cp.Variable((3, 2))
    above = x.T @ x >> S
    assert solve(cp.Minimize(cp.sum_squares(x)), [above]) == pytest.approx(np.trace(S), abs=1e-4)
    assert above.dual_value == pytest.approx(I2, abs=1e-3)


def test_complex_gram_matrix():
    z, target = cp.Variable((2, 2), complex=True), 0.3 * (TARGET[:2, :2] + 1j * TARGET[1:, 1:])
    value = solve(cp.Minimize(cp.sum_squares(z - target)), [z.H @ z >> I2], best_of=3)
    assert value == pytest.approx(((1 - scipy.linalg.svdvals(target)).clip(0) ** 2).sum(), abs=1e-4)


def test_lyapunov_inequality_with_both_factors_variable():
    """The nearest stable matrix to a symmetric one with one positive eigenvalue, 1, is 1 away."""
    a, p = cp.Variable((2, 2)), cp.Variable((2, 2), symmetric=True)
    constraints = [a.T @ p + p @ a << 0, p >> I2, p << 5 * I2]
    value = solve(cp.Minimize(cp.sum_squares(a - np.diag([1.0, -3]))), constraints)
    assert value == pytest.approx(1, abs=1e-4)


def test_output_feedback_with_the_least_gain():
    """s^2 + s - 2 - k has its roots left of -0.25 just when k <= -2.1875."""
    a, b, c = np.array([[0.0, 1], [2, -1]]), np.array([[0.0], [1]]), np.array([[1.0, 0]])
    k, p = cp.Variable((1, 1)), cp.Variable((2, 2), symmetric=True)
    loop = a + b @ k @ c
    constraints = [loop.T @ p + p @ loop + 0.5 * p << 0, p >> I2, p << 100 * I2]
    assert solve(cp.Minimize(cp.sum(cp.abs(k))), constraints) == pytest.approx(2.1875, abs=1e-3)


def test_scalar_times_a_matrix_gives_the_decay_rate():
    a = np.array([[-1.0, 2], [0, -3]])
    rate, p = cp.Variable(), cp.Variable((2, 2), symmetric=True)
    constraints = [a.T @ p + p @ a + 2 * rate * p << 0, p >> I2, p << 100 * I2]
    assert solve(cp.Maximize(rate), constraints) == pytest.approx(1, abs=1e-3)


def test_products_inside_bmat_give_the_h_infinity_norm():
    """x' = (1 + k) x + w, with |k| <= 3, has gain 1 / |1 + k| >= 1/2."""
    k, p, gain = cp.Variable((1, 1), bounds=[-3, 3]), cp.Variable((1, 1)), cp.Variable((1, 1))
    one, zero = np.ones((1, 1)), np.zeros((1, 1))
    loop = (1 + k).T @ p + p @ (1 + k)
    bounded_real = cp.bmat([[loop, p, one], [p, -gain, zero], [one, zero, -gain]])
    value = solve(cp.Minimize(gain), [bounded_real << 0, p >= 0.01])
    assert value == pytest.approx(0.5, abs=1e-4)


def test_bmat_of_scalars_that_are_dc():
    x = cp.Variable(2, nonneg=True)
    matrix = cp.bmat([[cp.square(x[0]), 1], [1, cp.square(x[1])]])
    assert solve(cp.Minimize(cp.sum(x)), [matrix >> 0]) == pytest.approx(2, abs=1e-4)


def test_matrix_that_is_dc_off_the_diagonal():
    x = cp.Variable(2, nonneg=True)
    corner = cp.exp(x[0]) * x[1]
    constraints = [cp.bmat([[4, corner], [corner, 1]]) >> 0, x[1] >= 1]
    assert solve(cp.Maximize(x[0]), constraints) == pytest.approx(np.log(2), abs=1e-4)


def test_three_variable_factors_give_the_discrete_lyapunov_inequality():
    a, p = cp.diag(cp.Variable(2)), cp.Variable((2, 2), symmetric=True)
    constraints = [a.T @ p @ a << p, p >> I2, p << 2 * I2]
    value = solve(cp.Minimize(cp.sum_squares(a - np.diag([2.0, 0.2]))), constraints)
    assert value == pytest.approx(1, abs=1e-3)


def test_outer_product_above_a_matrix():
    x = cp.Variable(2)
    value = solve(cp.Minimize(cp.sum_squares(x)), [cp.outer(x, x) + I2 >> S])
    assert value == pytest.approx(np.linalg.eigvalsh(S)[1] - 1, abs=1e-4)


def test_batch_of_products():
    x = cp.Variable((2, 2, 2))
    above = cp.PSD(cp.swapaxes(x, 1, 2) @ x - np.array([S, I2]))
    value = solve(cp.Minimize(cp.sum_squares(x)), [above])
    assert value == pytest.approx(np.trace(S) + 2, abs=1e-3)


def test_parameter_in_a_matrix_product():
    x, weight = cp.Variable((2, 2)), cp.Parameter(value=1.0)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x)), [weight * (x.T @ x) >> S])
    for weight.value in (1.0, 4.0):
        assert problem.solve(method="dc") == pytest.approx(np.trace(S) / weight.value, abs=1e-4)


def test_second_order_cone_with_dc_arguments():
    x = cp.Variable(2, nonneg=True)
    cone = cp.SOC(x[0] * x[1], cp.hstack([3, cp.square(x[0] - x[1]) + 4]))
    assert solve(cp.Minimize(cp.sum(x)), [cone]) == pytest.approx(2 * 5**0.5, abs=1e-4)


def test_exponential_cone_with_dc_arguments_has_two_spellings():
    x, t = cp.Variable(2, nonneg=True), cp.Variable()
    product = x[0] * x[1]
    with pytest.raises(ValueError, match="affine"):
        cp.ExpCone(2, 1, product)
    for constraints in ([2 + cp.rel_entr(1, product) <= 0], [cp.ExpCone(2, 1, t), t == product]):
        assert solve(cp.Minimize(cp.sum(x)), constraints) == pytest.approx(2 * np.e, abs=1e-4)


def test_orthogonality_gives_the_smallest_eigenvalues():
    x, cost = cp.Variable((3, 2)), TARGET + TARGET.T
    value = solve(cp.Minimize(cp.trace(x.T @ cost @ x)), [x.T @ x == I2])
    assert value == pytest.approx(np.linalg.eigvalsh(cost)[:2].sum(), abs=1e-4)


def test_projection_matrix_gives_the_largest_eigenvalue():
    p, gain = cp.Variable((3, 3), symmetric=True), TARGET + TARGET.T
    value = solve(cp.Maximize(cp.trace(gain @ p)), [p @ p == p, cp.trace(p) == 1])
    assert value == pytest.approx(np.linalg.eigvalsh(gain)[-1], abs=1e-4)


def test_unitary_matrix_gives_the_nuclear_norm():
    z, target = cp.Variable((2, 2), complex=True), TARGET[:2, :2] + 1j * TARGET[1:, 1:]
    value = solve(cp.Maximize(cp.real(cp.trace(target.conj().T @ z))), [z.H @ z == I2])
    assert value == pytest.approx(np.linalg.norm(target, "nuc"), abs=1e-4)


@pytest.mark.parametrize("axis", [0, 1])
def test_the_dual_of_a_complex_second_order_cone_is_complex(axis):
    targets = np.array([[3j, 4], [6, -8j], [0, 5j]])
    targets = targets if axis else targets.T
    x, t = cp.Variable(targets.shape, complex=True), cp.Variable(3)
    cone = cp.SOC(t, x, axis=axis)
    dc.solve(cp.Problem(cp.Minimize(cp.sum_squares(x - targets) + cp.sum(t) / 2), [cone]))
    directions = targets / np.linalg.norm(targets, axis=axis, keepdims=True)
    assert cone.dual_value[0] == pytest.approx(0.5, abs=1e-4)
    assert cone.dual_value[1] == pytest.approx(-directions / 2, abs=1e-4)
