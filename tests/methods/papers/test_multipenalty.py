"""Dolgopolik's multidimensional penalty: his tables, his rules for gamma and his suggestions."""

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from benchmarks.papers.models import multipenalty_example
from tests.methods.papers.problems import (
    as_published,
    double_well,
    keep_out,
    path,
    penalties,
    variable,
    well_step,
)


def all_penalties(result):
    return [step.penalties for step in result.history]


def example_5_3(start, **options):
    problem = multipenalty_example(3)
    (x,) = problem.variables()
    x.value = np.array(start, dtype=float)
    result = as_published(problem, "multipenalty", **options)
    return path(result, x), all_penalties(result)


def test_table_1_row_for_row():
    problem = multipenalty_example(1)
    result, (x,) = as_published(problem, "multipenalty"), problem.variables()
    # Either sign of x[1] is optimal. The table's first step took the subgradient 0 there.
    iterates = abs(path(result, x))
    table = [[1.975, 0], [1.725, 0.275], [1.475, 0.525], [1.225, 0.775], [1, 1]]
    assert_allclose(iterates, table, atol=1e-4)
    objectives = [step.objective for step in result.history]
    assert_allclose(objectives, [0.0125, 3.025, 11.025, 24.025, 40], atol=1e-3)
    violations = [step.violation for step in result.history]
    assert_allclose(violations, [1.975, 1.45, 0.95, 0.45, 0], atol=1e-4)
    assert_allclose(penalties(result), [1, 11, 21, 31, 41])


def test_example_5_2_raises_one_penalty():
    problem = multipenalty_example(2)
    (x,) = problem.variables()
    result = as_published(problem, "multipenalty", relax_convex=True)
    assert_allclose(x.value, [0, 1], atol=1e-6)
    assert_allclose(result.history[-1].penalties, [1, 1, 11, 1], atol=1e-5)


@pytest.mark.parametrize("relax_convex", [True, False])
def test_example_5_3_ends_at_its_solution(relax_convex):
    iterates, used = example_5_3([-3, 1, 1], relax_convex=relax_convex)
    assert_allclose(iterates[-1], [1, 2, 0], atol=1e-6)
    assert np.isinf(used[-1]).tolist() == [not relax_convex] * 2 + [False, not relax_convex]


def test_table_5_from_its_first_row():
    """The first subproblem has many solutions, and the later ones have one."""
    first = [1, 10.6863, 1, 3.4851]
    iterates, used = example_5_3([-3, 10, -3.1833], weights=first, relax_convex=True)
    table = [[-1, 0, 0], [0.184, 0.3329, 0], [0.848, 1.4987, -0.152], [1, 1.9885, 0], [1, 2, 0]]
    assert_allclose(iterates, table, atol=1e-3)
    raised = [
        [1, 10.6863, 8.0711, 10.5561],
        [1, 10.6863, 14.5869, 18.1419],
        [1, 16.3619, 22.8202, 18.1419],
        [1, 16.3619, 22.9357, 18.1419],
    ]
    assert_allclose(used, [first, *raised], rtol=1e-3)


def test_table_7_as_eta_holds_the_penalties_while_infeasibility_falls():
    fixed = [1, 10.6863, 8.0711, 10.5561]
    iterates, used = example_5_3([-3, 1, 1], weights=fixed, relax_convex=True, eta=0.1)
    table = [[-1.816, 3.597, 0], [-0.632, 0.6985, 0], [0.552, 0.6038, 0], [1, 1.8996, 0], [1, 2, 0]]
    assert_allclose(iterates, table, atol=1e-3)
    assert_allclose(used, [fixed] * 5)


def test_eta_lets_the_penalties_grow_once_infeasibility_stops_falling():
    result = as_published(keep_out(0.1)[0], "multipenalty", eta=0.1)
    assert_allclose(penalties(result), [1, 1, 11])


