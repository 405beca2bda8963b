"""One point or many, inside the domain or outside it, with no warning from NumPy."""

import cvxpy as cp
import numpy as np
import pytest

from dccp_ext.compiler.compile import compile_program
from dccp_ext.compiler.lowering.problem import lower_problem
from dccp_ext.program.point import Point
from dccp_ext.program.samples import Samples

POINTS = np.array([[4.0, 2.0, 0.0], [-1.0, 2.0, 0.0], [4.0, 0.0, 0.0], [4.0, 2.0, 800.0]])


@pytest.fixture(scope="module")
def program():
    x = cp.Variable(3)
    cost = cp.sqrt(x[0]) + cp.exp(x[2]) / x[1]
    with np.errstate(all="ignore"):
        return compile_program(lower_problem(cp.Problem(cp.Minimize(cost)))).program


@pytest.mark.filterwarnings("error")
def test_a_point_says_where_it_needed_stand_ins(program):
    points = [Point(program, x) for x in POINTS]
    assert [each.is_inside for each in points] == [True, False, False, False]
    assert [each.objective for each in points] == pytest.approx([2.5, 0.5, np.inf, np.inf])
    assert all(np.isfinite(each.tangents.term_slopes).all() for each in points)


def test_samples_are_undefined_just_where_points_are(program):
    with np.errstate(all="ignore"):
        assert Samples(program, POINTS).objectives == pytest.approx([2.5, np.inf, np.inf, np.inf])
