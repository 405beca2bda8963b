"""The ways in which a solve can end, with cvxpy's status and the user's sentence for each."""

from enum import Enum

import cvxpy as cp


class Termination(Enum):
    # The termination test was met, or nearly.
    CRITICAL = "the point is feasible and critical"
    NEARLY_CRITICAL = "the point is nearly feasible and critical, and the steps have stalled"
    KNOWN_POINT = "the steps were heading for the point of an earlier start"
    # The algorithm came to an end of its own.
    FINISHED = "the algorithm has no more steps to take"
    OWN_TEST = "the method met its paper's stopping test"
    HANDED_OVER = "another kind of step was due"
    STALLED = "the steps stalled short of a critical point"
    PROJECTION_STALLED = "the steps of variable projection stalled short of a critical point"
    DIVERGED = "the iterates ran off to infinity"
    # It failed.
    UNSUITED = "Newton steps cannot take this model"
    OUTSIDE_DOMAIN = "no point in the atoms' domains was found"
    NO_FEASIBLE_POINT = "no feasible point was found"
    LINE_SEARCH_FAILED = "the line search accepted no step"
    RESTORATION_FAILED = "the restoration phase could not lower the violation"
    LOCALLY_INFEASIBLE = "no point nearby, within the bounds, meets the constraints"
    NUMERICAL_FAILURE = "rounding or overflow broke a Newton step"
    SUBPROBLEM_FAILED = "the convex subproblem could not be solved"
    FUNCTION_FAILED = "a function of the user's failed"
    WORKER_DIED = "its worker died"
    # The request's own budget ran out.
    STEP_BUDGET = "the local solve has used its steps"
    WORK_BUDGET = "the local solve has used its work"
    # The user's limits.
    MAX_ITER = "max_iter was reached"
    TIME_LIMIT = "time_limit was reached"
    SOLVER_LIMIT = "the solver stopped at a limit of its own"
    CALLBACK = "the callback asked to stop"
    INTERRUPT = "interrupted by Ctrl-C"
    # What was shown about the problem itself.
    INFEASIBLE = "the convex constraints alone have no common point"
    NO_INTEGER_POINT = "the search proved that no whole values of the integers are feasible"
    UNBOUNDED = "a convex subproblem inside the feasible set is unbounded"
    RUNS_OFF = "feasible points are running off to infinity"
    POLE = "the objective improves without limit towards the edge of an atom's domain"

    @property
    def status(self) -> str:
        """That of a whole solve which ends in this way."""
        return _STATUSES.get(self, cp.USER_LIMIT)

    @property
    def is_by_user(self) -> bool:
        return self in (Termination.CALLBACK, Termination.INTERRUPT)

    @property
    def is_limit(self) -> bool:
        return self in (Termination.MAX_ITER, Termination.TIME_LIMIT, Termination.SOLVER_LIMIT)

    @property
    def is_unbounded(self) -> bool:
        return self in (Termination.UNBOUNDED, Termination.RUNS_OFF, Termination.POLE)

    @property
    def is_proof(self) -> bool:
        return self in (Termination.INFEASIBLE, Termination.NO_INTEGER_POINT, Termination.UNBOUNDED)


_STATUSES = {
    Termination.CRITICAL: cp.OPTIMAL,
    Termination.NEARLY_CRITICAL: cp.OPTIMAL_INACCURATE,
    Termination.OUTSIDE_DOMAIN: cp.INFEASIBLE_INACCURATE,
    Termination.NO_FEASIBLE_POINT: cp.INFEASIBLE_INACCURATE,
    Termination.INFEASIBLE: cp.INFEASIBLE,
    Termination.NO_INTEGER_POINT: cp.INFEASIBLE,
    Termination.UNBOUNDED: cp.UNBOUNDED,
    Termination.RUNS_OFF: cp.UNBOUNDED_INACCURATE,
    Termination.POLE: cp.UNBOUNDED_INACCURATE,
    Termination.FUNCTION_FAILED: cp.SOLVER_ERROR,
    Termination.WORKER_DIED: cp.SOLVER_ERROR,
}
