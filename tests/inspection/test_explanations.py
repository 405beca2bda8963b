"""`explain` says what is solved, and names it as users write it."""

import cvxpy as cp
import numpy as np
import pytest

import dccp_ext as dc
from dccp_ext.rules.wording import short

x, y, p = cp.Variable(name="x"), cp.Variable(name="y"), cp.Variable((2, 2), name="p")


@pytest.mark.parametrize(
    ("cost", "constraints"),
    [
        (2 * x**2 - x**2, []),
        (x * x, []),
        (x**2 + x * y + y**2, []),
        (2 * cp.exp(x) - cp.exp(x) - x, []),
        (cp.Parameter(value=2.0) * x**2 - x**2, []),
        (cp.square(cp.exp(x) - 1), [x >= 0]),
        (x, [2 * x**2 <= x**2 + 1]),
    ],
)
def test_what_is_solved_as_convex_is_not_called_linearised(cost, constraints):
    problem = cp.Problem(cp.Minimize(cost), constraints)
    text = dc.explain(problem)
    assert "convex once compiled, kept" in text and "linearised" not in text
    assert dc.solve(problem).bound is not None


def test_like_terms_are_shown_together():
    assert dc.explain(cp.exp(x) + cp.abs(y) - 2 * cp.exp(x)).splitlines()[1:3] == [
        "  exp(x) + -(2.0 * exp(x))  [DC: concave once compiled, linearised]",
        "  abs(y)  [CONVEX: kept]",
    ]
    assert "like terms collected" in dc.explain(x**2 - y**2 + 3 * x * y + cp.exp(x))


def test_a_convex_atom_with_no_conic_form_is_not_called_kept():
    text = dc.explain(cp.Minimize(dc.gammaln(x)))
    assert "CONVEX: smooth, bounded by" in text and "kept" not in text


def test_without_a_parameters_value_it_goes_by_the_form():
    assert "linearised" in dc.explain(cp.Parameter(nonneg=True) * x**2 - x**2)


@pytest.mark.parametrize(
    ("expression", "name"),
    [
        (cp.sum(p), "sum(p)"),
        (cp.max(p, axis=1, keepdims=True), "max(p, axis=1, keepdims=True)"),
        (cp.norm(p, 2, axis=0), "pnorm(p, 2, axis=0)"),
        (cp.sum_squares(2 * p + x), "sum_squares(2.0 * p + x)"),
        (cp.trace(cp.psd_wrap(p)), "trace(p)"),
        (cp.hstack([p, p]), "hstack([p, p])"),
        ((p + p.T)[0, 1] / (x * y), "(p + p.T)[0, 1] / (x * y)"),
        (dc.interp(x, np.arange(9), np.ones(9)), "interp(x, 9 knots)"),
    ],
)
def test_names_are_what_a_user_would_type(expression, name):
    assert short(expression) == name
