"""Critical points that are no minima, and points beside a pole."""

import cvxpy as cp
import numpy as np
import pytest

import dccp_ext as dc
from dccp_ext.program.point import Point
from dccp_ext.termination.incumbent import Incumbent, Iterate
from tests.search.support import compiled
from tests.support import every_method


@pytest.mark.parametrize("edge", [-1.0, 0.3, 1e4])
def test_a_re_solve_that_begins_beside_a_pole(edge):
    x, weight = cp.Variable(bounds=[edge - 1, edge + 4]), cp.Parameter(value=0.0)
    problem = cp.Problem(cp.Minimize(x + weight * cp.log(x - edge)))
    assert dc.solve(problem).value == pytest.approx(edge, abs=1e-4)
    weight.value = 1.0
    assert dc.solve(problem).status == "unbounded_inaccurate"


def test_a_start_beside_the_pole_of_a_matrix():
    matrix = cp.Variable((2, 2), symmetric=True, value=np.array([[1, 1 - 1e-15], [1 - 1e-15, 1]]))
    problem = cp.Problem(cp.Minimize(cp.log_det(matrix)), [cp.diag(matrix) == 1])
    assert dc.solve(problem).status == "unbounded_inaccurate"


@pytest.mark.parametrize("power", [0.5, 0.1])
def test_a_steep_edge_is_no_pole(power):
    x = cp.Variable(bounds=[-2, 3], value=-1.0)
    result = dc.solve(cp.Problem(cp.Minimize(cp.power(x + 1, power, approx=False))))
    assert (result.status, result.value) == ("optimal", pytest.approx(0, abs=1e-6))


@every_method
@pytest.mark.parametrize("signs", [[1.0], [-1.0], [1.0, -1.0] * 40])
def test_a_start_on_concave_kinks(method, signs):
    x = cp.Variable(len(signs), bounds=[-1, 1], value=np.zeros(len(signs)))
    cost = cp.sum(cp.minimum(0, cp.multiply(signs, x)) + 0.1 * cp.square(x))
    assert dc.solve(cp.Problem(cp.Minimize(cost)), method).value == pytest.approx(-0.9 * len(signs))


def test_a_start_on_a_concave_kink_under_an_equation():
    x, y = cp.Variable(bounds=[-1, 1], value=0.0), cp.Variable(value=0.0)
    problem = cp.Problem(cp.Minimize(cp.minimum(0, x) + 0.1 * cp.square(y)), [x == y])
    assert dc.solve(problem).value == pytest.approx(-0.9)


@pytest.mark.parametrize("start", [1.0, 0.0])
@pytest.mark.parametrize("centre", [0.0, 1.0])
def test_an_inflection_is_left(start, centre):
    x = cp.Variable(bounds=[centre - 1, centre + 2], value=centre + start)
    cube = x * cp.square(x) - 3 * centre * cp.square(x) + 3 * centre**2 * x - centre**3
    assert dc.solve(cp.Problem(cp.Minimize(cube))).value == pytest.approx(-1, abs=1e-5)


def test_an_inflection_is_left_along_an_equation():
    x, y = cp.Variable(bounds=[-1, 2], value=1.0), cp.Variable(value=1.0)
    problem = cp.Problem(cp.Minimize(x * cp.square(y)), [x == y])
    assert dc.solve(problem).value == pytest.approx(-1, abs=1e-5)


def test_a_point_just_outside_a_domain_does_not_displace_one_inside():
    x = cp.Variable()
    program = compiled(cp.Problem(cp.Minimize(cp.sqrt(1 - cp.exp(x)))))
    with np.errstate(all="ignore"):
        inside, outside = (Iterate(Point(program, np.array([each]))) for each in (-1e-3, 1e-8))
        incumbent = Incumbent(1e-5, 1e-6).including(inside).including(outside)
        assert incumbent.is_feasible(outside.point)
    assert outside.point.objective < inside.point.objective and incumbent.best is inside
