"""The solve call: check, compile, run the starts, and write the answer back to cvxpy."""

import time
import warnings
from collections.abc import Callable
from typing import Any, Unpack

import cvxpy as cp
import numpy as np

from dccp_ext import cvxpy_internals
from dccp_ext.driver import display
from dccp_ext.driver.model import Model, model_of
from dccp_ext.driver.options import METHODS, Keywords, MethodName, Options, parse
from dccp_ext.driver.records import StartOutcome, Step
from dccp_ext.driver.result import Result
from dccp_ext.iteration.run import INTERRUPTED, STOPPED_BY_CALLBACK, Record
from dccp_ext.rules import tree, wording
from dccp_ext.search.multistart import Job, Multistart, best_start
from dccp_ext.search.search import Finding, Method
from dccp_ext.search.starts import Start

MOST_NAMED = 3


def solve(problem: cp.Problem, method: MethodName = "dc", **options: Unpack[Keywords]) -> Result:
    """Find a local solution of a DC problem.

    This is ``problem.solve(method=method, **options)``, returning the whole `Result`. Either
    way the problem's value and status, its variables' values and its duals are set.

    Parameters
    ----------
    problem
        Any cvxpy problem for which `is_dc` is true.
    method
        ``"dc"``, our own recipe, or a paper's: ``"scp"``, ``"penalty_ccp"``, ``"dca_cone"``
        or ``"multipenalty"``. The papers' parameters, such as ``tau``, are further keywords.
    solver, solver_opts
        The solver for the convex subproblems and its options, as in cvxpy.
    verbose
        Print the iterations and a summary.
    warm_start
        Start from the variables' values. Those without one get a seeded start.
    max_iter, time_limit
        Iterations for each start (1000), and seconds for the whole call.
    tol, feas_tol
        The relative KKT residual (1e-5) and the violation (1e-6) that ``optimal`` allows.
    best_of, seed, n_jobs
        The number of starts, the seed that they come from, and joblib's number of workers.
    callback
        Called with each `Step`. Returning True stops the solve.
    accelerate, polish
        With both off, a paper's method follows its paper step for step.

    Examples
    --------
    >>> import cvxpy as cp, dccp_ext as dc
    >>> x = cp.Variable(2, nonneg=True)
    >>> problem = cp.Problem(cp.Maximize(x[0] * x[1]), [cp.norm(x) <= 2])
    >>> round(dc.solve(problem, best_of=3).value, 5)
    2.0
    """
    began = time.time()
    if not isinstance(problem, cp.Problem):
        raise TypeError(f"solve takes a cvxpy Problem, not {type(problem).__name__}.")
    common, paper_method = parse(problem, method, options)
    # Storing the answer goes through cvxpy's recursion, so find out now if that gives out.
    with tree.cvxpy_recursion():
        problem.variables()
        problem.objective.parameters()
    model = model_of(problem, not getattr(paper_method, "relax_convex", False))
    compile_time = time.time() - began
    if common.verbose:
        print(display.opening(method, model.program))
    findings = _search(model, paper_method, common, began)
    number = best_start(findings)
    if findings[number].status == cp.SOLVER_ERROR:
        raise findings[number].error or cp.SolverError(findings[number].reason)
    result = _report(problem, model, findings, number, method, common, (began, compile_time))
    if common.verbose:
        print(f"{display.banner('Summary')}\n{result}")
    if result.status == cp.USER_LIMIT and result.violation > common.feas_tol:
        warnings.warn(
            f"The solve stopped at an infeasible point, with violation {result.violation:.1e}: "
            f"{result.reason}.",
            stacklevel=2,
        )
    return result


def _first_start(model: Model, options: Options) -> Start:
    given, multipliers = model.warm_start()
    if not options.warm_start:
        given, multipliers = np.full(given.size, np.nan), None
    return Start(
        np.random.SeedSequence(options.seed), given, model.sample_box(), multipliers=multipliers
    )


