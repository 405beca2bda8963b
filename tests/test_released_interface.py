"""What releases 0.1 and 0.2 offered, called as a user would. Lines here are added, never cut."""

import copy
import inspect
import pickle

import cvxpy as cp
import matplotlib
import numpy as np
import pytest

import dccp_ext as dc
from dccp_ext import testing
from tests.support import every_method, nearest_outside_disc

# Each function's arguments in order; those with a default are given with it.
FUNCTIONS = {
    (dc, "capped_l1"): ["x", ("lam", 1), ("theta", 1)],
    (dc, "curvature"): ["expr"],
    (dc, "explain"): ["thing"],
    (dc, "is_dc"): ["thing"],
    (dc, "log_penalty"): ["x", ("lam", 1), ("eps", 1)],
    (dc, "lq_penalty"): ["x", ("lam", 1), ("q", 0.5), ("eps", 0)],
    (dc, "mcp"): ["x", ("lam", 1), ("gamma", 3)],
    (dc, "register_rule"): [
        "atom_class",
        *((name, None) for name in ("expansion", "value", "slope", "lipschitz")),
    ],
    (dc, "scad"): ["x", ("lam", 1), ("a", 3.7)],
    (dc, "smooth"): ["f", "grad", "x", ("lipschitz", None)],
    (dc, "solve"): ["problem", ("method", "dc")],
    (dc, "split"): ["expr"],
    (dc, "standard_form"): ["problem"],
    (testing, "check_bounds"): ["expr", ("seed", 0)],
    (testing, "check_curvature"): ["expr", ("seed", 0)],
    (testing, "check_lowering"): ["expr", ("seed", 0)],
    (testing, "check_split"): ["expr", ("seed", 0)],
    (testing, "expressions"): ["atoms", ("depth", 3)],
}
COMMON_OPTIONS = {
    "solver": "CLARABEL",
    "solver_opts": {"max_iter": 100},
    "verbose": False,
    "warm_start": True,
    "max_iter": 500,
    "time_limit": 600,
    "tol": 1e-5,
    "feas_tol": 1e-6,
    "best_of": 2,
    "seed": 1,
    "n_jobs": 1,
    "callback": lambda step: False,
    "accelerate": True,
    "polish": True,
}
# The defaults, then each other documented kind of value.
PAPERS_OPTIONS = {
    "scp": [
        {"slacks": None, "tau": 1.0, "mu": 2.0, "tau_max": 1e6, "rho": 0.0},
        {"lipschitz": "global", "window": 4, "decrease": 1e-4},
        {"lipschitz": "local", "slacks": True},
    ],
    "penalty_ccp": [
        {"tau": 1.0, "mu": 1.5, "tau_max": 1e4, "slacks": True, "line_search": None},
        {"weights": None, "relax_convex": False, "cutting_planes": None, "tie_break": "seeded"},
        {"weights": [2.0], "cutting_planes": "violated", "tie_break": "alternate"},
        {"line_search": 2.0, "relax_convex": True, "cutting_planes": 1},
    ],
    "dca_cone": [
        {"pattern": 2, "tau": 1.0, "mu": 2.0, "tau_max": 1e6, "kappa": 1e-6, "n_min": 0},
        {"pattern": 1},
        {"pattern": 3},
    ],
    "multipenalty": [
        {"tau": 1.0, "weights": None, "tau_max": 1e8, "gamma": "mixed", "kappa": 10.0},
        {"delta": 0.1, "eta": None, "line_search": None, "inertia": None, "relax_convex": False},
        {"gamma": "constant", "inertia": 0.5},
        {"gamma": "normalised", "line_search": 2.0},
    ],
}
RESULT_FIELDS = {
    **dict.fromkeys(("status", "reason", "method", "solver"), str),
    **dict.fromkeys(("value", "violation", "stationarity"), float),
    **dict.fromkeys(("compile_time", "solver_time", "other_time", "total_time"), float),
    **dict.fromkeys(("violated", "history", "starts"), list),
    **dict.fromkeys(("iterations", "restarts"), int),
}
START_FIELDS = {
    "status": str,
    "reason": str,
    "value": float,
    "violation": float,
    "iterations": int,
    "restarts": int,
}
STEP_FIELDS = {
    **dict.fromkeys(("objective", "violation", "stationarity", "penalty"), float),
    "iteration": int,
    "penalties": np.ndarray,
    "phase": str,
    "start": int,
}


