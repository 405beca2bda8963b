"""Lipp and Boyd, "Variations and extension of the convex-concave procedure"."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dccp_ext.arrays import Array
from dccp_ext.methods.paper import PaperPolicy
from dccp_ext.methods.parameters import (
    check_choice,
    check_count,
    check_flag,
    check_number,
    check_schedule,
)
from dccp_ext.methods.run import Iterate, Run
from dccp_ext.methods.screening import optional_rows
from dccp_ext.program.point import Point
from dccp_ext.subproblem.request import LEFT_OUT, Request


@dataclass(frozen=True)
class PenaltyCcp:
    tau: float = 1.0
    mu: float = 1.5
    tau_max: float = 1e4
    slacks: bool = True
    line_search: float | None = None
    weights: Sequence[float] | None = None
    relax_convex: bool = False
    cutting_planes: str | int | None = None
    tie_break: str = "seeded"

    def __post_init__(self) -> None:
        check_schedule(self.tau, self.mu, self.tau_max)
        check_flag("slacks", self.slacks)
        check_flag("relax_convex", self.relax_convex)
        check_choice("tie_break", self.tie_break, "seeded", "alternate")
        if self.line_search is not None:
            check_number("line_search", self.line_search, 1)
        for weight in () if self.weights is None else self.weights:
            check_number("each of weights", weight)
        if isinstance(self.cutting_planes, str):
            check_choice(
                "cutting_planes, unless a number of rows,", self.cutting_planes, "violated"
            )
        elif self.cutting_planes is not None:
            check_count("cutting_planes", self.cutting_planes, 1)

    def policy(self, run: Run, start: Point) -> "PenaltyCcpPolicy":
        return PenaltyCcpPolicy(run, self)


class PenaltyCcpPolicy(PaperPolicy):
    name = "penalty_ccp"

    def __init__(self, run: Run, method: PenaltyCcp) -> None:
        super().__init__(run, method.tau, method.tau_max, not method.slacks, method.relax_convex)
        self._method, self._iteration = method, 0
        self.screens_rows = method.cutting_planes is None
        owners = run.program.conditions.owner
        self._weights = 1.0 if method.weights is None else np.append(method.weights, 1.0)[owners]
        self._optional = optional_rows(run.program)
        self._is_cut = np.zeros(self._optional.size, dtype=bool)
        self._needs_all_rows = False

    def request(self, centre: Point) -> Request:
        penalties = self.penalties(centre) * self._weights
        if self._method.cutting_planes is not None and not self._needs_all_rows:
            penalties[self._optional[~self._cuts(centre)]] = LEFT_OUT
        alternates = self._method.tie_break == "alternate"
        return Request(penalties, preference=alternates * (-1.0) ** self._iteration)

    def _cuts(self, centre: Point) -> Array:
        residuals, wanted = centre.residuals[self._optional], self._method.cutting_planes
        if isinstance(wanted, str):
            self._is_cut |= residuals > 0
            return self._is_cut
        included = residuals > 0
        included[np.argsort(-residuals)[:wanted]] = True
        return included

    def merit(self, point: Point, request: Request) -> float:
        left_out = request.penalties == LEFT_OUT
        return point.merit(np.where(left_out, self.tau * self._weights, request.penalties))

    def raise_penalties(self) -> bool:
        if self._method.cutting_planes is not None and not self._needs_all_rows:
            self._needs_all_rows = True
            return True
        return super().raise_penalties()

    def improve(self, previous: Iterate, trial: Iterate, request: Request) -> Iterate:
        factor = self._method.line_search
        return trial if factor is None else self.extended(previous, trial, request, factor)

    def update(self, previous: Iterate, current: Iterate, request: Request) -> bool:
        is_feasible = current.point.excess.sum() <= self.run.settings.feas_tol
        is_last_penalty = self.tau >= self.tau_max or self._method.mu == 1
        stops = self.has_settled(previous, current, request) and (is_feasible or is_last_penalty)
        self.tau = min(self._method.mu * float(self.tau), self.tau_max)
        self._iteration += 1
        self._needs_all_rows = False
        return bool(stops)
