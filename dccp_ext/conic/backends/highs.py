"""HiGHS."""

from dataclasses import replace
from typing import Any

import highspy
import numpy as np
import scipy.sparse as sp

from dccp_ext.conic import interrupts
from dccp_ext.conic.backends.call import Call, padded, with_hessian
from dccp_ext.conic.cones import Cone
from dccp_ext.conic.data import ConicProgram, ConicSolution, ConicStatus

OUTCOMES = {
    "kOptimal": ConicStatus.SOLVED,
    "kInfeasible": ConicStatus.INFEASIBLE,
    "kUnbounded": ConicStatus.UNBOUNDED,
    "kUnboundedOrInfeasible": ConicStatus.INFEASIBLE_OR_UNBOUNDED,
    **dict.fromkeys(
        (
            *("kTimeLimit", "kIterationLimit", "kSolutionLimit", "kMemoryLimit"),
            *("kObjectiveBound", "kObjectiveTarget", "kInterrupt", "kHighsInterrupt"),
        ),
        ConicStatus.STOPPED,
    ),
}
SCIPY_METHODS = {"highs": "choose", "highs-ds": "simplex", "highs-ipm": "ipm"}
SCIPY_LIMITS = {
    "node_limit": ["mip_max_nodes"],
    "maxiter": ["simplex_iteration_limit", "ipm_iteration_limit"],
}
DEFAULT_RELATIVE_GAP, DEFAULT_ABSOLUTE_GAP = 1e-4, 1e-6
"""HiGHS says optimal at whatever gap it was given; at a wider one than these, it was stopped."""


def solve(program: ConicProgram, call: Call) -> ConicSolution:
    solver: Any = highspy.Highs()
    options: dict[str, Any] = call.flattened("highs_options")
    # Its PDLP prints whatever ``log_to_console`` says.
    is_logged = call.verbose or bool(options.get("log_file") or options.get("log_to_console"))
    options = {"output_flag": is_logged, "log_to_console": call.verbose} | options
    model_file = options.pop("write_model_file", None)
    for name, value in call.timed(options, "time_limit").items():
        if solver.setOptionValue(name, value) == highspy.HighsStatus.kError:
            raise call.refusal(f"{name}={value!r}")
    if solver.passModel(_model(program)) == highspy.HighsStatus.kError:
        return ConicSolution(ConicStatus.FAILED, message="a coefficient is beyond HiGHS's range")
    if model_file:
        solver.writeModel(model_file)
    with interrupts.held_back() as was_pressed:
        # Each algorithm has a callback of its own, and that of QPs has no attribute.
        for poll in solver.callbacks:
            if poll.callback_type.name.endswith("Interrupt"):
                poll.subscribe(lambda event: event.interrupt(was_pressed()))
        solver.run()
    solution = _solution(program, solver)
    if was_pressed():
        raise interrupts.Interrupted(solution)
    return solution


def solve_for_scipy(program: ConicProgram, call: Call) -> ConicSolution:
    """SciPy's solver is a copy of HiGHS that Ctrl-C cannot reach, so HiGHS stands in."""
    options = call.flattened("scipy_options")
    verbose = bool(options.pop("disp", call.verbose))
    if (method := options.pop("method", "highs")) not in SCIPY_METHODS:
        raise call.refusal(f"method={method!r}")
    options["solver"] = SCIPY_METHODS[method]
    for name in options.keys() & SCIPY_LIMITS.keys():
        options |= dict.fromkeys(SCIPY_LIMITS[name], options.pop(name))
    if "presolve" in options:
        options["presolve"] = "on" if options["presolve"] else "off"
    return solve(program, replace(call, options=options, verbose=verbose))


def _model(program: ConicProgram) -> Any:
    hessian, matrix, extra = with_hessian(program, program.matrix)
    model, (rows, columns) = highspy.HighsModel(), matrix.shape
    linear, lower = model.lp_, padded(-program.offset, extra)
    upper = lower.copy()
    upper[program.cones.rows(Cone.NONNEG)] = np.inf
    linear.num_row_, linear.num_col_ = rows, columns
    linear.col_cost_, linear.offset_ = padded(program.cost, extra), program.constant
    linear.row_lower_, linear.row_upper_ = lower, upper
    linear.col_lower_, linear.col_upper_ = np.full(columns, -np.inf), np.full(columns, np.inf)
    _fill(linear.a_matrix_, matrix)
    if program.squares.shape[0]:
        model.hessian_.dim_ = columns
        _fill(model.hessian_, hessian.T)
    if program.integers.size:
        kinds = np.full(columns, highspy.HighsVarType.kContinuous, dtype=object)
        kinds[program.integers] = highspy.HighsVarType.kInteger
        linear.integrality_ = kinds.tolist()
    return model


def _fill(target: Any, matrix: Any) -> None:
    matrix = sp.csc_array(matrix)
    target.start_, target.index_, target.value_ = matrix.indptr, matrix.indices, matrix.data


def _solution(program: ConicProgram, solver: Any) -> ConicSolution:
    status, info, found = solver.getModelStatus(), solver.getInfo(), solver.getSolution()
    outcome, message = (
        OUTCOMES.get(status.name, ConicStatus.FAILED),
        solver.modelStatusToString(status),
    )
    if outcome is ConicStatus.SOLVED and program.integers.size:
        gap = info.objective_function_value - info.mip_dual_bound
        if info.mip_gap > DEFAULT_RELATIVE_GAP and gap > DEFAULT_ABSOLUTE_GAP:
            outcome, message = ConicStatus.STOPPED, "Gap limit reached"
    count, bound = program.cost.size, -np.inf
    if program.integers.size and outcome in (ConicStatus.SOLVED, ConicStatus.STOPPED):
        bound = info.mip_dual_bound if info.valid else -np.inf
    elif outcome is ConicStatus.SOLVED:
        bound = info.objective_function_value
    return ConicSolution(
        outcome,
        np.array(found.col_value if found.value_valid else [])[:count],
        np.array(found.row_dual if found.dual_valid else [])[: program.offset.size],
        message=message,
        iterations=max(info.simplex_iteration_count, 0),
        nodes=max(info.mip_node_count, 0),
        bound=bound,
        earlier=tuple(np.array(each.col_value)[:count] for each in solver.getSavedMipSolutions()),
    )
