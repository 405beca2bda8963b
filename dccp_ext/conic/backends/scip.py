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
from dccp_ext.scip_threads import Optimisation

OUTCOMES = {
    "optimal": ConicStatus.SOLVED,
    "infeasible": ConicStatus.INFEASIBLE,
    "unbounded": ConicStatus.UNBOUNDED,
    "inforunbd": ConicStatus.INFEASIBLE_OR_UNBOUNDED,
    "unknown": ConicStatus.FAILED,
}
"""Every other status names a limit."""
INFINITY = 1e20
"""SCIP refuses such a coefficient or time limit. Such a side drops its row, or can never be met."""
BEYOND_RANGE = ConicSolution(
    ConicStatus.FAILED, message="it takes numbers beyond 1e20 for infinite; rescale the model"
)


def solve(program: ConicProgram, call: Call) -> ConicSolution:
    began = time.monotonic()
    is_dropped = program.offset >= INFINITY
    is_dropped &= np.isin(np.arange(is_dropped.size), np.r_[program.cones.rows(Cone.NONNEG)])
    numbers = program.cost, program.matrix.data, program.squares.data, program.offset[~is_dropped]
    if max(abs(each).max(initial=0) for each in numbers) >= INFINITY:
        return BEYOND_RANGE
    model, variables = _model(program)
    model.hideOutput(not call.verbose)
    seconds = max(call.seconds - (time.monotonic() - began), 0)
    call = replace(call, seconds=seconds if seconds < INFINITY else np.inf)
    for name, value in call.timed(call.flattened("scip_params"), "limits/time").items():
        try:
            model.setParam(name, value)
        except (LookupError, TypeError, ValueError) as error:
            raise call.refusal(f"{name}={value!r}") from error
    with Optimisation(model) as run:
        while not run.has_ended():
            continue
        if run.failure is not None:
            solution = ConicSolution(ConicStatus.FAILED, message=str(run.failure))
        else:
            solution = _solution(model, variables)
    if run.was_interrupted:
        raise Interrupted(solution)
    may_be_unbounded = solution.status in (ConicStatus.UNBOUNDED, OUTCOMES["inforunbd"])
    return BEYOND_RANGE if may_be_unbounded and is_dropped.any() else solution


def _solution(model: Any, variables: list[Any]) -> ConicSolution:
    status = model.getStatus()
    best = model.getBestSol() if model.getNSols() else None
    primal = np.array([] if best is None else [best[variable] for variable in variables])
    return ConicSolution(OUTCOMES.get(status, ConicStatus.STOPPED), primal, message=status)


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
    triples = np.arange(len(rows))[cones.rows(Cone.POW)].reshape(-1, 3).tolist()
    for (x, y, z), weight in zip(triples, cones.exponents.tolist(), strict=True):
        mean = named(rows[x], 0) ** weight * named(rows[y], 0) ** (1 - weight)
        model.addCons(abs(rows[z]) <= mean)
    if count := program.squares.shape[0]:
        model.addCons(squares(forms(program.squares, np.zeros(count))) <= model.addVar(obj=1))
    return model, variables
