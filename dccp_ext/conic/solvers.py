"""Solves a conic program with one solver, within one budget of time."""

import math
import time
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np

from dccp_ext.arrays import NO_INDICES
from dccp_ext.conic import certificates, integers, quiet, scaling
from dccp_ext.conic.backends import clarabel, ecos, highs, scip, scs, through_cvxpy
from dccp_ext.conic.backends.call import Call
from dccp_ext.conic.choice import Solver
from dccp_ext.conic.cones import Cone
from dccp_ext.conic.data import ConicProgram, ConicSolution, ConicStatus
from dccp_ext.conic.interior import method as interior
from dccp_ext.conic.settings import CONIC

# SCS stops at 1e-4 by default, which is far from any useful ``feas_tol``.
DEFAULT_OPTIONS: dict[str, dict[str, Any]] = {
    "SCS": {"eps_abs": 1e-8, "eps_rel": 1e-8, "max_iters": 20_000},
    "OSQP": {"eps_abs": 1e-8, "eps_rel": 1e-8, "max_iter": 50_000},
}
SIMPLEX_SOLVERS = ("HIGHS", "SCIPY", "SCIP")
"""They, and any solver of an integer program, have absolute tolerances."""


def solve(
    program: ConicProgram,
    name: str,
    options: dict[str, Any],
    seconds: float = math.inf,
    wants_duals: bool = True,
) -> ConicSolution:
    """An integer program's duals are those with its integers fixed. Ctrl-C raises.

    Without ``wants_duals``, an integer solver's answer is passed on unchecked.
    """
    if not all(
        np.isfinite(part).all() for part in (program.cost, program.offset, program.matrix.data)
    ):
        return ConicSolution(ConicStatus.FAILED, message="the data overflowed")
    deadline = time.monotonic() + seconds

    def search(part: ConicProgram) -> ConicSolution:
        return _solved(part, name, options, deadline)

    def complete(part: ConicProgram) -> ConicSolution:
        is_linear = part.cones.kinds() <= {Cone.ZERO, Cone.NONNEG} and not part.squares.shape[0]
        return _solved(part, "HIGHS" if is_linear else Solver().candidates(part)[0], {}, deadline)

    if not wants_duals:
        return search(program)
    if program.integers.size:
        return integers.solve_exactly(program, search, complete)
    solution = search(program)
    if (solution.has_point or solution.has_incumbent) and solution.dual.size < program.offset.size:
        return integers.solve_exactly(program, lambda _: solution, complete)
    return solution


def is_proof(program: ConicProgram, solution: ConicSolution, seconds: float = math.inf) -> bool:
    """Whether a claim of infeasibility, unboundedness or a positive least cost has a certificate.

    Where the solver gave no ray that holds, others are asked. An integer program's lack of better
    points has no certificate but the solver's search.
    """
    is_empty = solution.status is ConicStatus.INFEASIBLE
    if (is_empty or solution.has_point) and (program.integers.size or not program.cost.size):
        return True
    if solution.has_point:
        return certificates.proves_positive(program, solution.primal, solution.dual)
    relaxed, deadline = replace(program, integers=NO_INDICES), time.monotonic() + seconds
    others = (_call(relaxed, name, {}, deadline) for name in Solver().candidates(relaxed))
    return any(
        certificates.proves_infeasible(program, each.dual)
        if is_empty
        else certificates.proves_unbounded(program, each.primal)
        for each in chain([solution], others)
        if each.status is solution.status
    )


def _solved(
    program: ConicProgram, name: str, options: dict[str, Any], deadline: float
) -> ConicSolution:
    if not program.cost.size:
        is_met = (program.cones.shortfalls(program.offset) <= CONIC.negligible).all()
        outcome = ConicStatus.SOLVED if is_met else ConicStatus.INFEASIBLE
        return ConicSolution(outcome, np.zeros(0), np.zeros(program.offset.size))
    solution = _call(program, name, options, deadline)
    largest = abs(program.cost).max()
    may_be_ray = solution.status in (ConicStatus.UNBOUNDED, ConicStatus.FAILED)
    if may_be_ray and largest > 10 and name != interior.NAME:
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
    return solution


def _call(
    program: ConicProgram, name: str, options: dict[str, Any], deadline: float
) -> ConicSolution:
    seconds = deadline - time.monotonic()
    if seconds <= 0:
        return ConicSolution(ConicStatus.STOPPED, message="no time was left")
    settings = DEFAULT_OPTIONS.get(name, {}) | options
    verbose = bool(settings.pop("verbose", False))
    backend, call = _backend(program, name), Call(name, settings, seconds, verbose)
    if program.integers.size or name in SIMPLEX_SOLVERS:
        factors = scaling.lifters(program)
        solution = backend(scaling.with_rows_scaled(program, factors), call)
        return replace(solution, dual=solution.dual * factors[: solution.dual.size])
    with quiet.muted() if name in ("SCS", "OSQP") and not verbose else nullcontext():
        return backend(program, call)


def _backend(program: ConicProgram, name: str) -> Callable[[ConicProgram, Call], ConicSolution]:
    if name == "ECOS" and ecos.takes(program):
        return ecos.solve
    if name == "SCIPY":
        return highs.solve_for_scipy
    direct = {
        "CLARABEL": clarabel,
        "SCS": scs,
        "HIGHS": highs,
        "SCIP": scip,
        interior.NAME: interior,
    }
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
