"""Bounds on models with integer variables, against enumeration."""

import itertools
import sys

import cvxpy as cp
import numpy as np
import pytest

import dccp_ext as dc
from tests.certify.test_bounds import assert_proved

POINTS = np.array(list(itertools.product(range(-3, 4), repeat=2)))


@pytest.mark.parametrize("sign", [1, -1])
def test_a_convex_relaxation_gives_a_bound_without_scip(sign, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyscipopt", None)
    k = cp.Variable(2, integer=True, bounds=[-3, 3])
    cost = cp.exp(k[0] - k[1]) + cp.sum_squares(k - np.array([1.4, -0.7]))
    values = np.exp(POINTS @ [1, -1]) + np.square(POINTS - [1.4, -0.7]).sum(axis=1)
    result = dc.solve(cp.Problem(cp.Minimize(cost) if sign > 0 else cp.Maximize(-cost)))
    assert_proved(result, sign * values.min())
    assert "convex" in result.bound_reason


def test_a_nonconvex_relaxation_gives_a_bound_only_with_certify():
    k, x = cp.Variable(2, integer=True, bounds=[-3, 3]), cp.Variable(bounds=[-1, 2])
    problem = cp.Problem(cp.Minimize(x * cp.nlp.sin(k[0] * k[1]) + cp.exp(k[0] / 3) - k[1] / 9))
    waves = np.sin(POINTS.prod(axis=1))
    values = np.minimum(-waves, 2 * waves) + np.exp(POINTS[:, 0] / 3) - POINTS[:, 1] / 9
    assert dc.solve(problem).bound is None
    assert_proved(dc.solve(problem, certify=True), values.min())
