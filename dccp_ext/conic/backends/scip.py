"""SCIP, if it is installed. cvxpy would drop some incumbents, and hide Ctrl-C."""

import time
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from dccp_ext.arrays import Array, Sparse
from dccp_ext.conic.backends.call import Call
from dccp_ext.conic.cones import Cone
from dccp_ext.conic.data import ConicProgram, ConicSolution, ConicStatus
from dccp_ext.conic.interrupts import Interrupted

OUTCOMES = {
    "optimal": ConicStatus.SOLVED,
    "infeasible": ConicStatus.INFEASIBLE,
    "unbounded": ConicStatus.UNBOUNDED,
    "inforunbd": ConicStatus.INFEASIBLE_OR_UNBOUNDED,
    "unknown": ConicStatus.FAILED,
}
"""Every other status names a limit."""


def solve(program: ConicProgram, call: Call) -> ConicSolution:
    began = time.monotonic()
    model, variables = _model(program)
    model.hideOutput(not call.verbose)
    call = replace(call, seconds=max(call.seconds - (time.monotonic() - began), 0))
    for name, value in call.timed(call.flattened("scip_params"), "limits/time").items():
        try:
            model.setParam(name, value)
        except (LookupError, TypeError, ValueError) as error:
            raise call.refusal(f"{name}={value!r}") from error
    try:
        model.optimize()
    except Exception as error:  # PySCIPOpt raises no narrower class for numerical trouble.
        return ConicSolution(ConicStatus.FAILED, message=str(error))
    status = model.getStatus()
    best = model.getBestSol() if model.getNSols() else None
    primal = np.array([] if best is None else [best[variable] for variable in variables])
    solution = ConicSolution(OUTCOMES.get(status, ConicStatus.STOPPED), primal, message=status)
    if status == "userinterrupt":
        raise Interrupted(solution)
    return solution


def _model(program: ConicProgram) -> tuple[Any, list[Any]]:
    from pyscipopt import Model, quicksum

    model, cones = Model(), program.cones
    kinds = np.full(program.cost.size, "C")
    kinds[program.integers] = "I"
    variables = [
        model.addVar(vtype=kind, lb=None, obj=cost)
        for kind, cost in zip(kinds.tolist(), program.cost.tolist(), strict=True)
    ]
    model.addObjoffset(program.constant)

    def forms(matrix: Sparse, offset: Array) -> list[Any]:
        rows = sp.lil_array(matrix)
        return [
            quicksum(weight * variables[at] for at, weight in zip(*entries, strict=True)) + constant
            for *entries, constant in zip(rows.rows, rows.data, offset.tolist(), strict=True)
        ]

    def named(form: Any, lowest: float | None = None) -> Any:
        """SCIP recognises a cone by the squares of single variables, if presolve keeps them."""
        variable = model.addVar(lb=lowest)
        model.markDoNotAggrVar(variable)
        model.markDoNotMultaggrVar(variable)
        model.addCons(variable == form)
        return variable

    def squares(entries: list[Any]) -> Any:
        return quicksum(each * each for each in map(named, entries))

    rows = forms(program.matrix, program.offset)
    for form in rows[cones.rows(Cone.ZERO)]:
        model.addCons(form == 0)
    for form in rows[cones.rows(Cone.NONNEG)]:
        model.addCons(form >= 0)
    start = cones.rows(Cone.SOC).start
    for size in cones.sizes[Cone.SOC].tolist():
        height = named(rows[start], 0)
        model.addCons(squares(rows[start + 1 : start + size]) <= height * height)
        start += size
    if count := program.squares.shape[0]:
        model.addCons(squares(forms(program.squares, np.zeros(count))) <= model.addVar(obj=1))
    return model, variables
