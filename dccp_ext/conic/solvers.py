"""Which solver takes a conic program."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import cvxpy as cp
import numpy as np

from dccp_ext import cvxpy_internals
from dccp_ext.conic import native
from dccp_ext.conic.cones import Cone, shortfall
from dccp_ext.conic.data import ConicProgram, ConicSolution, Outcome
from dccp_ext.conic.through_cvxpy import solve_through_cvxpy

CONE_NAMES = {
    Cone.SOC: "second-order",
    Cone.PSD: "semidefinite",
    Cone.EXP: "exponential",
    Cone.POW: "power",
}
# ECOS_BB is left out: cvxpy's authors warn that its answers can be wrong.
INTEGER_SOLVERS = ("HIGHS", "GUROBI", "MOSEK", "CPLEX", "XPRESS", "COPT", "SCIP", "SCIPY")
# SCS stops at 1e-4 by default, which is far from any useful ``feas_tol``.
DEFAULT_OPTIONS: dict[str, dict[str, Any]] = {
    "SCS": {"eps_abs": 1e-8, "eps_rel": 1e-8, "max_iters": 20_000},
    "OSQP": {"eps_abs": 1e-8, "eps_rel": 1e-8, "max_iter": 50_000},
}
PRECISE_OPTIONS: dict[str, dict[str, Any]] = {
    "CLARABEL": {"tol_gap_abs": 1e-12, "tol_gap_rel": 1e-12},
    "ECOS": {"abstol": 1e-11, "reltol": 1e-11},
}
# As a last resort, SCS either succeeds early or not at all.
FALLBACK_OPTIONS: dict[str, dict[str, Any]] = {"SCS": {"max_iters": 2500}}
TIME_LIMIT_OPTIONS = {"SCS": "time_limit_secs", "HIGHS": "time_limit", "OSQP": "time_limit"}
NEGLIGIBLE = 1e-9
FINEST_ROUGH, FEWEST_ROUGH_ENTRIES = 1e-6, 1000


@dataclass(frozen=True)
class Solver:
    """The user's choice of solver, if any, and the options for the first solver tried."""

    name: str | None = None
    options: dict[str, Any] = field(default_factory=dict)

    def candidates(self, program: ConicProgram) -> list[str]:
        """The solvers to try, best first."""
        needed = program.cones.kinds()
        is_integer, is_quadratic = bool(program.integers.size), bool(program.squares.shape[0])

        def lacks(name: str) -> list[str]:
            return _missing_features(name, needed, is_integer, is_quadratic)

        if self.name is not None:
            if missing := lacks(self.name):
                raise cp.SolverError(
                    f"The convex subproblems need {' and '.join(missing)}, which {self.name} "
                    "lacks. Leave out solver= to have one chosen."
                )
            return [self.name]
        if is_integer:
            installed = cvxpy_internals.installed_solvers()
            able = [name for name in INTEGER_SOLVERS if name in installed and not lacks(name)]
            if not able:
                advice = "MOSEK" if needed - {Cone.ZERO, Cone.NONNEG, Cone.SOC} else "SCIP"
                package = {"SCIP": "pyscipopt", "MOSEK": "mosek"}[advice]
                raise cp.SolverError(
                    f"The subproblems need integer variables and {' and '.join(lacks('HIGHS'))}, "
                    f"and no installed solver takes both. Install {advice}: pip install {package}"
                )
            return able
        order = ["CLARABEL", "ECOS", "SCS"]
        return [name for name in order if name != "ECOS" or not needed & {Cone.PSD, Cone.POW}]


def rough_options(program: ConicProgram, name: str, gap: float) -> dict[str, Any]:
    """Options that trade digits for time; none where that would save little."""
    # A residual in a row costs up to its penalty.
    residual = gap / abs(program.cost).max(initial=1)
    if name != "CLARABEL" or residual < FINEST_ROUGH or program.matrix.nnz < FEWEST_ROUGH_ENTRIES:
        return {}
    return {
        "tol_gap_abs": gap,
        "tol_gap_rel": gap,
        "tol_feas": residual,
        "iterative_refinement_enable": False,
        "equilibrate_enable": False,  # The rows and columns come scaled already.
    }


def _missing_features(
    name: str, cones: set[Cone], is_integer: bool, is_quadratic: bool
) -> list[str]:
    supported = cvxpy_internals.solver_features(name, is_integer)
    missing = [f"{CONE_NAMES[cone]} cones" for cone in sorted(cones - supported.cones)]
    if is_integer and not supported.integers:
        missing.append("integer variables")
    if is_quadratic and not supported.quadratic:
        missing.append("a quadratic objective")
    return missing


def solve(
    program: ConicProgram, name: str, options: dict[str, Any], seconds: float = math.inf
) -> ConicSolution:
    """Solve with one solver. An integer program's duals are those with its integers fixed."""
    if not all(np.isfinite(part).all() for part in (program.cost, program.offset)):
        return ConicSolution(Outcome.FAILED, message="the data overflowed")
    if not program.cost.size:
        return _without_variables(program)
    solution = _call(program, name, options, seconds)
    largest = abs(program.cost).max()
    if solution.outcome in (Outcome.UNBOUNDED, Outcome.FAILED) and largest > 10:
        # Large penalties can pass for a ray, whose test is relative to the cost.
        scaled = replace(
            program, cost=program.cost / largest, squares=program.squares / largest**0.5
        )
        solution = _call(scaled, name, options, seconds)
        pull = None if solution.pull is None else solution.pull * largest**0.5
        solution = replace(solution, dual=solution.dual * largest, pull=pull)
    if solution.has_point and not np.isfinite(solution.primal.sum() + solution.dual.sum()):
        return ConicSolution(Outcome.FAILED, message="the solution is not finite")
    if solution.has_point and program.integers.size:
        return _with_integers_fixed(program, solution)
    return solution


def _call(
    program: ConicProgram, name: str, options: dict[str, Any], seconds: float
) -> ConicSolution:
    if name == "CLARABEL":
        return native.solve_with_clarabel(program, options, seconds)
    if name == "ECOS" and _ecos_takes(program):
        return native.solve_with_ecos(program, options)
    settings = {} if "eps" in options else dict(DEFAULT_OPTIONS.get(name, {}))
    if name in TIME_LIMIT_OPTIONS and math.isfinite(seconds):
        settings[TIME_LIMIT_OPTIONS[name]] = seconds
    return solve_through_cvxpy(program, name, settings | options)


def _ecos_takes(program: ConicProgram) -> bool:
    """ECOS has no power cone, and crashes on an empty block of rows."""
    equalities = program.cones.sizes[Cone.ZERO].size
    rows = program.matrix.indices
    return (
        Cone.POW not in program.cones.kinds()
        and bool((rows >= equalities).any())
        and (not equalities or bool((rows < equalities).any()))
    )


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
    outcome = Outcome.SOLVED if worst <= NEGLIGIBLE else Outcome.INFEASIBLE
    return ConicSolution(outcome, np.zeros(0), np.zeros(program.offset.size))


def _with_integers_fixed(program: ConicProgram, solution: ConicSolution) -> ConicSolution:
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
    refined = solve(rest, "CLARABEL", {})
    if not refined.has_point:
        return replace(solution, primal=primal)
    primal[free] = refined.primal
    return replace(solution, primal=primal, dual=refined.dual)
