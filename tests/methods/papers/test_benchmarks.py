"""The benchmarks' models mean what they say, and their runner prints a table."""

from itertools import product

import numpy as np
import pytest

from benchmarks.papers import models
from benchmarks.papers.__main__ import main


def test_four_circles_in_a_grid_cover_a_quarter_of_pi():
    centres = np.array(list(product([2.5, 7.5], repeat=2)))
    assert models.coverage(centres) == pytest.approx(25 * np.pi)


def test_a_qcqp_starts_from_a_feasible_point():
    problem = models.random_qcqp(size=20, rows=5, seed=0)
    assert max(np.max(each.violation()) for each in problem.constraints) <= 1e-6


def test_annealing_lays_a_ring_out_with_wires_of_length_one():
    ring = np.column_stack([np.arange(8), np.roll(np.arange(8), 1)])
    assert models.annealed_length(ring, runs=10) == 8


def test_a_clause_excludes_the_one_assignment_that_fails_all_its_literals():
    for row, limit in zip(*models.random_clauses(size=3, count=20, seed=0), strict=True):
        excluded = [x for x in product([False, True], repeat=3) if row @ x > limit]
        assert excluded == [tuple(row > 0)]


def test_the_energy_of_modes_is_the_operators_quadratic_form():
    operator = models.schroedinger_operator(16)
    problem = models.compressed_modes(operator, count=3, sparsity=0.2, seed=0)
    modes = problem.variables()[0].value
    expected = np.trace(modes.T @ operator @ modes) + 0.2 * abs(modes).sum()
    assert problem.objective.value == pytest.approx(expected)


def test_the_shifted_pca_objective_is_the_least_explained_variance():
    matrices, basis = models.perturbed_covariances(size=6, count=3, seed=0), np.eye(6)[:, :2]
    expected = min(np.trace(basis.T @ each @ basis) for each in matrices)
    assert models.multi_matrix_pca(matrices, basis).objective.value == pytest.approx(expected)


def test_the_runner_prints_only_the_named_experiment(capsys):
    main(["output_feedback"])
    printed = capsys.readouterr().out
    assert printed.count("## ") == 1
    assert "| 5 states, 2 x 2 gain: plants stabilised | 100.0% (5 of 5)" in printed


def test_the_runner_refuses_an_unknown_name(capsys):
    with pytest.raises(SystemExit):
        main(["squares"])
    assert "no experiment 'squares'; choose from qcqp" in capsys.readouterr().err
