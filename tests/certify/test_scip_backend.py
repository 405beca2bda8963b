"""SCIP as the solver of conic subproblems, at the limits of its numbers and of its threads."""

import math
import subprocess
import sys
import threading
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

import dccp_ext as dc
from dccp_ext import scip_threads
from dccp_ext.arrays import NO_INDICES
from dccp_ext.conic.backends import scip
from dccp_ext.conic.backends.call import Call
from dccp_ext.conic.cones import Cone
from dccp_ext.conic.data import ConeList, ConicProgram, ConicStatus

FROM_MANY_THREADS = """
import threading
from tests.certify.test_scip_backend import Cone, solved
values = []
def work():
    values.append(solved([0, 1], [[0, 1], [1, 0], [0, 0]], [0, -0.4, 0.3], Cone.SOC).primal[1])
for _ in range(80):
    thread = threading.Thread(target=work)
    thread.start()
    thread.join()
assert [round(each, 4) for each in values] == [0.5] * 80
"""


def solved(cost, matrix, offset, cone=Cone.NONNEG, exponents=()):
    """The first variable is an integer. All rows are in one cone, or each is nonnegative."""
    sizes = np.array([1] * len(offset) if cone is Cone.NONNEG else [len(offset)])
    cones = ConeList(dict.fromkeys(Cone, NO_INDICES) | {cone: sizes}, np.array(exponents))
    cost, matrix, offset = (np.array(each, dtype=float) for each in (cost, matrix, offset))
    squares = sp.csr_array((0, cost.size))
    program = ConicProgram(cost, squares, sp.csc_array(matrix), offset, cones, np.array([0]))
    return scip.solve(program, Call("SCIP", {}, math.inf, False))


def test_eighty_threads_do_not_crash_the_interpreter():
    root = Path(dc.__file__).parents[1]
    subprocess.run([sys.executable, "-c", FROM_MANY_THREADS], cwd=root, check=True)


def test_tasks_beyond_the_last_thread_wait_for_their_turn(monkeypatch):
    monkeypatch.setattr(scip_threads, "MOST_THREADS", 2)
    pool, released, threads = scip_threads._Pool(), threading.Event(), set()
    tasks = [
        pool.submit(lambda: (threads.add(threading.get_ident()), released.wait())) for _ in range(5)
    ]
    released.set()
    assert [each.result() for each in tasks] == [None] * 5 and len(threads) <= 2


def test_a_time_limit_beyond_scips_infinity():
    problem = cp.Problem(cp.Minimize(cp.norm(cp.Variable(2, integer=True) - 0.3)))
    assert dc.solve(problem, solver="SCIP", time_limit=1e30).value == pytest.approx(0.18**0.5)


@pytest.mark.parametrize(
    ("cost", "weight", "offset"),
    [(1, 1e20, 0), (1e20, 1, 0), (1, 1, -1e21), (-1, -1, 1e21)],
    ids=["coefficient", "cost", "not infeasible", "not unbounded"],
)
def test_numbers_beyond_scips_infinity_fail_with_the_reason(cost, weight, offset):
    solution = solved([cost], [[weight]], [offset])
    assert solution.status is ConicStatus.FAILED and "1e20" in solution.message


def test_an_idle_side_may_be_beyond_it():
    assert solved([1], [[1], [-1]], [-2.5, 1e30]).primal == pytest.approx([3])


def test_a_power_cone():
    """The least whole k with k^0.3 2^0.7 >= 3 is the ceiling of 7.73."""
    assert solved([1], [[1], [0], [0]], [0, 2, -3], Cone.POW, [0.3]).primal == pytest.approx([8])
