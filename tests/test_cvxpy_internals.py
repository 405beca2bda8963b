"""Pins what we rely on of cvxpy's undocumented parts."""

import warnings

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from cvxpy.constraints.power import PowCone3DApprox

from dccp_ext import cvxpy_internals as internals
from dccp_ext.conic.cones import Cone, shortfall, unpack


def rows_at(template, cone, inputs):
    return (template.matrix @ inputs + template.offset)[template.cones.rows(cone)]


def test_template_rows_come_in_our_order_and_packing():
    def describe(v):
        matrix = cp.bmat([[v[0], v[1], v[2]], [v[1], 4, 5], [v[2], 5, 6]])
        cones = [cp.PowCone3D(*v, 0.25), cp.ExpCone(*v), matrix >> 0, cp.SOC(v[0], v[1:])]
        return [*cones, v[0] <= 7, v[1] == 9]

    template, v = internals.compile_template(3, describe), np.array([1.0, 2, 3])
    assert template.extras == 0
    assert abs(rows_at(template, Cone.ZERO, v)) == pytest.approx([7])
    assert rows_at(template, Cone.NONNEG, v) == pytest.approx([6])
    for cone in (Cone.SOC, Cone.EXP, Cone.POW):
        assert rows_at(template, cone, v) == pytest.approx(v)
    assert template.cones.exponents == pytest.approx([0.25])
    matrix = unpack(rows_at(template, Cone.PSD, v))
    assert matrix == pytest.approx(np.array([[1, 2, 3], [2, 4, 5], [3, 5, 6]]))


def test_template_has_its_inputs_before_its_extras():
    template = internals.compile_template(2, lambda v: [cp.exp(v[0]) <= v[1]])
    point = np.array([0.0, 5, 1])
    assert template.extras == 1
    assert rows_at(template, Cone.NONNEG, point) == pytest.approx([4])
    assert shortfall(Cone.EXP, rows_at(template, Cone.EXP, point)[None], np.zeros(0)) == 0


def test_installed_solvers_are_cvxpys_convex_ones():
    found = set(internals.installed_solvers())
    assert {"CLARABEL", "SCS", "HIGHS"} <= found <= set(cp.installed_solvers()) - {"IPOPT"}


def test_solver_features():
    clarabel, highs = (
        internals.solver_features("CLARABEL", False),
        internals.solver_features("HIGHS", True),
    )
    assert (clarabel.cones, clarabel.quadratic, clarabel.integers) == (set(Cone), True, False)
    assert (highs.cones, highs.quadratic, highs.integers) == ({Cone.ZERO, Cone.NONNEG}, False, True)
    assert internals.solver_features("OSQP", False).quadratic
    assert Cone.PSD not in internals.solver_features("ECOS", False).cones


def test_power_cone_for():
    assert internals.power_cone_for("CLARABEL") is cp.PowCone3D
    assert internals.power_cone_for("ECOS") is PowCone3DApprox


def test_solve_quietly_gives_a_status_and_no_warning():
    x = cp.Variable()
    problem = cp.Problem(cp.Minimize(cp.exp(x) - x))
    with warnings.catch_warnings(action="error"):
        assert internals.solve_quietly(problem, "CLARABEL", {}) == "optimal"
        assert problem.value == pytest.approx(1)
        assert internals.solve_quietly(problem, "CLARABEL", {"max_iter": 1}) == "user_limit"


def test_leaf_value_is_dense_and_gives_no_warning():
    sparse, diagonal = cp.Variable((2, 2), sparsity=([0], [1])), cp.Variable((2, 2), diag=True)
    assert internals.leaf_value(sparse) is None
    sparse.value_sparse = sp.coo_array(([3.0], ([0], [1])), shape=(2, 2))
    diagonal.value = sp.eye_array(2)
    with warnings.catch_warnings(action="error"):
        assert internals.leaf_value(sparse).tolist() == [[0, 3], [0, 0]]
        assert internals.leaf_value(diagonal).tolist() == [[1, 0], [0, 1]]


@pytest.mark.parametrize(
    ("shape", "indices"),
    [((), True), ((2, 2), True), ((3,), [(0, 2)]), ((2, 3), [(0, 1), (2, 0)]), ((2,), False)],
)
def test_integer_entries_are_those_that_cvxpy_rounds(shape, indices):
    x = cp.Variable(shape, integer=indices)
    cp.Problem(cp.Minimize(cp.sum(x)), [x >= 0.5]).solve(solver="HIGHS")
    assert np.array_equal(internals.integer_entries(x, "integer"), np.isclose(x.value, 1))
    assert not internals.integer_entries(x, "boolean").any()


def test_allows_complex():
    x = cp.Variable()
    assert internals.allows_complex(cp.abs(x)) and internals.allows_complex(-x)
    assert not internals.allows_complex(cp.exp(x))


def test_geo_mean_weights_keep_their_places():
    atom = cp.geo_mean(cp.Variable(3), [1, 0, 3])
    assert internals.geo_mean_weights(atom) == pytest.approx([0.25, 0, 0.75])


def test_operator_cone_rows_are_ones_that_cvxpy_solves():
    z, one = cp.Variable((1, 1)), cp.Constant(np.ones((1, 1)))
    rows = internals.operator_cone_rows(cp.OpRelEntrConeQuad(one, 2 * one, z, 3, 3))
    assert cp.Problem(cp.Minimize(z), rows).solve() == pytest.approx(-np.log(2), abs=1e-4)


def test_support_set():
    y = cp.Variable(2)
    support = cp.suppfunc(y, [cp.norm(y) <= 1])
    assert internals.support_set(support(cp.Variable(2))) is support


def test_store_solution():
    x = cp.Variable()
    limit = x >= 1
    problem = cp.Problem(cp.Minimize(2 * x), [limit])
    assert internals.store_solution(problem, "optimal", 2.0, {x: 1.0}, {limit.id: 2.0}) == 2
    assert (problem.status, problem.value, x.value, limit.dual_value) == ("optimal", 2, 1, 2)
    internals.store_solution(problem, "user_limit", 6.0, {x: 3.0}, {})
    assert (problem.status, x.value, limit.dual_value) == ("user_limit", 3, None)
    assert np.isnan(internals.store_solution(problem, "user_limit", np.nan, {}, {}))
    assert internals.store_solution(problem, "infeasible", np.inf, {}, {}) == np.inf
    assert (problem.status, x.value) == ("infeasible", None)


def test_store_solution_keeps_our_value_where_cvxpy_rounds_out_of_the_domain():
    x = cp.Variable()
    problem = cp.Problem(cp.Minimize(cp.sqrt(x)))
    assert internals.store_solution(problem, "optimal", 0.0, {x: np.array(-1e-17)}, {}) == 0


def test_store_statistics():
    problem = cp.Problem(cp.Minimize(0))
    internals.store_statistics(problem, "SCS", 1.0, 2.0, 3, "extra")
    stats = problem.solver_stats
    assert (stats.solver_name, stats.solve_time, stats.setup_time) == ("SCS", 1, 2)
    assert (stats.num_iters, stats.extra_stats, problem.compilation_time) == (3, "extra", 2)
