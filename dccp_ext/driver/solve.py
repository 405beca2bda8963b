"""The solve call, stage by stage."""

import time
from collections.abc import Callable
from typing import Any, Unpack

import cvxpy as cp

from dccp_ext.atoms.calls import counting_calls
from dccp_ext.driver.answer import judge
from dccp_ext.driver.certification import certify, local_settings
from dccp_ext.driver.differentiation import offer_derivatives
from dccp_ext.driver.first_start import first_start
from dccp_ext.driver.model import Model, model_for
from dccp_ext.driver.options import METHODS, Call, Keywords, MethodName, parse
from dccp_ext.driver.result import Result
from dccp_ext.driver.watcher import Watcher
from dccp_ext.driver.write_back import write_back, write_back_nothing
from dccp_ext.local.run import Halt
from dccp_ext.search.finding import Finding
from dccp_ext.search.multistart import Job, Multistart
from dccp_ext.search.starts import Start
from dccp_ext.termination.reasons import Termination


@counting_calls()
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
    solver : default None
        The conic solver for the convex steps. None chooses one for each subproblem.
    solver_opts : default None
        A dict of that solver's options.
    verbose : default False
        Print a line for each iteration, or for each start, and a summary.
    warm_start : default True
        Start from the variables' values. Those without one get a seeded start.
    max_iter : default None
        Convex and Newton steps for each start, or with integer variables for each local solve.
        None is 1000.
    max_nodes : default None
        With integer variables, each start's budget of local solves, or of as much other work.
        None is 1000.
    time_limit : default None
        Seconds for the whole call.
    tol : default 1e-5
        The largest ``stationarity``, a relative KKT residual, that counts as critical.
    feas_tol : default 1e-6
        The largest ``violation`` that counts as feasible.
    best_of : default 1
        The number of starts.
    seed : default 0
        The seed that they come from. None draws a new one.
    n_jobs : default None
        joblib's number of workers for them. -1 uses every core.
    callback : default None
        Called with each `Step`. Returning True stops the solve.
    accelerate, polish : default True
        With both off, a paper's method follows its paper step for step. Without ``polish``, no
        method takes Newton steps or looks beyond its first answer.
    certify : default False
        Have SCIP prove a bound on the global optimum, and take any better point that it finds.
        It needs the ``certify`` extra, and gets 30 seconds unless there is a ``time_limit``.
    requires_grad : default False
        Let ``problem.derivative()`` and ``problem.backward()`` differentiate the solution by the
        Parameters, as they do after a convex solve.

    Examples
    --------
    >>> import cvxpy as cp, dccp_ext as dc
    >>> x = cp.Variable(2, nonneg=True)
    >>> problem = cp.Problem(cp.Maximize(x[0] * x[1]), [cp.norm(x) <= 2])
    >>> round(dc.solve(problem, best_of=3).value, 5)
    2.0
    """
    call = parse(problem, method, options)
    try:
        model = model_for(call)
    except (Halt, KeyboardInterrupt) as stop:
        termination = stop.termination if isinstance(stop, Halt) else Termination.INTERRUPT
        result = write_back_nothing(call, termination)
        offer_derivatives(call)
        return result
    compile_time = time.time() - call.began
    start = first_start(model, call.options)
    with Watcher(model, call) as watcher:
        findings = _iterate(model, start, call, watcher)
        answer = judge(findings)
        answer = certify(model, start, answer, call, watcher)
    result = write_back(call, model, answer, compile_time)
    offer_derivatives(call, model, answer.finding)
    return result


def _iterate(model: Model, first: Start, call: Call, watcher: Watcher) -> dict[int, Finding]:
    # A callback could neither see nor stop anything from another process.
    n_jobs = 1 if call.options.callback else call.options.n_jobs
    settings = local_settings(call, model.program)
    job = Job(model.program, call.method, settings, call.start_count(model.program))
    return Multistart(job, n_jobs, watcher.observer, watcher.report).run(first)


def register_methods() -> None:
    def entry_point(method: Any) -> Callable[..., float]:
        def solve_for_value(
            problem: cp.Problem,
            solver: str | None = None,
            warm_start: bool = True,
            verbose: bool = False,
            **options: Any,
        ) -> float:
            options.update(solver=solver, warm_start=warm_start, verbose=verbose)
            return solve(problem, method, **options).value

        return solve_for_value

    for method in METHODS:
        cp.Problem.register_solve(method, entry_point(method))