@pytest.mark.parametrize("test", ["violation", "merit", "either", "both"])
def test_each_test_of_eta_holds_the_penalties_exactly_when_its_inequalities_do(test):
    start, eta = np.array([-6.0, 1, 1]), 0.2
    options = {"weights": [1, 3, 2, 2], "kappa": 2, "relax_convex": True}
    iterates, used = example_5_3(start, eta=eta, eta_test=test, **options)
    x, y, z = np.vstack([start, iterates]).T
    psi = np.maximum([-y, -z, abs(x**2 + 1 - y), abs(x - z - 1)], 0).T
    gains = -np.diff(x) - (used * np.diff(psi, axis=0)).sum(axis=1)
    violation = psi[1:].sum(axis=1) < (1 - eta) * psi[:-1].sum(axis=1)
    merit = gains >= (1 - eta) * np.append(np.inf, gains[:-1])
    holds = {"violation": violation, "merit": merit}
    holds |= {"either": violation | merit, "both": violation & merit}
    is_infeasible = psi[1:-1].sum(axis=1) > 1e-5
    was_held = ~np.diff(used, axis=0).any(axis=1)
    assert (violation != merit)[:-1][is_infeasible].any()
    assert_array_equal(was_held[is_infeasible], holds[test][:-1][is_infeasible])
    assert_allclose(iterates[-1], [1, 2, 0], atol=1e-5)


def test_a_standstill_is_no_progress_in_the_penalised_objective():
    result = as_published(
        keep_out(0.1)[0], "multipenalty", eta=0.1, eta_test="merit", kappa=1e-9, max_iter=5
    )
    assert (np.diff(penalties(result)) > 0).all()


@pytest.mark.parametrize(
    ("options", "after_a_large_violation", "after_a_small_one"),
    [
        ({}, 11, 2.4),
        ({"gamma": "constant"}, 6, 2.4),
        ({"gamma": "normalised"}, 11, 11.9),
        ({"kappa": 4}, 5, 2.1),
        ({"delta": 0.01}, 11, 11.9),
        ({"tau_max": 2.2}, 2.2, 2.2),
    ],
)
def test_the_rules_for_gamma(options, after_a_large_violation, after_a_small_one):
    """A penalty of 1 leaves a violation of 0.5, and one of 1.9 leaves 0.05."""
    for tau, expected in ((1, after_a_large_violation), (1.9, after_a_small_one)):
        result = as_published(keep_out()[0], "multipenalty", tau=tau, **options)
        assert_allclose(penalties(result), [tau, expected], atol=1e-5)


def test_each_row_of_a_constraint_has_its_own_penalty():
    x = variable([3, 3, 3])
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x)), [cp.abs(x) >= [3.5, 4.5, 0.1]])
    result = as_published(problem, "multipenalty")
    # The violations are (3, 4, 0), of length 5.
    assert_allclose(result.history[1].penalties, [7, 9, 1], atol=1e-5)


def test_the_run_ends_when_the_violated_rows_are_at_tau_max():
    result = as_published(keep_out(0.1)[0], "multipenalty", tau_max=1.5)
    assert_allclose(penalties(result), [1, 1.5, 1.5])
    assert result.status == "infeasible_inaccurate"


def test_a_boosted_step_is_doubled_while_it_gains():
    problem, x = double_well(0.1)
    iterates = path(as_published(problem, "multipenalty", line_search=2), x)
    assert iterates[0] == pytest.approx(0.1 + 2 * (well_step(0.1) - 0.1), abs=1e-3)
    assert problem.value == pytest.approx(-0.25, abs=1e-6)


def test_an_inertial_step_linearises_further_along():
    problem, x = double_well(0.1)
    iterates = path(as_published(problem, "multipenalty", inertia=0.5), x)
    first = well_step(0.1)
    assert_allclose(iterates[:2], [first, well_step(first + 0.5 * (first - 0.1))], atol=1e-4)
    assert problem.value == pytest.approx(-0.25, abs=1e-6)
