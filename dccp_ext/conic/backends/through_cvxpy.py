"""Any other solver: the conic data goes back through cvxpy as a few vectorised constraints."""

from collections.abc import Callable, Iterator
from typing import Any

import cvxpy as cp
import numpy as np

from dccp_ext import cvxpy_internals
from dccp_ext.arrays import Array
from dccp_ext.conic.backends.call import Call
from dccp_ext.conic.cones import Cone, matrix_order, packed_positions, triangle
from dccp_ext.conic.data import ConicProgram, ConicSolution, ConicStatus

OUTCOMES = {
    cp.OPTIMAL: ConicStatus.SOLVED,
    cp.OPTIMAL_INACCURATE: ConicStatus.INACCURATE,
    cp.USER_LIMIT: ConicStatus.STOPPED,
    cp.INFEASIBLE: ConicStatus.INFEASIBLE,
    cp.UNBOUNDED: ConicStatus.UNBOUNDED,
    cp.settings.INFEASIBLE_OR_UNBOUNDED: ConicStatus.INFEASIBLE_OR_UNBOUNDED,
}
TIME_LIMITS = {
    **dict.fromkeys(("OSQP", "QPALM", "COSMO", "CUOPT"), ("", "time_limit")),
    **dict.fromkeys(("GUROBI", "COPT"), ("", "TimeLimit")),
    **dict.fromkeys(("GLOP", "PDLP"), ("", "time_limit_sec")),
    "MOSEK": ("mosek_params", "MSK_DPAR_OPTIMIZER_MAX_TIME"),
    "CPLEX": ("cplex_params", "timelimit"),
    "XPRESS": ("", "timelimit"),
    "CBC": ("", "maximumSeconds"),
}
"""The group of options, if any, in which cvxpy takes the limit in seconds, and its name."""

Piece = tuple[cp.Constraint, Array, Callable[[Any], Array]]
"""A constraint, its rows, and how to lay its dual value out over them."""


def solve(program: ConicProgram, call: Call) -> ConicSolution:
    integer = (program.integers,) if program.integers.size else False
    variables = cp.Variable(program.cost.size, integer=integer)
    objective = program.cost @ variables + program.constant
    if program.squares.shape[0]:
        objective += cp.sum_squares(program.squares @ variables)
    pieces = list(_constraints(program, variables, call.solver))
    problem = cp.Problem(cp.Minimize(objective), [piece[0] for piece in pieces])
    status = cvxpy_internals.solve_quietly(problem, call.solver, _options(call), call.verbose)
    outcome = OUTCOMES.get(status, ConicStatus.FAILED)
    if outcome is ConicStatus.INACCURATE and program.integers.size:
        outcome = ConicStatus.STOPPED  # cvxpy's word for an incumbent from most integer solvers.
    if variables.value is None or outcome is ConicStatus.FAILED:
        return ConicSolution(outcome, message=status)
    dual = np.zeros(program.offset.size)
    for constraint, rows, lay_out in pieces:
        if constraint.dual_variables[0].value is not None:
            dual[rows] = np.reshape(lay_out(constraint.dual_value), rows.shape)
    if all(piece[0].dual_variables[0].value is None for piece in pieces):
        dual = np.zeros(0)
    return ConicSolution(outcome, variables.value, dual, None, status)


def _options(call: Call) -> dict[str, Any]:
    """With groups copied, since cvxpy takes entries out of them."""
    options = {
        name: dict(value) if isinstance(value, dict) else value
        for name, value in call.options.items()
    }
    if call.solver not in TIME_LIMITS or call.seconds == np.inf:
        return options
    group, name = TIME_LIMITS[call.solver]
    if group:
        return options | {group: call.timed(options.get(group, {}), name)}
    return call.timed(options, name)


def _constraints(program: ConicProgram, variables: cp.Variable, solver: str) -> Iterator[Piece]:
    matrix = program.matrix.tocsr()

    def at(rows: Array) -> cp.Expression:
        flat = matrix[rows.ravel()] @ variables + program.offset[rows.ravel()]
        return flat if rows.ndim == 1 else cp.reshape(flat, rows.shape, order="C")

    for cone in sorted(program.cones.kinds()):
        sizes = program.cones.sizes[cone]
        starts = program.cones.rows(cone).start + np.cumsum(sizes) - sizes
        for size in np.unique(sizes):
            rows = starts[sizes == size, None] + np.arange(size)
            if cone is Cone.ZERO:
                yield at(rows[:, 0]) == 0, rows, np.negative
            elif cone is Cone.NONNEG:
                yield at(rows[:, 0]) >= 0, rows, np.asarray
            elif cone is Cone.SOC:
                yield cp.SOC(at(rows[:, 0]), at(rows[:, 1:]), axis=1), rows, np.column_stack
            elif cone is Cone.PSD:
                yield from (_semidefinite(at, own_rows) for own_rows in rows)
            elif cone is Cone.EXP:
                yield cp.ExpCone(*map(at, rows.T)), rows, np.column_stack
            else:
                power_cone = cvxpy_internals.power_cone_for(solver)
                yield power_cone(*map(at, rows.T), program.cones.exponents), rows, np.column_stack


def _semidefinite(at: Callable[[Array], cp.Expression], rows: Array) -> Piece:
    order = matrix_order(rows.size)
    upper_rows, upper_columns, weights = triangle(order)
    positions = packed_positions(order)
    matrix = cp.multiply(at(rows[positions]), 1 / weights[positions])
    return matrix >> 0, rows, lambda dual: dual[upper_rows, upper_columns] * weights
