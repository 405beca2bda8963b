"""From the findings of all the starts to the one answer of the solve."""

from dataclasses import dataclass, field, replace

import cvxpy as cp

from dccp_ext.certify.certificate import Certificate
from dccp_ext.driver.records import Bracket
from dccp_ext.search.finding import Finding
from dccp_ext.search.multistart import best_start


@dataclass(frozen=True)
class Answer:
    finding: Finding
    """That of the best start, with the status and reason of the whole solve."""
    start: int
    starts: dict[int, Finding]
    certificate: Certificate | None = None
    brackets: list[Bracket] = field(default_factory=list)


def judge(starts: dict[int, Finding]) -> Answer:
    """Raises if no start could take a step."""
    number = best_start(starts)
    best = starts[number]
    if best.status == cp.SOLVER_ERROR:
        raise best.error or cp.SolverError(best.reason)
    stops = [each.termination for each in starts.values() if each.termination.is_by_user]
    restarts = sum(each.restarts for each in starts.values())
    if stops and not best.termination.is_proof:
        best = best.ended_by(stops[-1])
    elif restarts and best.status.startswith("infeasible"):
        best = replace(best, detail=f"{best.reason}, even after {restarts} fresh starts")
    return Answer(best, number, starts)
