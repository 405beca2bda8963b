"""Puts the answer where cvxpy's users look for it, and makes the `Result`."""

import time
import warnings
from typing import Any

import cvxpy as cp
import numpy as np

from dccp_ext import cvxpy_internals
from dccp_ext.atoms.calls import ledger
from dccp_ext.certify.certificate import gap_between, has_value
from dccp_ext.driver import display
from dccp_ext.driver.answer import Answer
from dccp_ext.driver.model import Model
from dccp_ext.driver.options import Call
from dccp_ext.driver.records import Bracket, Values
from dccp_ext.driver.result import Result
from dccp_ext.rules import wording
from dccp_ext.search.finding import Finding
from dccp_ext.search.scheduler import Tally
from dccp_ext.termination.reasons import Termination

MOST_NAMED = 3
"""Violated constraints in a reason. The result lists them all."""


def write_back(call: Call, model: Model, answer: Answer, compile_time: float) -> Result:
    problem, best = call.problem, answer.finding
    point = model.values(best.x)
    value = _store_solution(problem, model, best, point)
    violated = []
    if best.x is not None and not best.is_feasible:
        violated = model.violated(best.x, call.options.feas_tol)
    result = Result(
        status=best.status,
        reason=_reason(problem, best, violated),
        value=value,
        point=point,
        violation=best.violation,
        stationarity=best.stationarity,
        violated=[problem.constraints[each] for each in violated],
        history=model.history(best.history, answer.start),
        starts=[model.outcome(each) for each in answer.starts.values()],
        method=call.method_name,
        solver=best.counters.solver_name,
        compile_time=compile_time,
        solver_time=sum(each.counters.solver_seconds for each in answer.starts.values()),
        function_calls=ledger().calls + sum(each.function_calls for each in answer.starts.values()),
        total_time=time.time() - call.began,
        nodes=sum(each.nodes for each in answer.starts.values()),
        heuristics=_tallies(answer),
        **_bound_fields(answer, model.lowered.sense, value, call),
    )
    _publish(call, result)
    return result


def write_back_nothing(call: Call, termination: Termination) -> Result:
    """For a solve that was stopped before it had a program. The variables keep their values."""
    problem, reason = call.problem, termination.value
    value = cvxpy_internals.store_solution(problem, cp.USER_LIMIT, np.nan, {}, {})
    seconds = time.time() - call.began
    bound = np.inf if isinstance(problem.objective, cp.Maximize) else -np.inf
    nothing_proved: dict[str, Any] = {"bound": bound, "gap": np.inf, "bound_reason": reason}
    result = Result(
        status=cp.USER_LIMIT,
        reason=f"{reason} while the model was being compiled",
        value=value,
        point={},
        violation=np.inf,
        stationarity=np.inf,
        violated=[],
        history=[],
        starts=[],
        method=call.method_name,
        solver="",
        compile_time=seconds,
        solver_time=0.0,
        total_time=seconds,
        **(nothing_proved if call.options.certify else {}),
    )
    _publish(call, result)
    return result


def _store_solution(problem: cp.Problem, model: Model, best: Finding, point: Values) -> float:
    """Returns the problem's value."""
    objective = best.objective
    if best.status in cp.settings.INF_OR_UNB:
        objective = np.inf if best.status.startswith("infeasible") else -np.inf
    duals = {}
    if best.multipliers is not None and best.status in (
        *cp.settings.SOLUTION_PRESENT,
        cp.INFEASIBLE,
    ):
        duals = model.duals(best.multipliers)
    model.remember(best.x, best.multipliers)
    value = model.lowered.sense * objective
    return cvxpy_internals.store_solution(
        problem, best.status, value, dict(point), duals, evaluates=model.has_plain_objective
    )


def _bound_fields(answer: Answer, sense: float, value: float, call: Call) -> dict[str, Any]:
    if answer.certificate is None:
        return {}
    best = answer.finding
    objective = sense * value if has_value(best) else np.inf
    bound = float(min(answer.certificate.bound, objective))
    gap = 0.0 if best.status in (cp.INFEASIBLE, cp.UNBOUNDED) else gap_between(objective, bound)
    last = Bracket(time.time() - call.began, sense * objective, sense * bound, gap)
    return {
        "bound": last.bound,
        "gap": gap,
        "bound_reason": answer.certificate.reason,
        "brackets": answer.brackets and [*answer.brackets, last],
    }


def _tallies(answer: Answer) -> dict[str, Tally]:
    tallies: dict[str, Tally] = {}
    for finding in answer.starts.values():
        for name, tally in finding.tallies.items():
            tallies[name] = tallies.get(name, Tally()) + tally
    return tallies


def _reason(problem: cp.Problem, best: Finding, violated: list[int]) -> str:
    if not (violated and best.status.startswith("infeasible")):
        return best.reason
    places = ", ".join(wording.place(problem, each) for each in violated[:MOST_NAMED])
    return f"{best.reason}; violated: {places}"


def _publish(call: Call, result: Result) -> None:
    cvxpy_internals.store_statistics(
        call.problem,
        result.solver,
        result.solver_time,
        result.compile_time,
        result.iterations,
        result,
    )
    if call.options.verbose:
        print(f"{display.banner('Summary')}\n{result}")
    if result.status == cp.USER_LIMIT and result.violation > call.options.feas_tol:
        where = "before it had a point"
        if result.point:
            where = f"at an infeasible point, with violation {result.violation:.1e}"
        warnings.warn(f"The solve stopped {where}: {result.reason}.", stacklevel=4)
