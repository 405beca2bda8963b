"""Small versions of the applied benchmarks, from their own starts."""

import json
from dataclasses import asdict

import cvxpy as cp
import numpy as np
import pytest
from scipy import optimize

import dccp_ext as dc
from benchmarks.control_models import Design, Plant, lyapunov_cost
from benchmarks.field import design, estimation, geometry, grids, power, suite, trajectories
from benchmarks.measure import measure_here
from tests.support import violation

ACCURACY = 1e-5
BY_IPOPT = [
    # cvxpy's solve(nlp=True, solver="IPOPT", tol=1e-10, bound_relax_factor=0.0).
    (power.power_flow, 14, 8373.870067),
    (power.power_flow, 60, 30934.23152),
    (geometry.electrons, 24, 223.3470741),
    (geometry.cam_shape, 100, 4.284147120),
    (geometry.low_rank_cut, 20, 48.81974284),
    (trajectories.rocket, 50, 12.81710681),
    (trajectories.steering, 50, 0.5546687649),
    (trajectories.robot_arm, 50, 9.146878503),
    (estimation.nonnegative_factors, 20, 1.784193921),
    (estimation.matrix_completion, 40, 42.08906153),
    (estimation.sensor_network, 60, 3.211985393),
    (estimation.sparse_regression, 200, 0.7078968354),
    (design.risk_budgets, 80, 0.07261175848),
]


def solved(problem):
    result = dc.solve(problem)
    assert result.status == "optimal"
    assert violation(problem) <= 1e-6
    return result.value


@pytest.mark.parametrize(("model", "size", "expected"), BY_IPOPT)
def test_the_value_is_ipopts(model, size, expected):
    assert solved(model(size)) == pytest.approx(expected, rel=ACCURACY)


@pytest.mark.parametrize(
    ("model", "size", "ipopts"),
    [(trajectories.parking, 30, 9.611258312), (estimation.small_network, 40, 0.6450635320)],
)
def test_among_many_minima_the_value_is_no_worse_than_ipopts(model, size, ipopts):
    assert solved(model(size)) <= ipopts * (1 + ACCURACY)


def test_twelve_electrons_form_an_icosahedron():
    near, far = np.sqrt(2 - 2 / 5**0.5), np.sqrt(2 + 2 / 5**0.5)
    assert solved(geometry.electrons(12)) == pytest.approx(30 / near + 30 / far + 3, rel=ACCURACY)


def test_the_largest_small_heptagon_is_regular():
    radius = 1 / (2 * np.cos(np.pi / 14))
    area = 3.5 * radius**2 * np.sin(2 * np.pi / 7)
    assert solved(geometry.small_polygon(7)) == pytest.approx(area, rel=ACCURACY)


def test_the_chain_tends_to_the_catenary():
    """The trapezoidal rule's error is quadratic in the step, so two sizes extrapolate."""
    a = optimize.brentq(lambda a: 2 * a * np.sinh(0.5 / a) - np.sqrt(4**2 - 2**2), 0.05, 1)
    x = np.linspace(0, 1, 100_001)
    stretch = np.cosh((x - 0.5) / a + np.arctanh(2 / 4))
    energy = np.trapezoid((1 + a * (stretch - stretch[0])) * stretch, x)
    coarse, fine = (solved(trajectories.hanging_chain(n)) for n in (200, 400))
    assert (4 * fine - coarse) / 3 == pytest.approx(energy, rel=ACCURACY)


def test_newton_steps_finish_a_scad_regression():
    """The large coefficients are not shrunk, so they are those of least squares on the support."""
    random = np.random.default_rng(0)
    A, x = random.normal(size=(100, 20)) / 10, cp.Variable(20, value=np.zeros(20))
    y = A[:, :4] @ [3, -3, 2, -2] + 0.02 * random.normal(size=100)
    result = dc.solve(cp.Problem(cp.Minimize(cp.sum_squares(A @ x - y) + cp.sum(dc.scad(x, 0.3)))))
    assert x.value == pytest.approx(np.r_[np.linalg.lstsq(A[:, :4], y)[0], np.zeros(16)], abs=1e-5)
    assert any(step.phase == "newton" and step.stationarity <= 1e-5 for step in result.history)


def test_phases_are_retrieved_exactly():
    assert solved(estimation.phase_retrieval(16)) == pytest.approx(0, abs=ACCURACY)


def test_the_leading_subspace_has_the_largest_singular_values():
    problem = estimation.leading_subspace(20)
    (data,) = (each.value for each in problem.objective.expr.constants() if each.shape == (40, 20))
    expected = np.sum(np.linalg.svdvals(data)[:5] ** 2)
    assert solved(problem) == pytest.approx(expected, rel=ACCURACY)


def test_output_feedback_matches_a_search_over_the_gain_alone():
    random = np.random.default_rng(0)
    A, B, C = (random.normal(size=shape) for shape in ((5, 5), (5, 3), (4, 5)))
    A = A / 5**0.5 - (np.linalg.eigvals(A / 5**0.5).real.max() + 0.1) * np.eye(5)
    expected = Design(None, lyapunov_cost).reference(Plant(A, B, C, np.zeros((3, 4))))
    assert solved(design.output_feedback(5)) == pytest.approx(expected, rel=ACCURACY)


def test_a_beam_of_two_antennas_matches_a_search_over_its_direction():
    problem = design.multicast_beam(2)
    (channels,) = (each.value for each in problem.constants() if each.shape == (4, 2))

    def power_needed(angles):
        direction = [np.cos(angles[0]), np.sin(angles[0]) * np.exp(1j * angles[1])]
        return abs(channels @ direction).min() ** -2

    box = [(0, np.pi / 2), (0, 2 * np.pi)]
    expected = optimize.differential_evolution(power_needed, box, tol=1e-9, rng=0).fun
    assert solved(problem) == pytest.approx(expected, rel=ACCURACY)


def test_every_step_of_a_car_controller_is_optimal():
    problem, advance = trajectories.car_controller(30)
    values = []
    for _ in range(12):
        values.append(solved(problem))
        advance()
    assert (values[0], values[-1]) == pytest.approx((42.83703, 42.02813), rel=1e-4)  # By Ipopt.


def test_a_file_of_grids_gives_cases_that_the_benchmark_can_measure(tmp_path):
    arrays = {name: array.tolist() for name, array in asdict(grids.generate(14)).items()}
    (path := tmp_path / "grids.json").write_text(json.dumps({"small": arrays | {"best": 8373.87}}))
    (case,) = suite.grids_in(path)
    run = measure_here(case.build(), {"method": "dc"})
    assert (run.status, run.value) == (cp.OPTIMAL, pytest.approx(case.reference, rel=ACCURACY))
