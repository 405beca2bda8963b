"""Dolgopolik's three patterns for cone constraints."""

from itertools import combinations

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import dccp_ext as dc
from benchmarks.papers import models
from tests.methods.papers.problems import (
    MatrixProblem,
    as_published,
    keep_out,
    path,
    penalties,
    variable,
)


def example_6(**options):
    x = variable(-1)
    problem = cp.Problem(cp.Minimize((x - 0.5) ** 2), [x**2 - x**4 <= 0])
    settings = {"mu": 2, "tau_max": 1024, "kappa": 1e-6} | options
    return path(as_published(problem, "dca_cone", **settings), x)


def test_example_6_leaves_the_local_minimum_under_a_low_penalty():
    iterates = example_6(tau=1)
    assert iterates[0] == pytest.approx(-0.75, abs=1e-4)
    assert iterates[-1] == pytest.approx(0.001, abs=5e-5)


def test_example_6_nears_zero_with_no_threshold_and_a_high_limit():
    assert example_6(tau=1, kappa=0, tau_max=1e12)[-1] == pytest.approx(0, abs=1e-5)


@pytest.mark.parametrize("options", [{"tau": 2}, {"pattern": 1}])
def test_example_6_stays_put_under_an_exact_penalty_or_none(options):
    assert_allclose(example_6(**options), [-1], atol=1e-6)


def test_pattern_1_follows_the_subproblem_written_out():
    model = MatrixProblem()
    result = as_published(model.problem, "dca_cone", pattern=1, max_iter=4)
    assert_allclose(path(result, model.y), model.reference_path([None] * 4), atol=1e-3)


@pytest.mark.parametrize("tau", [0.1, [[0.09, 0.02], [0.02, 0.06]]])
def test_pattern_2_follows_the_subproblem_written_out(tau):
    model, first = MatrixProblem(), np.array(tau) if np.ndim(tau) else tau * np.eye(2)
    result = as_published(model.problem, "dca_cone", tau=tau)
    reference = model.reference_path([first, 2 * first, 4 * first])
    assert_allclose(path(result, model.y)[:3], reference, atol=1e-3)
    assert result.violation <= 1e-6


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, [0.3, 0.6, 1.2, 2.4]),
        ({"mu": 3}, [0.3, 0.9, 2.7]),
        ({"n_min": 2}, [0.3, 0.3, 0.3, 0.6, 1.2, 2.4]),
        ({"tau_max": 1}, [0.3, 0.6, 0.6]),
        ({"kappa": 0.5}, [0.3, 0.6, 1.2, 1.2]),
        ({"pattern": 3}, [0.3, 0.3, 0.6, 0.6, 1.2, 1.2, 2.4]),
    ],
)
def test_when_the_penalty_grows(options, expected):
    problem, x = keep_out()
    result = as_published(problem, "dca_cone", tau=0.3, **options)
    assert_allclose(penalties(result), expected)
    assert_allclose(path(result, x), np.minimum(np.array(expected) / 2, 1), atol=1e-6)


def test_pattern_3_raises_each_penalty_in_proportion_to_its_slack():
    x = variable([3, 3, 3])
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x)), [cp.abs(x) >= [2.5, 1, 0.1]])
    result = as_published(problem, "dca_cone", pattern=3)
    # At a penalty of 1 all three settle at 1/2, with slacks of 2, 1/2 and 0.
    expected = [[1, 1, 1], [1, 1, 1], [2, 1.25, 1]]
    assert_allclose([step.penalties for step in result.history[:3]], expected, atol=1e-6)
    assert_allclose(x.value, [2.5, 1, 0.1], atol=1e-5)


def six_lines(seed):
    """Their projectors in R^3, with the least squared chordal distance as large as can be."""
    starts = np.random.default_rng(seed).uniform(-1, 1, (6, 3, 3))
    lines = [cp.Variable((3, 3), symmetric=True, value=(each + each.T) / 2) for each in starts]
    least = cp.Variable(value=0.0)
    constraints = [cp.sum_squares(a - b) / 2 >= least for a, b in combinations(lines, 2)]
    for each in lines:
        constraints += [each @ each == each, cp.trace(each) == 1]
    return cp.Problem(cp.Maximize(least), constraints)


@pytest.mark.parametrize("form", [33, 34])
def test_either_form_packs_further_when_the_penalty_is_held_back(form):
    """Table 3 at a small size. Three lines in the plane are at best 60 degrees apart."""
    hasty, patient = (
        as_published(
            models.grassmann_packing(3, 2, 1, 0, form), "dca_cone", mu=10, n_min=n_min, tol=1e-2
        )
        for n_min in (0, 30)
    )
    assert max(hasty.violation, patient.violation) <= 1e-5
    assert models.simplex_bound(3, 2, 1) == pytest.approx(np.sqrt(2) * np.sin(np.pi / 3))
    assert hasty.value + 0.01 < patient.value == pytest.approx(np.sqrt(1.5), abs=0.01)


@pytest.mark.parametrize(
    "solve",
    [
        lambda problem: as_published(problem, "dca_cone", pattern=3),
        lambda problem: dc.solve(problem, "dca_cone", max_iter=200),
    ],
    ids=["pattern 3", "polished"],
)
def test_six_lines_reach_the_simplex_bound(solve):
    result = solve(six_lines(seed=0))
    assert result.status == "optimal"
    assert result.value == pytest.approx(0.8, abs=1e-5)


def test_holding_the_penalty_back_finds_deeper_modes():
    operator = models.schroedinger_operator(32)
    problems = {n_min: models.compressed_modes(operator, 5, 0, seed=0) for n_min in (0, 3, 10)}
    values = [
        as_published(problem, "dca_cone", mu=10, n_min=n_min, tol=1e-2, max_iter=30).value
        for n_min, problem in problems.items()
    ]
    assert values[0] > values[1] > values[2] >= np.linalg.eigvalsh(operator)[:5].sum() - 1e-5


def test_a_bilinear_matrix_inequality_gives_a_stabilising_gain():
    dynamics, inputs, outputs = models.stabilisable_plant(states=5, channels=2, seed=0)
    problem, gain = models.output_feedback(dynamics, inputs, outputs)
    assert as_published(problem, "dca_cone").status == "optimal"
    assert np.linalg.eigvals(dynamics + inputs @ gain.value @ outputs).real.max() < 0


@pytest.mark.parametrize(("method", "seed"), [("dca_cone", 1), ("dca_cone", 7), ("penalty_ccp", 0)])
def test_polish_thaws_projectors_that_a_high_penalty_froze(method, seed):
    result = dc.solve(six_lines(seed), method)
    assert (result.status, result.value) == ("optimal", pytest.approx(0.8, abs=1e-5))
