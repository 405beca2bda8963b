"""On random expressions, a program refreshed for new Parameters equals one compiled anew."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import assume, given

from dccp_ext import testing
from dccp_ext.compiler.compile import compile_program
from dccp_ext.compiler.lowering.problem import lower_problem
from dccp_ext.program.point import Point

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning:cvxpy", "ignore:.*backend")

REFRESHES = 5
WAYS_IN = [
    lambda x: cp.abs(x - cp.Parameter(x.shape, value=np.zeros(x.shape))),
    lambda x: cp.square(cp.Parameter(value=1.0) * x + 1),
    lambda x: cp.multiply(x, x - cp.Parameter(value=1.0)),
    lambda x: cp.maximum(cp.hstack([cp.sum(x), cp.Parameter(value=0.0)]), 1),
]


@given(testing.expressions(*WAYS_IN))
def test_a_refreshed_program_has_the_values_of_a_new_one(expr):
    random, problem = np.random.default_rng(0), cp.Problem(cp.Minimize(0), [expr <= 1])
    lowered, compiled = lower_problem(problem), None
    x = np.zeros(lowered.tape.variable_count)
    for key, variable in lowered.variables.items():
        lowered.placements[key].write(x, variable.value)
    for _ in range(REFRESHES):
        with np.errstate(all="ignore"):
            compiled = compile_program(lowered, earlier=compiled)
            ours, anew = (Point(c.program, x) for c in (compiled, compile_program(lowered)))
        assume(anew.is_inside)
        np.testing.assert_allclose(ours.residuals, anew.residuals, rtol=1e-9, atol=1e-9)
        for parameter in problem.parameters():
            before = parameter.value
            parameter.project_and_assign(before + random.choice([-1, 0, 0.3, 1], parameter.shape))
            if not lowered.tape.is_current():
                parameter.value = before
