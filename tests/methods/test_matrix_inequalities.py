"""Nonconvex matrix inequalities as textbooks type them, judged without any matrix inequality."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import linalg, optimize

import dccp_ext as dc
from benchmarks.control_models import DESIGNS, Plant, quadratic_cost, random_plant, stabilise


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("states", [3, 6])
@pytest.mark.parametrize("name", ["stabilise", "quadratic_cost", "discrete_cost"])
def test_a_design_achieves_its_value_and_the_best_of_a_search_over_gains(name, states, seed):
    design = DESIGNS[name]
    plant = random_plant(states, seed, design.is_discrete)
    K = cp.Variable(plant.known_gain.shape)
    result = dc.solve(design.model(plant, K))
    assert result.status == "optimal"
    assert plant.instability(K.value) < 0
    achieved = design.true_cost(plant, K.value)
    assert achieved == pytest.approx(result.value, rel=1e-3)
    assert achieved <= design.reference(plant) * (1 + 1e-3)


def test_the_peak_gain_of_a_chain_of_masses_is_what_a_frequency_sweep_finds():
    springs, design = np.array([[2, -1, 0], [-1, 2, -1], [0, -1, 1]]), DESIGNS["peak_gain"]
    A = np.block([[np.zeros((3, 3)), np.eye(3)], [-springs, 0.1 * np.eye(3)]])
    dampers = np.array([[0, -1.0, 0], [0, 0, -1]])
    plant, K = Plant(A, np.eye(6)[:, [3, 5]], np.eye(6)[[0, 3, 5]], dampers), cp.Variable((2, 3))
    result = dc.solve(design.model(plant, K))
    assert result.status == "optimal"
    assert design.true_cost(plant, K.value) == pytest.approx(result.value, rel=1e-3)
    assert result.value <= 5.5652  # By design.reference(plant), which takes seconds.


def test_with_every_state_measured_the_gain_is_riccatis():
    A, B = np.array([[0, 1, 0], [0, 0, 1], [1, -2, 0.5]]), np.array([[0], [0], [1.0]])
    P, K = linalg.solve_continuous_are(A, B, np.eye(3), np.eye(1)), cp.Variable((1, 3))
    result = dc.solve(quadratic_cost(Plant(A, B, np.eye(3), -B.T @ P), K))
    assert (result.status, result.value) == ("optimal", pytest.approx(np.trace(P), rel=1e-5))
    assert K.value == pytest.approx(-B.T @ P, abs=1e-3)


HOPELESS = {
    "an unstable mode has no input": ([[0.5, 0], [1, -1]], [[0], [1]], [[1, 1]]),
    "an unstable mode is not seen": ([[0.5, 1], [0, -1]], [[1], [1]], [[0, 1]]),
    "no gain changes a positive trace": ([[0, 1], [-1, 0.4]], [[0], [1]], [[1, 0]]),
}


@pytest.mark.parametrize("model", [stabilise, quadratic_cost])
@pytest.mark.parametrize("name", HOPELESS)
def test_a_plant_that_no_gain_stabilises_ends_infeasible(name, model):
    plant = Plant(*map(np.array, HOPELESS[name]), known_gain=None)
    assert dc.solve(model(plant, cp.Variable((1, 1)))).status.startswith("infeasible")


@pytest.mark.parametrize("is_discrete", [False, True])
def test_the_dual_of_a_lyapunov_inequality_is_the_gramian(is_discrete):
    plant = random_plant(4, 0, is_discrete)
    problem = quadratic_cost(plant, K := cp.Variable(plant.known_gain.shape))
    dc.solve(problem)
    if is_discrete:
        gramian = linalg.solve_discrete_lyapunov(plant.closed(K.value), np.eye(4))
    else:
        gramian = linalg.solve_continuous_lyapunov(plant.closed(K.value), -np.eye(4))
    assert problem.constraints[0].dual_value == pytest.approx(gramian, rel=1e-3, abs=1e-4)


@pytest.mark.parametrize("is_complex", [False, True])
def test_a_matrix_dual_is_what_cvxpy_gives_for_the_same_linear_inequality(is_complex):
    """At the answer t = 2, so the bilinear inequality is the linear one."""
    real, imaginary = np.random.default_rng(0).normal(size=(2, 3, 3))
    half = real + 1j * imaginary if is_complex else real
    X = cp.Variable((3, 3), **{"hermitian" if is_complex else "symmetric": True})
    t, floor = cp.Variable(bounds=[1, 2]), half @ half.conj().T + np.eye(3)
    cost = cp.Minimize(cp.sum_squares(X))
    linear, bilinear = 2 * X >> floor, t * X >> floor
    cp.Problem(cost, [linear]).solve(cp.CLARABEL)
    assert dc.solve(cp.Problem(cost, [bilinear])).status == "optimal"
    assert bilinear.dual_value == pytest.approx(linear.dual_value, abs=1e-3)


def test_a_covariance_with_known_signs_has_the_greatest_likelihood():
    """Each sample has its own matrix_frac of the one matrix."""
    order, count = 6, 12
    lag = abs(np.subtract.outer(np.arange(order), np.arange(order)))
    truth = np.select([lag == 0, lag == 2, lag == 5], [1.0, -0.15, 0.35])
    samples = np.random.default_rng(0).normal(size=(count, order)) @ np.linalg.cholesky(truth).T
    covariance, misfit = cp.Variable((order, order), value=np.eye(order)), cp.Variable(value=1.0)
    constraints = [
        sum(cp.matrix_frac(sample, covariance) for sample in samples) / count <= misfit,
        covariance[truth > 0] >= 0,
        covariance[truth < 0] <= 0,
        covariance[truth == 0] == 0,
    ]
    result = dc.solve(cp.Problem(cp.Minimize(cp.log_det(covariance) + misfit), constraints))
    rows, columns = np.nonzero(np.triu(truth))

    def cost(sizes):
        matrix = np.zeros((order, order))
        matrix[rows, columns] = matrix[columns, rows] = np.sign(truth[rows, columns]) * sizes
        if np.linalg.eigvalsh(matrix)[0] <= 0:
            return 1e3
        fit = np.trace(samples @ np.linalg.solve(matrix, samples.T)) / count
        return np.linalg.slogdet(matrix)[1] + fit

    start, signs = 1.0 * (rows == columns), [(0, None)] * rows.size
    expected = optimize.minimize(cost, start, method="SLSQP", bounds=signs, tol=1e-12).fun
    assert (result.status, result.value) == ("optimal", pytest.approx(expected, rel=1e-5))


def test_the_least_gain_for_a_decay_rate_with_an_unbounded_lyapunov_matrix():
    """The poles sum to 0.4 + k[1] and multiply to 1 - k[0], so the rate needs k[1] = -1."""
    A, B = np.array([[0, 1], [-1, 0.4]]), np.array([[0], [1.0]])
    K, rate = cp.Variable((1, 2), value=np.zeros((1, 2))), cp.Variable(value=1.0)
    P, closed = cp.Variable((2, 2), value=np.eye(2)), A + B @ K
    constraints = [P >> np.eye(2), closed.T @ P + P @ closed + 2 * rate * P << 0, rate >= 0.3]
    result = dc.solve(cp.Problem(cp.Minimize(cp.norm(K, 1)), constraints))
    assert (result.status, result.value) == ("optimal", pytest.approx(1, rel=1e-4))
    assert np.linalg.eigvals(closed.value).real == pytest.approx([-0.3, -0.3], abs=1e-4)