def _search(
    model: Model, method: Method | None, options: Options, began: float
) -> dict[int, Finding]:
    count = 1 if model.program.is_convex else options.best_of

    def observer(number: int) -> Callable[[Record], bool] | None:
        def observe(record: Record) -> bool:
            step = _step(model, record, number)
            if options.verbose and count == 1:
                print(display.step_line(step), flush=True)
            answer = options.callback and options.callback(step)
            return isinstance(answer, bool | np.bool_) and bool(answer)

        return observe if options.verbose or options.callback else None

    def report(number: int, finding: Finding) -> None:
        bar.update()
        if options.verbose and count > 1:
            print(display.start_line(number, _outcome(model, finding)), flush=True)

    # A callback could neither see nor stop anything from another process.
    n_jobs = 1 if options.callback else options.n_jobs
    job = Job(model.program, method, options.settings(began), count)
    first = _first_start(model, options)
    with display.progress_bar(count, count > 1 and not options.verbose) as bar:
        return Multistart(job, n_jobs, observer, report).run(first)


def _step(model: Model, record: Record, start: int) -> Step:
    return Step(
        iteration=record.iteration,
        objective=model.lowered.sense * record.objective,
        violation=record.violation,
        stationarity=record.stationarity,
        penalty=record.penalty,
        penalties=record.penalties,
        phase=record.phase,
        start=start,
        point=model.values(record.x),
    )


def _outcome(model: Model, finding: Finding) -> StartOutcome:
    value = np.nan if finding.x is None else model.lowered.sense * finding.objective
    iterations = len(finding.history)
    return StartOutcome(
        finding.status, finding.reason, value, finding.violation, iterations, finding.restarts
    )


def _verdict(
    problem: cp.Problem, findings: dict[int, Finding], best: Finding, violated: list[int]
) -> tuple[str, str]:
    status, reason = best.status, best.reason
    for finding in findings.values():
        was_stopped = finding.reason in (INTERRUPTED, STOPPED_BY_CALLBACK)
        if was_stopped and status not in (cp.INFEASIBLE, cp.UNBOUNDED):
            status, reason = cp.USER_LIMIT, finding.reason
    if status.startswith("infeasible"):
        if restarts := sum(finding.restarts for finding in findings.values()):
            reason += f", even after {restarts} fresh starts"
        if violated:
            reason += "; violated: " + ", ".join(
                wording.place(problem, each) for each in violated[:MOST_NAMED]
            )
    return status, reason


def _report(
    problem: cp.Problem,
    model: Model,
    findings: dict[int, Finding],
    number: int,
    method: str,
    options: Options,
    times: tuple[float, float],
) -> Result:
    best, sense = findings[number], model.lowered.sense
    with np.errstate(all="ignore"):
        violated = (
            [] if best.x is None or best.is_feasible else model.violated(best.x, options.feas_tol)
        )
    status, reason = _verdict(problem, findings, best, violated)
    point = model.values(best.x)
    value = sense * best.objective
    if status in cp.settings.INF_OR_UNB:
        value = sense * (np.inf if status.startswith("infeasible") else -np.inf)
    has_duals = best.multipliers is not None and status in cp.settings.SOLUTION_PRESENT
    duals = model.duals(best.multipliers) if has_duals else {}  # type: ignore[arg-type]
    primal = {variable.id: point[variable] for variable in point}
    value = cvxpy_internals.store_solution(problem, status, value, primal, duals)
    model.remember(best.x, best.multipliers)
    result = Result(
        *(status, reason, value, point, best.violation, best.stationarity),
        [problem.constraints[each] for each in violated],
        [_step(model, record, number) for record in best.history],
        [_outcome(model, finding) for finding in findings.values()],
        *(method, best.solver_name, times[1]),
        sum(finding.solver_seconds for finding in findings.values()),
        time.time() - times[0],
    )
    cvxpy_internals.store_statistics(
        problem, result.solver, result.solver_time, times[1], result.iterations, result
    )
    return result


def register_methods() -> None:
    def entry_point(method: Any) -> Callable[..., float]:
        def solve_for_value(
            problem: cp.Problem, solver: str | None = None, **options: Any
        ) -> float:
            return solve(problem, method, solver=solver, **options).value

        return solve_for_value

    for method in METHODS:
        cp.Problem.register_solve(method, entry_point(method))
