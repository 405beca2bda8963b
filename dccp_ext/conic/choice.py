"""Which solver takes a conic program, and with which options."""

from dataclasses import dataclass, field
from typing import Any

import cvxpy as cp

from dccp_ext import cvxpy_internals
from dccp_ext.conic import memory
from dccp_ext.conic.cones import Cone
from dccp_ext.conic.data import ConicProgram
from dccp_ext.conic.interior import method as interior
from dccp_ext.conic.interior.settings import INTERIOR
from dccp_ext.conic.settings import CONIC

CONE_NAMES = {
    Cone.SOC: "second-order",
    Cone.PSD: "semidefinite",
    Cone.EXP: "exponential",
    Cone.POW: "power",
}
# ECOS_BB is left out: cvxpy's authors warn that its answers can be wrong.
INTEGER_SOLVERS = ("HIGHS", "GUROBI", "MOSEK", "CPLEX", "XPRESS", "COPT", "SCIP", "SCIPY")
PRECISE_OPTIONS: dict[str, dict[str, Any]] = {
    "CLARABEL": {"tol_gap_abs": 1e-12, "tol_gap_rel": 1e-12},
    interior.NAME: {"gap": INTERIOR.finest_gap},
    "ECOS": {"abstol": 1e-11, "reltol": 1e-11},
}
# Where another solver could take the program, SCS either succeeds early or not at all.
BRIEF_OPTIONS: dict[str, dict[str, Any]] = {"SCS": {"max_iters": 2500}}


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
            if self.name == "CLARABEL":
                memory.check_room_for_clarabel(program, self.options)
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
        blocks = memory.dense_blocks(program)
        order = memory.equivalent_order(blocks)
        if order >= CONIC.huge_order or not memory.fits(memory.clarabel_bytes(program, blocks)):
            return ["SCS"]
        # Options that name no solver were written for the usual one.
        may_choose = self.options.keys() <= {"verbose"}
        if order >= CONIC.large_order and may_choose:
            return ["SCS", "CLARABEL"]
        usual = (
            ["CLARABEL", "SCS"] if needed & {Cone.PSD, Cone.POW} else ["CLARABEL", "ECOS", "SCS"]
        )
        return [interior.NAME, *usual] if may_choose and interior.suits(program) else usual

    def options_for(self, name: str, candidates: list[str]) -> dict[str, Any]:
        brief = BRIEF_OPTIONS.get(name, {}) if len(candidates) > 1 else {}
        if name == candidates[0]:
            return brief | self.options
        return brief | {"verbose": self.options.get("verbose", False)}


def rough_options(program: ConicProgram, name: str, gap: float) -> dict[str, Any]:
    """Options that trade digits for time; none where that would save little."""
    # A residual in a row costs up to its penalty.
    residual = gap / abs(program.cost).max(initial=1)
    if name == interior.NAME and gap:
        return {"gap": max(gap, INTERIOR.finest_gap), "residual": max(residual, INTERIOR.tolerance)}
    if (
        name != "CLARABEL"
        or residual < CONIC.finest_rough
        or program.matrix.nnz < CONIC.fewest_rough_entries
    ):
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
    # HiGHS stands in for SciPy's copy of it.
    supported = cvxpy_internals.solver_features("HIGHS" if name == "SCIPY" else name, is_integer)
    missing = [f"{CONE_NAMES[cone]} cones" for cone in sorted(cones - supported.cones)]
    if is_integer and not supported.integers:
        missing.append("integer variables")
    if is_quadratic and not supported.quadratic:
        missing.append("a quadratic objective")
    return missing