@pytest.mark.parametrize(("module", "name"), FUNCTIONS, ids=[name for _, name in FUNCTIONS])
def test_a_function_keeps_its_arguments(module, name):
    assert name in module.__all__
    released = FUNCTIONS[module, name]
    arguments = [
        each.name if each.default is each.empty else (each.name, each.default)
        for each in inspect.signature(getattr(module, name)).parameters.values()
        if each.kind is not each.VAR_KEYWORD
    ]
    assert arguments[: len(released)] == released
    assert all(isinstance(added, tuple) for added in arguments[len(released) :])


def test_the_classes_stay():
    assert {"Curvature", "DCError", "Result", "Step"} <= set(dc.__all__)
    assert issubclass(dc.DCError, cp.DCPError)
    for tag in ("CONSTANT", "AFFINE", "CONVEX", "CONCAVE", "DC", "UNKNOWN"):
        assert dc.Curvature[tag] == tag
    assert isinstance(dc.__version__, str)


def test_the_functions_return_what_they_did():
    x, y = cp.Variable(value=3.0), cp.Variable(value=2.0)
    convex, subtracted = dc.split(expr=x * y)
    assert (convex - subtracted).value == pytest.approx(6)
    assert dc.is_dc(thing=x * y) is True
    assert dc.curvature(expr=x * y) is dc.Curvature.DC
    assert "Accepted" in dc.explain(thing=x * y)
    assert isinstance(dc.standard_form(problem=cp.Problem(cp.Minimize(x * y))), cp.Problem)
    penalties = [dc.capped_l1(x), dc.log_penalty(x), dc.lq_penalty(x), dc.mcp(x), dc.scad(y, a=2.5)]
    assert [each.value for each in penalties] == pytest.approx([1, np.log(4), 3**0.5, 1.5, 5 / 3])
    assert dc.smooth(f=np.sin, grad=np.cos, x=x, lipschitz=1).value == pytest.approx(np.sin(3))


@every_method
def test_a_method_takes_the_common_options_through_cvxpy(method):
    problem, x = nearest_outside_disc()
    assert problem.solve(method=method, **COMMON_OPTIONS) == pytest.approx(2.25, abs=1e-5)
    assert (problem.status, problem.value) == ("optimal", pytest.approx(2.25, abs=1e-5))
    assert x.value == pytest.approx([1.2, 1.6], abs=1e-3)
    assert problem.constraints[0].dual_value == pytest.approx(3, abs=1e-3)
    assert isinstance(problem.solver_stats.extra_stats, dc.Result)


@pytest.mark.parametrize(
    ("method", "options"),
    [(method, options) for method, each in PAPERS_OPTIONS.items() for options in each],
)
def test_a_papers_method_takes_its_options(method, options):
    result = dc.solve(nearest_outside_disc()[0], method, **options)
    assert (result.method, result.value) == (method, pytest.approx(2.25, abs=1e-5))


@every_method
def test_a_result_keeps_its_fields(method):
    problem, x = nearest_outside_disc()
    seen = []
    result = dc.solve(problem, method, callback=seen.append)
    assert isinstance(result.history[0], dc.Step) and isinstance(seen[0], dc.Step)
    for thing, fields in (
        (result, RESULT_FIELDS),
        (result.starts[0], START_FIELDS),
        (result.history[0], STEP_FIELDS),
    ):
        for name, kind in fields.items():
            assert isinstance(getattr(thing, name), kind), name
    assert list(result.point) == [x] and (result.point[x] == x.value).all()
    assert seen[0].point[x].shape == (2,)


