import cvxpy as cp
import numpy as np
import pytest

from benchmarks.optima_models import sharding_choices
from benchmarks.papers.models import random_clauses, satisfiability
from dccp_ext.program.point import Point
from dccp_ext.search.heuristics.choices import choices_at
from tests.search.support import compiled


@pytest.mark.parametrize(
    ("spell", "values"),
    [
        (lambda x: [x**2 == 1], (-1, 1)),
        (lambda x: [cp.abs(x) == 1], (-1, 1)),
        (lambda x: [cp.multiply(x, 1 - x) == 0], (0, 1)),
        (lambda x: [x**2 <= x, x <= x**2], (0, 1)),
        (lambda x: [cp.multiply(x - 1, x - 5) >= 0], (1, 5)),
    ],
)
def test_the_two_values_of_each_spelling_are_found(spell, values):
    x = cp.Variable(3)
    program = compiled(cp.Problem(cp.Minimize(cp.sum_squares(x)), spell(x)))
    with np.errstate(all="ignore"):
        choices = choices_at(Point(program, np.ones(3)))
    assert np.column_stack([choices.low, choices.high]) == pytest.approx(np.tile(values, (3, 1)))


def test_a_sphere_offers_no_choice():
    x = cp.Variable(2)
    program = compiled(cp.Problem(cp.Minimize(x[0]), [cp.sum_squares(x) == 1]))
    assert choices_at(Point(program, np.array([1.0, 0.0]))) is None


def test_swaps_find_the_best_one_of_each_kind():
    problem, best = sharding_choices(seed=1, layers=6, layouts=3)
    assert problem.solve(method="dc") == pytest.approx(best)
    assert problem.status == "optimal"


@pytest.mark.parametrize("seed", range(3))
def test_a_cut_is_as_large_as_by_enumeration(seed):
    weights = np.triu(np.random.default_rng(seed).normal(size=(14, 14)), 1)
    weights += weights.T
    every = 2 * np.indices([2] * 14).reshape(14, -1).T - 1
    signs = cp.Variable(14)
    problem = cp.Problem(cp.Minimize(signs @ weights @ signs), [signs**2 == 1])
    best = ((every @ weights) * every).sum(axis=1).min()
    assert problem.solve(method="dc", best_of=2) == pytest.approx(best, rel=1e-5)


def test_flips_satisfy_the_clauses_that_the_steps_leave_unmet():
    matrix, limits = random_clauses(50, 190, seed=0)
    problem, x = satisfiability(matrix, limits, seed=0)
    problem.solve(method="dc")
    assert problem.status == "optimal"
    assert (matrix @ x.value.round() <= limits).all()
