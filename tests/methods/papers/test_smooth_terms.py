"""Lu's two variants, against his steps written out for problems where they have a closed form."""

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import dccp_ext as dc
from benchmarks.papers.models import scad_regression, sparse_signal
from tests.methods.papers.problems import as_published, keep_out, path, variable

FEATURES, RESPONSES, TRUTH = sparse_signal(samples=20, size=30, nonzeros=3, seed=1)
LAM, A = 0.1, 3.7


def gradient(x):
    return FEATURES.T @ (FEATURES @ x - RESPONSES)


def scad_objective(x):
    size = np.minimum(abs(x), A * LAM)
    penalty = LAM * size - np.maximum(size - LAM, 0) ** 2 / (2 * (A - 1))
    return np.square(FEATURES @ x - RESPONSES).sum() / 2 + penalty.sum()


def scad_step(x, constant):
    concave_slope = np.sign(x) * np.clip((abs(x) - LAM) / (A - 1), 0, LAM)
    target = x - (gradient(x) - concave_slope) / constant
    return np.sign(target) * np.maximum(abs(target) - LAM / constant, 0)


def local_path(steps, window, decrease, growth=2, limits=(0, np.inf)):
    iterates, constant = [np.zeros(TRUTH.size)], np.clip(1.0, *limits)
    while len(iterates) <= steps:
        now, highest = iterates[-1], max(map(scad_objective, iterates[-window - 1 :]))
        move = scad_step(now, constant) - now
        if scad_objective(now + move) > highest - decrease / 2 * move @ move:
            constant *= growth
        else:
            iterates.append(now + move)
            constant = move @ (gradient(now + move) - gradient(now)) / (move @ move)
            constant = np.clip(constant, *limits)
    return np.array(iterates[1:])


def test_a_global_constant_gives_proximal_gradient_steps():
    problem, x = scad_regression(FEATURES, RESPONSES, LAM)
    iterates = [x.value, *path(as_published(problem, "scp", max_iter=10), x)]
    constant = np.linalg.norm(FEATURES, 2) ** 2
    assert_allclose(iterates[1:], [scad_step(now, constant) for now in iterates[:-1]], atol=1e-3)


@pytest.mark.parametrize("window", [0, 4])
def test_local_constants_follow_barzilai_and_borwein(window):
    problem, x = scad_regression(FEATURES, RESPONSES, LAM)
    result = as_published(problem, "scp", lipschitz="local", window=window, max_iter=9)
    assert_allclose(path(result, x), local_path(9, window, 1e-4), atol=1e-3)


@pytest.mark.parametrize(("growth", "limits"), [(5, (1e-8, 0.3)), (2, (1.5, 2))])
def test_local_constants_grow_by_the_factor_from_within_the_limits(growth, limits):
    problem, x = scad_regression(FEATURES, RESPONSES, LAM)
    options = {"growth": growth, "lipschitz_min": limits[0], "lipschitz_max": limits[1]}
    result = as_published(problem, "scp", lipschitz="local", window=0, max_iter=6, **options)
    assert_allclose(path(result, x), local_path(6, 0, 1e-4, growth, limits), atol=1e-3)
    assert abs(path(result, x) - local_path(6, 0, 1e-4)).max() > 0.01


def test_both_variants_find_the_oracle_fit_and_local_constants_sooner():
    iterations, oracle = {}, np.zeros(TRUTH.size)
    oracle[:3] = np.linalg.lstsq(FEATURES[:, :3], RESPONSES)[0]
    for lipschitz in ("global", "local"):
        problem, x = scad_regression(FEATURES, RESPONSES, LAM)
        iterations[lipschitz] = as_published(problem, "scp", lipschitz=lipschitz).iterations
        assert_allclose(x.value, oracle, atol=1e-3)
    assert 2 * iterations["local"] < iterations["global"]


def valley():
    x, curvatures = variable([3, 2, 1]), np.array([1, 10, 100])
    bowl = dc.smooth(lambda t: curvatures @ t**2 / 2, lambda t: curvatures * t, x, lipschitz=100)
    return cp.Problem(cp.Minimize(bowl))


@pytest.mark.parametrize(("window", "rises"), [(0, False), (4, True)])
def test_only_a_window_lets_the_objective_rise(window, rises):
    result = as_published(valley(), "scp", lipschitz="local", window=window)
    assert (np.diff([step.objective for step in result.history]).max() > 1e-6) == rises
    assert result.value == pytest.approx(0, abs=1e-7)


def parabola(x, curvature, lipschitz=None):
    return dc.smooth(lambda t: curvature * t**2 / 2, lambda t: curvature * t, x, lipschitz)


def test_a_smooth_constraint_becomes_a_ball():
    x = variable(0)
    problem = cp.Problem(cp.Maximize(x), [parabola(x, 2, lipschitz=8) <= 1])
    iterates = path(as_published(problem, "scp"), x)
    # The roots of 4 x^2 = 1, and then of 1/4 + (x - 1/2) + 4 (x - 1/2)^2 = 1.
    assert_allclose(iterates[:2], [0.5, (3 + np.sqrt(13)) / 8], atol=1e-6)
    assert x.value == pytest.approx(1, abs=1e-4)


def test_only_a_violated_constraint_backtracks():
    x, y = variable(0), variable(0)
    problem = cp.Problem(cp.Maximize(x + y), [parabola(x, 6) <= 1, parabola(y, 0.5) <= 1])
    first = as_published(problem, "scp", lipschitz="local").history[0].point
    # From 0 a constant l allows sqrt(2 / l). The first doubles from 1 to 8; the second stays.
    assert_allclose([first[x], first[y]], [0.5, np.sqrt(2)], atol=1e-6)
    assert_allclose([x.value, y.value], [np.sqrt(1 / 3), 2], atol=1e-5)


@pytest.mark.parametrize(("growth", "constant"), [(3, 9), (1.01, 10 * 1.01**30)])
def test_a_violated_constraint_backtracks_by_the_factor_and_faster_at_last(growth, constant):
    x = variable(0)
    problem = cp.Problem(cp.Maximize(x), [parabola(x, 6) <= 1])
    result = as_published(problem, "scp", lipschitz="local", growth=growth, max_iter=1)
    assert path(result, x)[0] == pytest.approx(np.sqrt(2 / constant), abs=1e-6)


@pytest.mark.parametrize(("decrease", "first_step"), [(1e-4, -0.9), (0.5, 0.05)])
def test_a_step_must_lower_the_objective_by_enough(decrease, first_step):
    x = variable(1)
    problem = cp.Problem(cp.Minimize(parabola(x, 1.9)))
    result = as_published(problem, "scp", lipschitz="local", decrease=decrease)
    assert path(result, x)[0] == pytest.approx(first_step, abs=1e-6)


def test_a_variable_outside_the_smooth_terms_is_damped():
    x, y = variable(0), variable(0)
    problem = cp.Problem(cp.Minimize(parabola(x, 0.5) + 0.1 * y), [y >= -100])
    result = as_published(problem, "scp", lipschitz="local", decrease=0.01, max_iter=1)
    # A step to the bound would gain 10, where 50 is due.
    assert path(result, y)[0] == pytest.approx(-0.1 / 0.01, abs=1e-3)


def test_without_smooth_terms_the_variants_agree():
    problem, x = keep_out()
    assert_allclose(path(as_published(problem, "scp", lipschitz="local"), x), [1], atol=1e-6)
