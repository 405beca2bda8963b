"""Newton steps on a relaxation, within bounds that a request narrows."""

import math

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from dccp_ext.compiler.compile import compile_program
from dccp_ext.compiler.lowering.problem import lower_problem
from dccp_ext.conic.choice import Solver
from dccp_ext.local.limits import Settings
from dccp_ext.local.run import Workspace
from dccp_ext.local.solve import Request, solve_locally
from dccp_ext.newton.loop import workspace as workspaces
from dccp_ext.newton.method import COLD, WARM, NewtonSteps
from dccp_ext.program.point import Point
from dccp_ext.termination.incumbent import Iterate
from dccp_ext.termination.reasons import Termination

SETTINGS = Settings(Solver(), 1000, math.inf, 1e-5, 1e-6, accelerate=True, polish=True)
INF = np.inf


@pytest.fixture
def node():
    """Solves within some bounds, warm from the root: the largest x y with x + 2 y <= 10."""
    x = cp.Variable(2, integer=True)
    problem = cp.Problem(cp.Maximize(x[0] * x[1]), [x[0] + 2 * x[1] <= 10, x >= 0])
    with np.errstate(all="ignore"):
        program = compile_program(lower_problem(problem)).program.relaxed()
    start, workspace = Iterate(Point(program, np.ones(2))), Workspace()
    root = solve_locally(Request(start, NewtonSteps(COLD, 50)), SETTINGS, workspace).iterate
    assert root.point.x == pytest.approx([5, 2.5])

    def solve(lower, upper):
        bounds = np.array(lower, dtype=float), np.array(upper, dtype=float)
        return solve_locally(Request(root, NewtonSteps(WARM, 50), "", bounds), SETTINGS, workspace)

    return solve


@pytest.mark.parametrize(
    ("lower", "upper", "expected"),
    [
        ((0, 0), (INF, 2), (6, 2)),
        ((0, 3), (INF, INF), (4, 3)),
        ((2, 0), (2, INF), (2, 4)),
        ((1, 1), (3, 2), (3, 2)),
        ((4, 3), (4, 3), (4, 3)),
    ],
)
def test_a_node_ends_at_its_own_optimum(node, lower, upper, expected):
    outcome = node(lower, upper)
    assert outcome.termination is Termination.CRITICAL
    assert outcome.iterate.point.x == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(
    ("lower", "upper"), [((5, 3), (INF, INF)), ((5, 3), (5, 3)), ((3, 0), (2, INF))]
)
def test_an_infeasible_node_says_so(node, lower, upper):
    assert node(lower, upper).termination is Termination.LOCALLY_INFEASIBLE


def test_no_box_sets_up_another_form_or_system(node, monkeypatch):
    monkeypatch.delattr(workspaces, "smooth_form")
    monkeypatch.delattr(workspaces, "KKTSystem")
    for lower, upper, best in [((0, 0), (INF, 2), 12), ((2, 0), (2, INF), 8), ((0, 1), (3, 1), 3)]:
        assert node(lower, upper).iterate.point.objective == pytest.approx(-best)


@pytest.mark.parametrize(
    ("switches", "termination"),
    [((0, 1), Termination.CRITICAL), ((1, 1), Termination.LOCALLY_INFEASIBLE)],
)
def test_rows_of_fixed_variables_do_no_harm(switches, termination):
    """The first flow is shut off, under a root whose slope is infinite there."""
    flow, switch = cp.Variable(2, nonneg=True), cp.Variable(2, boolean=True)
    cost = cp.sum(cp.sqrt(flow)) + cp.square(flow[1] - 4.25)
    rows = [flow <= 9 * switch, cp.sum(switch) == 1]
    lowered = lower_problem(cp.Problem(cp.Minimize(cost), rows))
    with np.errstate(all="ignore"):
        program = compile_program(lowered).program.relaxed()
    bounds = np.zeros((2, 4))
    for limits, flows in zip(bounds, ([0, 0], [0, 9]), strict=True):
        lowered.placements[flow.id].write(limits, np.array(flows))
        lowered.placements[switch.id].write(limits, np.array(switches))
    request = Request(Iterate(Point(program, np.ones(4))), NewtonSteps(COLD, 50), "", tuple(bounds))
    outcome = solve_locally(request, SETTINGS, Workspace())
    assert outcome.termination is termination
    if termination is Termination.CRITICAL:
        best = minimize_scalar(lambda y: y**0.5 + (y - 4.25) ** 2, bounds=(1, 9))
        assert outcome.iterate.point.objective == pytest.approx(best.fun)
    assert len(outcome.history) < 15