def test_a_result_shows_itself():
    matplotlib.use("Agg")
    result = dc.solve(nearest_outside_disc()[0])
    assert "optimal" in str(result) and "<table>" in result._repr_html_()
    assert isinstance(result.plot(), matplotlib.figure.Figure)


# Release 0.2.
def _unreachable():
    x = cp.Variable(bounds=[-1, 1])
    return cp.Problem(cp.Minimize(x), [cp.square(x) >= 4])


def _ending_in(status):
    x, y = cp.Variable(value=2.0), cp.Variable()
    return {
        "optimal": (nearest_outside_disc()[0], {}),
        "user_limit": (nearest_outside_disc()[0], {"callback": lambda step: True}),
        "infeasible": (cp.Problem(cp.Minimize(x * y), [x + y >= 1, x + y <= 0]), {}),
        "infeasible_inaccurate": (_unreachable(), {}),
        "unbounded": (cp.Problem(cp.Minimize(y), [cp.square(x) >= 1]), {}),
        "unbounded_inaccurate": (cp.Problem(cp.Minimize(cp.log(x)), [x <= 3]), {}),
    }[status]


@pytest.mark.filterwarnings("ignore:The solve stopped")
@pytest.mark.parametrize(
    "status",
    [
        *("optimal", "user_limit", "infeasible", "infeasible_inaccurate"),
        *("unbounded", "unbounded_inaccurate"),
    ],
)
def test_a_status_keeps_its_name(status):
    problem, options = _ending_in(status)
    result = dc.solve(problem, **options)
    assert result.status == problem.status == result.starts[0].status == status
    assert type(result.status) is str and type(result.reason) is str


@every_method
def test_a_phase_keeps_its_name(method):
    alone = dc.solve(nearest_outside_disc()[0], method, polish=False)
    assert {step.phase for step in alone.history} == {method}
    polished = dc.solve(nearest_outside_disc()[0], method)
    assert {step.phase for step in polished.history} <= {method, "dc", "newton", "restoration"}
    assert [step.iteration for step in polished.history] == [*range(1, polished.iterations + 1)]


def test_newton_steps_keep_their_fields():
    result = dc.solve(_unreachable())
    newton = [step for step in result.history if step.phase == "newton"]
    assert newton and all(step.penalty == 0 and np.isinf(step.penalties).all() for step in newton)
    assert "restoration" in {step.phase for step in result.history}


def test_a_proof_keeps_its_fields():
    result = dc.solve(nearest_outside_disc()[0])
    assert (result.bound, result.gap, result.bound_reason, result.brackets) == (*[None] * 3, [])
    result = dc.solve(nearest_outside_disc()[0], certify=True)
    assert result.bound == pytest.approx(2.25, abs=1e-3) and 0 <= result.gap < 1e-3
    assert isinstance(result.bound_reason, str)
    for name in ("seconds", "value", "bound", "gap"):
        assert isinstance(getattr(result.brackets[-1], name), float)


def test_cvxpys_harmless_keywords_stay_harmless():
    options = {"ignore_dpp": True, "canon_backend": "SCIPY", "gp": False, "requires_grad": False}
    assert dc.solve(nearest_outside_disc()[0], **options).status == "optimal"


def test_a_result_can_be_copied_and_pickled():
    problem, x = nearest_outside_disc()
    result = dc.solve(problem)
    for twin in (copy.copy(result), copy.deepcopy(result), pickle.loads(pickle.dumps(result))):
        assert twin.value == result.value and (twin.point[x] == x.value).all()


def test_a_result_pickled_without_the_later_fields_opens():
    result = dc.solve(nearest_outside_disc()[0])
    for name in ("heuristics", "nodes", "function_calls"):
        del vars(result)[name]
    old = pickle.loads(pickle.dumps(result))
    assert (old.heuristics, old.nodes, old.function_calls) == ({}, 0, 0)
    assert "optimal" in str(old)
