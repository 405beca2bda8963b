"""How one start ended."""

from dataclasses import dataclass, field, replace

import numpy as np

from dccp_ext.arrays import Array
from dccp_ext.local.run import Record, Run
from dccp_ext.program.point import Point
from dccp_ext.termination.criticality import certify
from dccp_ext.termination.incumbent import Verdict


@dataclass(frozen=True)
class Finding:
    """It holds only arrays, so that it can come from another process."""

    status: str
    reason: str
    x: Array | None = None
    objective: float = np.inf
    violation: float = np.inf
    stationarity: float = np.inf
    is_feasible: bool = False
    resolution: float = 0.0
    multipliers: Array | None = None
    history: list[Record] = field(default_factory=list)
    solver_seconds: float = 0.0
    solver_name: str = ""
    restarts: int = 0
    error: Exception | None = None
    """What to raise if no other start does better."""


def finding_of(run: Run, verdict: Verdict) -> Finding:
    finding = Finding(
        verdict.status,
        verdict.reason,
        history=run.history,
        solver_seconds=run.solver_seconds,
        solver_name=run.solver_name,
        restarts=run.restarts,
    )
    if (iterate := verdict.iterate) is None:
        return finding
    point, stationarity = iterate.point, iterate.stationarity
    if np.isinf(stationarity) and iterate.multipliers is not None:
        stationarity = certify(point, point.pulled_back(iterate.multipliers)).stationarity
    is_feasible = run.incumbent.is_feasible(point)
    return replace(
        finding,
        x=point.x,
        objective=point.objective,
        violation=point.violation if is_feasible else _most_violation(point),
        stationarity=stationarity,
        is_feasible=is_feasible,
        resolution=run.incumbent.resolution(point),
        multipliers=iterate.multipliers,
    )


def _most_violation(point: Point) -> float:
    """With its rounding, which beside a pole can set cvxpy's own figure far from ours."""
    most = (point.residuals + point.constraint_roundings) * point.program.constraints.strictness
    return max(point.violation, float(most[np.isfinite(most)].max(initial=0)))
