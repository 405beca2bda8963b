"""SCS, which orders its cones and packs its matrices as we do."""

from typing import Any

import numpy as np
import scipy.sparse as sp
import scs

from dccp_ext import cvxpy_internals
from dccp_ext.conic.backends.call import Call, padded, with_hessian
from dccp_ext.conic.cones import Cone, matrix_order
from dccp_ext.conic.data import ConicProgram, ConicSolution, ConicStatus

OUTCOMES = {
    scs.SOLVED: ConicStatus.SOLVED,
    scs.INFEASIBLE: ConicStatus.INFEASIBLE,
    scs.UNBOUNDED: ConicStatus.UNBOUNDED,
    # At a limit, SCS names the likeliest of the three with no test.
    **dict.fromkeys(
        (scs.SOLVED_INACCURATE, scs.INFEASIBLE_INACCURATE, scs.UNBOUNDED_INACCURATE),
        ConicStatus.STOPPED,
    ),
}
DEFAULT_TOLERANCE = 1e-4
"""SCS's own. A point within it is taken as inaccurate."""


def solve(program: ConicProgram, call: Call) -> ConicSolution:
    sizes, rows = program.cones.sizes, program.offset.size
    hessian, matrix, extra = with_hessian(program, -program.matrix)
    # The equalities come first, and an empty one joins them: SCS takes no program without rows.
    empty = sp.csc_array((1, matrix.shape[1]))
    data = {
        "P": hessian,
        "c": padded(program.cost, extra),
        "A": sp.vstack([empty, matrix[rows:], matrix[:rows]], format="csc"),
        "b": np.concatenate([np.zeros(1 + extra), program.offset]),
    }
    cones = {
        "z": 1 + extra + sizes[Cone.ZERO].size,
        "l": sizes[Cone.NONNEG].size,
        "q": sizes[Cone.SOC].tolist(),
        "s": [matrix_order(size) for size in sizes[Cone.PSD]],
        "ep": sizes[Cone.EXP].size,
        "p": program.cones.exponents.tolist(),
    }
    settings = call.timed(cvxpy_internals.scs_settings(call.options), "time_limit_secs")
    try:
        solver = scs.SCS(data, cones, verbose=call.verbose, **settings)
    except (TypeError, ValueError) as error:
        if not call.options:
            return ConicSolution(ConicStatus.FAILED, message=str(error))
        raise call.refusal(f"them: {error}") from error
    answer = solver.solve()
    code, status = answer["info"]["status_val"], answer["info"]["status"]
    if code == scs.SIGINT:
        raise KeyboardInterrupt  # SCS discards its iterate.
    outcome = OUTCOMES.get(code, ConicStatus.FAILED)
    if code == scs.SOLVED_INACCURATE and "time_limit" not in status and _is_near(answer, data):
        outcome = ConicStatus.INACCURATE
    primal, dual = answer["x"][: program.cost.size], answer["y"][1 + extra :]
    return ConicSolution(outcome, primal, dual, None, status)


def _is_near(answer: dict[str, Any], data: dict[str, Any]) -> bool:
    info = answer["info"]
    errors = np.abs([info["res_pri"], info["res_dual"], info["gap"]])
    sizes = np.array([abs(data["b"]).max(), abs(data["c"]).max(), abs(info["pobj"])])
    return bool((errors <= DEFAULT_TOLERANCE * (1 + sizes)).all())
