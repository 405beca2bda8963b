"""What the papers' methods share."""

import numpy as np

from dccp_ext.arrays import Array
from dccp_ext.methods.policy import Policy
from dccp_ext.methods.run import Iterate, Run
from dccp_ext.program.point import Point
from dccp_ext.subproblem.request import ENFORCED, Request

RUNAWAY_GROWTH = 10.0
LONGEST_SEARCH = 60


class PaperPolicy(Policy):
    """Penalties ``tau`` for the conditions, or with ``slackless`` none once a point is feasible.

    A nonconvex equality always keeps its slack: without one, its two bounds meet in one point.
    """

    def __init__(
        self,
        run: Run,
        tau: Array | float,
        tau_max: float,
        slackless: bool,
        relax_convex: bool = False,
    ) -> None:
        super().__init__(run, relax_convex)
        self.tau, self.tau_max, self.slackless = tau, tau_max, slackless
        self._is_feasible = False

    def penalties(self, centre: Point) -> Array:
        penalties = self.enforcing(self.tau, centre)
        if self.slackless:
            self._is_feasible = self._is_feasible or centre.is_feasible(self.run.settings.feas_tol)
            if self._is_feasible:
                penalties[~self.run.program.conditions.is_equality] = ENFORCED
        return penalties

    def relax(self) -> bool:
        was_slackless, self.slackless = self.slackless, False
        return was_slackless

    def raise_penalties(self) -> bool:
        had_room = bool(np.any(self.tau < self.tau_max))
        self.tau = np.minimum(self.tau * RUNAWAY_GROWTH, self.tau_max)
        return had_room

    def has_settled(self, previous: Iterate, current: Iterate, request: Request) -> bool:
        """Whether the penalised objective moved by less than a tenth of ``tol``."""
        change = self.merit(previous.point, request) - self.merit(current.point, request)
        return abs(change) <= self.run.settings.tol / 10

    def extended(
        self, previous: Iterate, trial: Iterate, request: Request, factor: float
    ) -> Iterate:
        """Lengthen the step by ``factor`` while that keeps enforced conditions and pays."""
        program, origin = self.run.program, previous.point.x
        best, length = trial.point, 1.0
        is_enforced = request.penalties == ENFORCED
        allowed = np.maximum(best.residuals, 1e-3 * best.tolerances(self.run.settings.feas_tol))
        for _ in range(0 if program.integers.size else LONGEST_SEARCH):
            length *= factor
            further = Point(program, origin + length * (trial.point.x - origin))
            if not (
                further.is_inside
                and further.has_signs_of(best)
                and (further.residuals <= allowed)[is_enforced].all()
                and self.merit(further, request) < self.merit(best, request)
            ):
                break
            best = further
        if best is trial.point or self.run.is_critical(trial):
            return trial
        return Iterate(best, trial.multipliers, slacks=trial.slacks)
