"""ECOS."""

import ctypes
import threading
from contextlib import nullcontext
from importlib import import_module

import ecos
import numpy as np
import scipy.sparse as sp

from dccp_ext.conic import interrupts
from dccp_ext.conic.backends.call import Call
from dccp_ext.conic.cones import Cone
from dccp_ext.conic.data import ConicProgram, ConicSolution, ConicStatus
from dccp_ext.conic.settings import CONIC

MOST_ITERATIONS, SIGNALLED = -1, -4
OUTCOMES = {
    0: ConicStatus.SOLVED,
    10: ConicStatus.INACCURATE,
    1: ConicStatus.INFEASIBLE,
    2: ConicStatus.UNBOUNDED,
    MOST_ITERATIONS: ConicStatus.STOPPED,
    SIGNALLED: ConicStatus.STOPPED,
}

# ECOS swaps the process's Ctrl-C handler through a global, which two threads would corrupt.
_lock = threading.Lock()
# Near the end, ECOS answers a signal with "close to optimal", and only this flag tells of it.
# Windows builds do not export it.
LIBRARY = ctypes.CDLL(import_module("_ecos").__file__)
_was_signalled = getattr(LIBRARY, "check_ctrlc", bool)


def takes(program: ConicProgram) -> bool:
    """ECOS has no power cone, and crashes on an empty block of rows."""
    equalities = program.cones.sizes[Cone.ZERO].size
    rows = program.matrix.indices
    return (
        Cone.POW not in program.cones.kinds()
        and bool((rows >= equalities).any())
        and (not equalities or bool((rows < equalities).any()))
    )


def solve(program: ConicProgram, call: Call) -> ConicSolution:
    sizes, count = program.cones.sizes, program.cost.size
    equalities, exponential = sizes[Cone.ZERO].size, program.cones.rows(Cone.EXP)
    matrix, offset, cost = program.matrix, program.offset, program.cost
    second_order = sizes[Cone.SOC].tolist()
    rows, square_count = offset.size, program.squares.shape[0]
    order = np.arange(rows)
    order[exponential] = order[exponential].reshape(-1, 3)[:, [0, 2, 1]].ravel()
    if square_count:
        matrix = sp.block_array(
            [[matrix, None], [None, np.ones((2, 1))], [2 * program.squares, None]], format="csc"
        )
        offset = np.concatenate([offset, [1, -1], np.zeros(square_count)])
        cost = np.append(cost, 1)
        order = np.insert(order, exponential.start, np.arange(rows, offset.size))
        second_order.append(square_count + 2)
    if square_count or sizes[Cone.EXP].size:
        matrix = matrix[order]
    matrix, offset = sp.csc_matrix(-matrix), offset[order]
    cones = {"l": sizes[Cone.NONNEG].size, "q": second_order, "e": sizes[Cone.EXP].size}
    if equalities:
        data = (matrix[equalities:], offset[equalities:], cones)
        data += (matrix[:equalities], offset[:equalities])  # type: ignore[assignment]
    else:
        data = (matrix, offset, cones)
    is_timed = call.seconds < threading.TIMEOUT_MAX and matrix.nnz >= CONIC.fewest_timed_entries
    alarm = interrupts.alarm(call.seconds) if is_timed else nullcontext(bool)
    # Holding back also puts Python's handler back, which ECOS omits after a numerical failure.
    with _lock, interrupts.held_back() as was_pressed, alarm as has_rung:
        try:
            answer = ecos.solve(cost, *data, verbose=call.verbose, **call.options)
        except TypeError as error:
            raise call.refusal(f"{call.options}: {error}") from error
        flag = answer["info"]["exitFlag"]
        is_signalled = flag == SIGNALLED or _was_signalled()
    dual = np.empty(offset.size)
    dual[order] = np.concatenate([answer["y"], answer["z"]])
    solution = ConicSolution(
        OUTCOMES.get(flag, ConicStatus.FAILED),
        answer["x"][:count],
        dual[:rows],
        -2 * dual[rows + 2 :],
        answer["info"]["infostring"],
    )
    if was_pressed() or (is_signalled and not has_rung()):
        raise interrupts.Interrupted(solution)
    return solution
