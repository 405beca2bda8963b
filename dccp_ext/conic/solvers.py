"""Solves a conic program with one solver, within one budget of time."""

import math
import time
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from typing import Any

import numpy as np

from dccp_ext.conic import quiet
from dccp_ext.conic.backends import clarabel, ecos, highs, scip, scs, through_cvxpy
from dccp_ext.conic.backends.call import Call
from dccp_ext.conic.choice import Solver
from dccp_ext.conic.cones import Cone, shortfall
from dccp_ext.conic.data import ConicProgram, ConicSolution, ConicStatus
from dccp_ext.conic.interrupts import Interrupted

# SCS stops at 1e-4 by default, which is far from any useful ``feas_tol``.
DEFAULT_OPTIONS: dict[str, dict[str, Any]] = {
    "SCS": {"eps_abs": 1e-8, "eps_rel": 1e-8, "max_iters": 20_000},
    "OSQP": {"eps_abs": 1e-8, "eps_rel": 1e-8, "max_iter": 50_000},
}
NEGLIGIBLE = 1e-9


def solve(
    program: ConicProgram, name: str, options: dict[str, Any], seconds: float = math.inf
) -> ConicSolution:
    """An integer program's duals are those with its integers fixed. Ctrl-C raises."""
    if not all(
        np.isfinite(part).all() for part in (program.cost, program.offset, program.matrix.data)
    ):
        return ConicSolution(ConicStatus.FAILED, message="the data overflowed")
    if not program.cost.size:
        return _without_variables(program)
    deadline = time.monotonic() + seconds
    solution = _call(program, name, options, deadline)
    largest = abs(program.cost).max()
    if solution.status in (ConicStatus.UNBOUNDED, ConicStatus.FAILED) and largest > 10:
        # Large penalties can pass for a ray, whose test is relative to the cost.
        scaled = replace(
            program,
            cost=program.cost / largest,
            squares=program.squares / largest**0.5,
            constant=program.constant / largest,
        )
        solution = _call(scaled, name, options, deadline)
        pull = None if solution.pull is None else solution.pull * largest**0.5
        solution = replace(solution, dual=solution.dual * largest, pull=pull)
    if solution.status is ConicStatus.INFEASIBLE_OR_UNBOUNDED:
        return _infeasible_or_unbounded(program, name, options, deadline)
    if not (solution.has_point or solution.has_incumbent):
        return solution
    if not np.isfinite(solution.primal.sum() + solution.dual.sum()):
        outcome = ConicStatus.FAILED if solution.has_point else ConicStatus.STOPPED
        return ConicSolution(outcome, message="the solution is not finite")
    if program.integers.size or solution.dual.size < program.offset.size:
        return _with_integers_fixed(program, solution, deadline)
    return solution


def _call(
    program: ConicProgram, name: str, options: dict[str, Any], deadline: float
) -> ConicSolution:
    seconds = deadline - time.monotonic()
    if seconds <= 0:
        return ConicSolution(ConicStatus.STOPPED, message="no time was left")
    settings = DEFAULT_OPTIONS.get(name, {}) | options
    verbose = bool(settings.pop("verbose", False))
    with quiet.muted() if name in ("SCS", "OSQP") and not verbose else nullcontext():
        return _backend(program, name)(program, Call(name, settings, seconds, verbose))


def _backend(program: ConicProgram, name: str) -> Callable[[ConicProgram, Call], ConicSolution]:
    if name == "ECOS" and ecos.takes(program):
        return ecos.solve
    if name == "SCIP" and Cone.POW in program.cones.kinds():
        return through_cvxpy.solve  # cvxpy writes those as second-order cones.
    if name == "SCIPY":
        return highs.solve_for_scipy
    direct = {"CLARABEL": clarabel, "SCS": scs, "HIGHS": highs, "SCIP": scip}
    return direct.get(name, through_cvxpy).solve


def _infeasible_or_unbounded(
    program: ConicProgram, name: str, options: dict[str, Any], deadline: float
) -> ConicSolution:
    """A presolve that finds a ray does not look for a point, so ask for any point."""
    aimless = replace(program, cost=0 * program.cost, squares=program.squares[:0])
    solution = _call(aimless, name, options, deadline)
    if solution.has_point or solution.has_incumbent:
        return ConicSolution(ConicStatus.UNBOUNDED, message="unbounded")
    if solution.status is ConicStatus.INFEASIBLE_OR_UNBOUNDED:
        return ConicSolution(ConicStatus.INFEASIBLE, message="infeasible")
    return solution


def _without_variables(program: ConicProgram) -> ConicSolution:
    cones, worst = program.cones, 0.0
    for cone in cones.kinds():
        values = program.offset[cones.rows(cone)]
        if cone <= Cone.NONNEG:
            worst = max(worst, (-values if cone is Cone.NONNEG else np.abs(values)).max())
            continue
        vectors = np.split(values, np.cumsum(cones.sizes[cone])[:-1])
        for number, vector in enumerate(vectors):
            worst = max(worst, shortfall(cone, vector[None], cones.exponents[number:][:1])[0])
    outcome = ConicStatus.SOLVED if worst <= NEGLIGIBLE else ConicStatus.INFEASIBLE
    return ConicSolution(outcome, np.zeros(0), np.zeros(program.offset.size))


def _with_integers_fixed(
    program: ConicProgram, solution: ConicSolution, deadline: float
) -> ConicSolution:
    """The integer solvers give no duals, so a continuous solver finds them."""
    primal = solution.primal.copy()
    primal[program.integers] = np.round(primal[program.integers])
    fixed = np.zeros(primal.size)
    fixed[program.integers] = primal[program.integers]
    free = np.setdiff1d(np.arange(primal.size), program.integers)
    cost = program.cost + 2 * (program.squares @ fixed) @ program.squares
    offset = program.offset + program.matrix @ fixed
    rest = ConicProgram(
        cost[free], program.squares[:, free], program.matrix[:, free], offset, program.cones
    )
    try:
        refined = solve(rest, Solver().candidates(rest)[0], {}, deadline - time.monotonic())
    except KeyboardInterrupt:
        raise Interrupted(solution) from None
    if not refined.has_point:
        return replace(solution, primal=primal, dual=np.zeros(offset.size))
    primal[free] = refined.primal
    return replace(solution, primal=primal, dual=refined.dual)
