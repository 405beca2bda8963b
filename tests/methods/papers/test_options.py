"""A bad value for one of the papers' parameters is refused by name."""

from dataclasses import fields

import cvxpy as cp
import numpy as np
import pytest

import dccp_ext as dc
from dccp_ext.driver.options import METHODS, Keywords, Options
from tests.methods.papers.problems import MatrixProblem, keep_out

BAD_VALUES = {
    "tau": [0, -1, np.nan, np.inf, "1", None, True, [1, 2], [[1, 2], [2, 1]], [[1, 1], [0, 1]], []],
    "mu": [0.5, np.inf, None],
    "tau_max": [0.5, np.inf, None],
    "slacks": ["no", 2, np.ones(2)],
    "relax_convex": ["no", None],
    "rho": [-1, None],
    "lipschitz": [2.0, "Local", None],
    "window": [-1, 1.5],
    "decrease": [0],
    "growth": [1, 0.5, np.inf, None],
    "lipschitz_min": [0, np.inf, None],
    "lipschitz_max": [1e-9, np.inf, None],
    "line_search": [1, True, "yes"],
    "weights": [2, [], [1, 1], [0], [np.nan], ["1"], np.array(1.0), {cp.Variable() >= 0: 1}],
    "cutting_planes": [0, True, 2.5, "all", np.ones(2)],
    "tie_break": ["first", None],
    "pattern": [0, 4, True, 2.0, "2"],
    "kappa": [-1, None],
    "n_min": [-1, 0.5],
    "gamma": [10, "normal"],
    "delta": [0],
    "eta": [0, 1],
    "eta_test": ["and", 2, None],
    "inertia": [0, 1, True],
}
PARAMETERS = [
    (method, field.name) for method, kind in METHODS.items() if kind for field in fields(kind)
]


@pytest.mark.parametrize(("method", "name"), PARAMETERS)
def test_a_bad_value_is_refused_by_name(method, name):
    for value in BAD_VALUES[name]:
        with pytest.raises(ValueError, match=rf"\b{name}\b"):
            dc.solve(keep_out()[0], method, **{name: value})


@pytest.mark.parametrize("method", ["penalty_ccp", "dca_cone"])
def test_a_matrix_tau_must_fit_a_matrix_inequality(method):
    with pytest.raises(ValueError, match="tau is 3 x 3, but no matrix inequality is"):
        dc.solve(MatrixProblem().problem, method, tau=np.eye(3))


def test_a_parameter_of_another_method_is_traced_to_it():
    with pytest.raises(TypeError, match=r"no option 'n_min'\. It belongs to 'dca_cone'"):
        dc.solve(keep_out()[0], "scp", n_min=3)


def test_numpy_scalars_are_accepted():
    options = {"pattern": np.int64(2), "n_min": np.int32(1), "tau": np.float32(0.5)}
    result = dc.solve(keep_out()[0], "dca_cone", accelerate=False, **options)
    assert [step.penalty for step in result.history[:3]] == [0.5, 0.5, 1]


def test_the_typed_keywords_are_those_that_solve_takes():
    common = {field.name for field in fields(Options)}
    assert set(Keywords.__annotations__) == common | {name for _, name in PARAMETERS}
