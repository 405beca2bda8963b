"""Clarabel."""

from typing import Any

import clarabel
import numpy as np

from dccp_ext.arrays import Array, with_entries
from dccp_ext.conic import interrupts
from dccp_ext.conic.backends.call import Call, padded, with_hessian
from dccp_ext.conic.cones import Cone, matrix_order, packed_positions
from dccp_ext.conic.data import ConicProgram, ConicSolution, ConicStatus
from dccp_ext.conic.settings import CONIC

OUTCOMES = {
    "Solved": ConicStatus.SOLVED,
    "AlmostSolved": ConicStatus.INACCURATE,
    "PrimalInfeasible": ConicStatus.INFEASIBLE,
    "DualInfeasible": ConicStatus.UNBOUNDED,
    **dict.fromkeys(("MaxIterations", "MaxTime", "CallbackTerminated"), ConicStatus.STOPPED),
}


def solve(program: ConicProgram, call: Call) -> ConicSolution:
    settings, order = _settings(program, call), _row_order(program)
    offset = program.offset if order is None else program.offset[order]
    matrix = program.matrix if order is None else program.matrix[order]
    hessian, matrix, extra = with_hessian(program, with_entries(matrix, -matrix.data))
    cones = [*_cones(program), clarabel.ZeroConeT(extra)]
    cost = padded(program.cost, extra)
    try:
        solver = clarabel.DefaultSolver(
            hessian, cost, matrix, padded(offset, extra), cones, settings
        )
        with interrupts.held_back() as was_pressed:
            solver.set_termination_callback(lambda progress: was_pressed())
            answer = solver.solve()
    except BaseException as error:
        if type(error) is Exception and call.options:  # How its constructor rejects a value.
            raise call.refusal(f"{call.options}: {error}") from error
        # Rust's panics, as when an eigenvalue is not found, have no class that can be imported.
        if type(error).__name__ != "PanicException":
            raise
        return ConicSolution(ConicStatus.FAILED, message=str(error))
    dual = np.array(answer.z)[: offset.size]
    if order is not None:
        dual[order] = dual.copy()
    status = str(answer.status)
    primal = np.array(answer.x)[: program.cost.size]
    outcome = OUTCOMES.get(status, ConicStatus.FAILED)
    solution = ConicSolution(outcome, primal, dual, None, status, answer.iterations)
    if was_pressed():
        raise interrupts.Interrupted(solution)
    return solution


def _settings(program: ConicProgram, call: Call) -> Any:
    settings = clarabel.DefaultSettings()
    settings.verbose = call.verbose
    settings.max_threads = 1
    has_few_entries = program.matrix.nnz + program.squares.nnz <= CONIC.few_entries
    if has_few_entries and program.cones.sizes[Cone.PSD].max(initial=0) <= CONIC.small_semidefinite:
        settings.direct_solve_method = "qdldl"
    for name, value in call.timed(call.options, "time_limit").items():
        try:
            setattr(settings, name, value)
        except (AttributeError, TypeError, OverflowError) as error:
            raise call.refusal(f"{name}={value!r}") from error
    return settings


def _row_order(program: ConicProgram) -> Array | None:
    """Clarabel packs the other triangle of a semidefinite cone."""
    if not program.cones.sizes[Cone.PSD].size:
        return None
    order = np.arange(program.offset.size)
    start = program.cones.rows(Cone.PSD).start
    for size in program.cones.sizes[Cone.PSD]:
        side = matrix_order(size)
        order[start : start + size] = start + packed_positions(side)[np.tril_indices(side)]
        start += size
    return order


def _cones(program: ConicProgram) -> list[Any]:
    sizes = program.cones.sizes
    return [
        clarabel.ZeroConeT(sizes[Cone.ZERO].size),
        clarabel.NonnegativeConeT(sizes[Cone.NONNEG].size),
        *map(clarabel.SecondOrderConeT, sizes[Cone.SOC].tolist()),
        *(clarabel.PSDTriangleConeT(matrix_order(size)) for size in sizes[Cone.PSD]),
        *[clarabel.ExponentialConeT()] * sizes[Cone.EXP].size,
        *map(clarabel.PowerConeT, program.cones.exponents.tolist()),
    ]
