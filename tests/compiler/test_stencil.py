"""A program that is refreshed for new Parameters equals one that is compiled anew."""

import cvxpy as cp
import numpy as np
import pytest

import dccp_ext as dc
from dccp_ext.compiler.compile import compile_program
from dccp_ext.compiler.lowering.problem import lower_problem

SPREAD = np.random.default_rng(1).normal(size=(3, 3))
IN_PLACE = {
    "first state": lambda x, p: (cp.prod(x), [x[:2] == p[:2], cp.sum(x) <= cp.sum(p)]),
    "reference": lambda x, p: (cp.sum_squares(x - p), [cp.norm(SPREAD @ (x + 2 * p)) >= 1]),
    "bounds": lambda x, p: (cp.sum(cp.exp(x)), [x >= p, x <= np.inf, x[0] <= cp.exp(p[0])]),
    "prices": lambda x, p: (p @ x + cp.norm(x), [cp.diag(p) @ SPREAD @ (x + 1) <= x]),
    "weights": lambda x, p: (cp.exp(p) @ cp.nlp.sin(x), [cp.multiply(p, x) ** 2 >= 1]),
    "repeated sum": lambda x, p: (cp.norm(np.ones((90, 1)) @ (p @ x)[None] - 1, 3), []),
}
REWRITTEN = {
    "collected": lambda x, p: (cp.sum_squares(x - p) - x[0] * x[1], []),
    "parallel": lambda x, p: ((x - p) @ x, []),
    "merged": lambda x, p: (cp.sum(cp.exp(x - p)), [cp.exp(x - p) >= 1]),
    "folded": lambda x, p: (cp.sum(cp.maximum(cp.hstack([x, p]), 2.5)), []),
    "nested": lambda x, p: (cp.norm(cp.multiply(p, x - p)), []),
    "signs": lambda x, p: (p @ cp.exp(x), []),
    "idle": lambda x, p: (cp.sum(cp.maximum(x - p, -x, np.array([0, 0, -np.inf]))), []),
}
VALUES = [[1, 1, 1], [0.5, 2, 1], [-1, 3, 0.1], [4, -2, 7], [2, 1, 3], [0, 0, 1], [3, 3, -3]]


def refreshed(model, values):
    """How often the graph was rebuilt."""
    x, p = cp.Variable(3), cp.Parameter(3, value=values[0])
    cost, constraints = model(x, p)
    lowered, compiled = lower_problem(cp.Problem(cp.Minimize(cost), constraints)), None
    for p.value in values:
        with np.errstate(all="ignore"):
            compiled = compile_program(lowered, earlier=compiled)
            ours, anew = compiled.program, compile_program(lowered).program
        expected = anew.matrix.toarray()
        np.testing.assert_allclose(ours.matrix.toarray(), expected, atol=1e-13)
        by_levels = np.vstack([level.matrix.toarray() for level in ours.levels])
        np.testing.assert_allclose(by_levels, expected, atol=1e-13)
        np.testing.assert_allclose(ours.box.lower, anew.box.lower)
        assert (ours.facts.is_convex == anew.facts.is_convex).all()
        assert (ours.constraints.is_implied == anew.constraints.is_implied).all()
    return compiled.passes


@pytest.mark.parametrize("name", IN_PLACE)
def test_entries_that_no_rewrite_reads_are_written_in_place(name):
    assert refreshed(IN_PLACE[name], VALUES[:5]) == 2


@pytest.mark.parametrize("name", [*IN_PLACE, *REWRITTEN])
@pytest.mark.parametrize("first", [0, 4])
def test_any_model_is_right_through_zeros_and_ties(name, first):
    assert refreshed((IN_PLACE | REWRITTEN)[name], VALUES[first:] + VALUES[:first]) >= 2


def test_a_limit_may_become_infinite_and_finite_again():
    limits = [[1, 2, 3], [2, 3, 4], [-np.inf, 0, 1], [5, 5, 5]]
    assert refreshed(IN_PLACE["bounds"], limits) == 3


def test_bad_data_is_still_refused_and_then_forgotten():
    x, p = cp.Variable(2, value=[1.0, 1.0]), cp.Parameter(2)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - p)), [cp.norm(x) >= 10])
    for p.value in ([1, 0], [0, 2], [3, 0]):
        dc.solve(problem)
    p.value = [np.inf, 0]
    with pytest.raises(ValueError, match="NaN or infinite"):
        dc.solve(problem)
    p.value = [3, 4]
    assert dc.solve(problem).value == pytest.approx(25)
