"""Propagation and the master problem never cut off a feasible point."""

import cvxpy as cp
import numpy as np
import pytest

from dccp_ext.conic.choice import Solver
from dccp_ext.driver.options import Options
from dccp_ext.program.point import Point
from dccp_ext.search.integer.granularity import granularity, whole_variables
from dccp_ext.search.integer.master import Master
from dccp_ext.search.integer.ranges import Propagator
from dccp_ext.search.scheduler import Scheduler
from dccp_ext.search.starts import Start
from tests.search.support import compiled

TERMS = {
    "products": lambda x, k, b: x[0] * x[1] + k * x[0] - (b @ [1.5, -2.0]) * x[1] + k * b[0],
    "powers": lambda x, k, b: (x[0] - k) ** 2 - cp.sqrt(x[1] + 2) + 1 / (x[0] - 4) + b[1],
    "logarithms": lambda x, k, b: cp.exp(x[0] - b[0]) * cp.log(x[1] + k + 3) + 1 / (x[1] + 2),
    "kinks": lambda x, k, b: cp.abs(x[0] + k) - cp.maximum(x[0], x[1], b[0]) + cp.norm(x - b),
}


@pytest.mark.parametrize("name", TERMS)
def test_a_planted_point_survives_cuts_and_pieces(name):
    random = np.random.default_rng(0)
    x, b = cp.Variable(2, bounds=[-1, 2]), cp.Variable(2, boolean=True)
    k, level = cp.Variable(integer=True, bounds=[-1, 3]), cp.Variable()
    program = compiled(cp.Problem(cp.Minimize(level), [TERMS[name](x, k, b) == level]))
    box = np.array([program.box.lower, program.box.upper])
    is_level = np.isinf(box[0])

    def planted():
        values = program.clipped(random.uniform(*np.where(is_level, 0, box)))
        row = np.flatnonzero(program.constraints.is_equality)[0]
        values[is_level] = Point(program, values).terms[program.rows][row]
        return Point(program, values)

    start = Start(np.random.SeedSequence(0), box[0], (box[0], box[1]))
    scheduler = Scheduler(program, Options().settings(0.0), start)
    with np.errstate(all="ignore"):
        propagate = Propagator(scheduler, program)
        master = Master(scheduler, program, planted(), whole := propagate(box), Solver())
        for _ in range(5):
            point = planted()
            assert point.violation < 1e-12
            near = np.clip(point.x + np.outer([-1, 1], random.random(point.x.size)), *box)
            ranges = propagate(near, point.objective + 1e-9)
            assert (ranges.columns[0] - 1e-9 <= point.columns).all()
            assert (point.columns <= ranges.columns[1] + 1e-9).all()
            assert (
                -np.inf < master.solve(ranges, np.inf, 100, False).bound <= point.objective + 1e-6
            )
            master.cut_off(master.solve(whole, np.inf, 100, False).columns[0], whole)


@pytest.mark.parametrize(
    ("objective", "step"),
    [
        (lambda k, x: 0.4 * k[0] + k[0] * k[1] + 0.05, 0.2),
        (lambda k, x: cp.abs(k[0] - 0.5) + k[1], 0.0),
        (lambda k, x: k[0] / 3 + k[1], 0.0),
        (lambda k, x: k[0] * x, 0.0),
    ],
)
def test_only_an_objective_that_counts_has_a_least_step(objective, step):
    problem = cp.Problem(cp.Minimize(objective(cp.Variable(2, integer=True), cp.Variable())))
    assert granularity(compiled(problem)) == pytest.approx(step)


def test_a_whole_sum_of_binaries_is_whole():
    bits, count, share = cp.Variable(2, boolean=True), cp.Variable(), cp.Variable()
    sums = [count == bits @ [1, 2], share == bits @ [1, 0.5]]
    program = compiled(cp.Problem(cp.Minimize(count * share), sums))
    assert whole_variables(program).size == 3
