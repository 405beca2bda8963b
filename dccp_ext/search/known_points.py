"""Cuts a descent short when it is heading for a point that an earlier start has found."""

from collections.abc import Callable
from dataclasses import dataclass

from dccp_ext.arrays import Array
from dccp_ext.local.run import Record, Run
from dccp_ext.program.point import Point
from dccp_ext.termination.criticality import objective_size
from dccp_ext.termination.incumbent import Iterate

NEAR, NEAR_IN_VALUE = 1e-2, 1e-3
"""In the variables' scales, and relative to the objective."""


@dataclass(frozen=True)
class KnownPoint:
    """A feasible critical point with its certificate, as arrays that can go to another process."""

    x: Array
    multipliers: Array | None
    stationarity: float


class Arrival(Exception):
    """Ends one descent. The known point has been entered in the incumbent."""


class Lookout:
    """Stands in for a run's observer."""

    def __init__(self, run: Run, known: tuple[KnownPoint, ...]) -> None:
        self._run = run
        self._observe: Callable[[Record], bool] | None = run.observe
        points = [Point(run.program, each.x) for each in known]
        self._known = [
            (Iterate(point, each.multipliers, each.stationarity), objective_size(point))
            for point, each in zip(points, known, strict=True)
        ]

    def __call__(self, record: Record) -> bool:
        if self._observe is not None and self._observe(record):
            return True
        for iterate, size in self._known:
            point = iterate.point
            is_level = abs(record.objective - point.objective) <= NEAR_IN_VALUE * size
            if is_level and (abs(record.x - point.x) <= NEAR * point.scales).all():
                self._run.consider(iterate)
                raise Arrival
        return False

    def has_arrived(self) -> bool:
        """Whether the answer so far is a known point, which has had its stages and moves."""
        answer = self._run.incumbent.answer()
        return any(answer is iterate for iterate, _ in self._known)
