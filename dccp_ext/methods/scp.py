"""Sequential convex programming.

Tran Dinh and Diehl, "Sequential convex programming methods for solving nonlinear optimization
problems with DC constraints"; Lu, "Sequential convex programming methods for a class of
structured nonlinear programming".
"""

from collections import deque
from dataclasses import dataclass

import numpy as np

from dccp_ext.arrays import Array
from dccp_ext.methods.lipschitz import observed_constant, secant_constant
from dccp_ext.methods.paper import PaperPolicy
from dccp_ext.methods.parameters import check_choice, check_count, check_number, check_schedule
from dccp_ext.methods.run import Iterate, Run
from dccp_ext.program.point import Point
from dccp_ext.subproblem.request import ENFORCED, Request

LEAST_CONSTANT, GREATEST_CONSTANT = 1e-8, 1e8


@dataclass(frozen=True)
class Scp:
    slacks: bool | None = None
    tau: float = 1.0
    mu: float = 2.0
    tau_max: float = 1e6
    rho: float = 0.0
    lipschitz: str = "global"
    window: int = 4
    backtrack: float = 2.0
    decrease: float = 1e-4

    def __post_init__(self) -> None:
        check_choice("slacks", self.slacks, None, True, False)
        check_schedule(self.tau, self.mu, self.tau_max)
        check_number("rho", self.rho, strict=False)
        check_choice("lipschitz", self.lipschitz, "global", "local")
        check_count("window", self.window, 0)
        check_number("backtrack", self.backtrack, 1)
        check_number("decrease", self.decrease)

    def policy(self, run: Run, start: Point) -> "ScpPolicy":
        slacks = (
            not start.is_feasible(run.settings.feas_tol) if self.slacks is None else self.slacks
        )
        is_local = self.lipschitz == "local" and run.program.smooth_batches
        return (LocalScpPolicy if is_local else ScpPolicy)(run, self, slacks)


class ScpPolicy(PaperPolicy):
    name = "scp"

    def __init__(self, run: Run, method: Scp, slacks: bool) -> None:
        super().__init__(run, method.tau, method.tau_max, not slacks)
        self._method = method

    def request(self, centre: Point) -> Request:
        return Request(self.penalties(centre), self._method.rho)

    def update(self, previous: Iterate, current: Iterate, request: Request) -> bool:
        assert current.slacks is not None
        settings = self.run.settings
        is_short = np.linalg.norm(current.point.x - previous.point.x) <= settings.tol
        if np.linalg.norm(current.slacks) <= settings.feas_tol:
            return bool(is_short)
        was_last = self.tau >= self.tau_max or self._method.mu == 1
        self.tau = min(self._method.mu * float(self.tau), self.tau_max)
        return bool(is_short and was_last)


class LocalScpPolicy(ScpPolicy):
    """Lu's variant: local constants, raised until the step is feasible and descends enough."""

    def __init__(self, run: Run, method: Scp, slacks: bool) -> None:
        super().__init__(run, method, slacks)
        self._batches = run.program.smooth_batches
        self._constants: dict[int, Array] = {
            batch.columns.start: np.ones(batch.columns.stop - batch.columns.start)
            for batch in self._batches
        }
        self._recent: deque[Point] = deque(maxlen=method.window + 1)

    def request(self, centre: Point) -> Request:
        self._centre = centre
        return Request(self.penalties(centre), self._method.rho, lipschitz=dict(self._constants))

    def accepts(self, previous: Iterate, trial: Iterate, request: Request) -> bool:
        program, point, method = self.run.program, trial.point, self._method
        if not self._recent:
            self._recent.append(previous.point)
        allowed = np.maximum(point.tolerances(self.run.settings.feas_tol), previous.point.residuals)
        is_broken = (request.penalties == ENFORCED) & (point.residuals > allowed)
        reference = max(self.merit(each, request) for each in self._recent)
        wanted = method.decrease / 2 * np.square(point.x - previous.point.x).sum()
        if not is_broken.any() and self.merit(point, request) <= reference - wanted:
            return True
        at_fault = np.zeros(point.terms.size, dtype=bool)
        at_fault[program.rows] = is_broken[: program.row_count]
        for batch in program.cones:
            at_fault[batch.terms[is_broken[batch.conditions]]] = True
        if not is_broken.any():
            at_fault[program.objective] = True
            at_fault[program.rows] = (request.penalties < ENFORCED)[: program.row_count]
        feeds = program.columns_under(at_fault)
        is_short_of = any(
            (observed_constant(batch, self._centre, point) > self._constants[batch.columns.start])[
                feeds[batch.columns]
            ].any()
            for batch in self._batches
        )
        if (
            not is_short_of
            and self.merit(point, request) > reference - wanted
            and self.has_settled(previous, trial, request)
        ):
            return True  # The bounds held, so what is missing is the solver's rounding.
        for batch in self._batches:
            growth = np.where(feeds[batch.columns], method.backtrack, 1)
            self._constants[batch.columns.start] = self._constants[batch.columns.start] * growth
        return not any(feeds[batch.columns].any() for batch in self._batches)

    def update(self, previous: Iterate, current: Iterate, request: Request) -> bool:
        self._recent.append(current.point)
        for batch in self._batches:
            secant = secant_constant(batch, previous.point, current.point)
            self._constants[batch.columns.start] = np.clip(
                abs(secant), LEAST_CONSTANT, GREATEST_CONSTANT
            )
        return super().update(previous, current, request)
