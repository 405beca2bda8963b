"""Which solver takes which part of a program with integer variables."""

import cvxpy as cp
import numpy as np

from dccp_ext import cvxpy_internals
from dccp_ext.conic.backends import highs
from dccp_ext.conic.choice import Solver
from dccp_ext.kernels.scalar import Abs
from dccp_ext.kernels.shared import Shared
from dccp_ext.kernels.vector import Max, SumLargest
from dccp_ext.program.point import Point
from dccp_ext.program.program import Program
from dccp_ext.subproblem.basis import Basis
from dccp_ext.subproblem.formulation import ENFORCED, Formulation
from dccp_ext.subproblem.model import Subproblem


def _takes_integers(solver: Solver) -> bool:
    name = "HIGHS" if solver.name == "SCIPY" else solver.name
    return name is not None and cvxpy_internals.solver_features(name, True).integers


def needs_search(program: Program, solver: Solver) -> bool:
    """Not if the program is linear, or convex with all its cones known to the user's solver."""
    if not (program.integers.size and program.is_convex):
        return bool(program.integers.size)
    if solver.name is None:
        linear = Abs | Max | SumLargest | Shared
        return bool(program.cones) or not all(isinstance(b.kernel, linear) for b in program.batches)
    point = Point(program, program.clipped(program.origins + program.units))
    whole = Formulation(np.full(program.constraints.count, ENFORCED))
    try:
        solver.candidates(Subproblem(Basis.of(program), point, whole).conic)
    except cp.SolverError:
        return True
    return False


def solvers_for(solver: Solver) -> tuple[Solver, Solver]:
    """For the master problems, and for the relaxations. The user's gets those that it is for."""
    return (solver, Solver()) if _takes_integers(solver) else (Solver(), solver)


def bound_of_whole(solver: Solver, answer: Point) -> float:
    """Where a solver has finished the whole program: its value, less the gap that it may leave."""
    if solver.name not in (None, "HIGHS", "SCIPY", "SCIP"):
        return -np.inf  # Others call a point optimal at whatever gap their options allow.
    relative = highs.DEFAULT_RELATIVE_GAP * abs(answer.objective)
    return answer.objective - max(relative, highs.DEFAULT_ABSOLUTE_GAP * answer.objective_spread)
