"""What the papers' methods share."""

from abc import abstractmethod
from collections.abc import Sequence

import numpy as np

from dccp_ext.arrays import Array
from dccp_ext.convex.policy import Policy
from dccp_ext.local.run import Run
from dccp_ext.methods.papers.settings import PAPERS
from dccp_ext.program.point import Point
from dccp_ext.program.program import Program
from dccp_ext.subproblem.formulation import ENFORCED, Formulation
from dccp_ext.termination.feasibility import is_feasible, tolerances
from dccp_ext.termination.incumbent import Iterate


def constraint_weights(program: Program, weights: Sequence[float] | None) -> Array:
    """A weight for each constraint, from one for each of the user's constraints."""
    result, own = np.ones(program.constraints.count), program.constraints.of_user
    if weights is not None:
        result[own] = np.asarray(weights, dtype=float)[program.constraints.owner[own]]
    return result


class PaperPolicy(Policy):
    """Slacks at the price ``tau``; or with ``slacks`` off, none unless a subproblem needs them.

    A nonconvex equality always keeps its slack: without one, its two bounds meet in one point.
    """

    def __init__(
        self,
        run: Run,
        tau: Array | float,
        tau_max: float,
        *,
        slacks: bool = True,
        relax_convex: bool = False,
        line_search: float | None = None,
    ) -> None:
        super().__init__(run, relax_convex)
        self.tau, self.tau_max = tau, tau_max
        self.steps_taken = 0
        self._wants_slacks = self._has_slacks = slacks
        self._line_search = line_search

    @abstractmethod
    def stops(self, previous: Iterate, current: Iterate, formulation: Formulation) -> bool:
        """The paper's stopping test."""

    @abstractmethod
    def next_tau(
        self, previous: Iterate, current: Iterate, formulation: Formulation
    ) -> Array | float:
        """The paper's penalty update."""

    def update(self, previous: Iterate, current: Iterate, formulation: Formulation) -> bool:
        stops = self.stops(previous, current, formulation)
        self.tau = self.next_tau(previous, current, formulation)
        self.steps_taken += 1
        if self._has_slacks and not self._wants_slacks:
            # If a feasible point needed slacks, the next one would too.
            feas_tol = self.run.settings.feas_tol
            was_feasible = is_feasible(previous.point, feas_tol)
            self._has_slacks = was_feasible or not is_feasible(current.point, feas_tol)
        return stops

    def penalties(self, centre: Point) -> Array:
        penalties = self.enforcing(self.tau, centre)
        if not self._has_slacks:
            penalties[~self.run.program.constraints.is_equality] = ENFORCED
        return penalties

    def relax(self) -> bool:
        had_slacks, self._has_slacks = self._has_slacks, True
        return not had_slacks

    def raise_penalties(self) -> bool:
        had_room = bool(np.any(self.tau < self.tau_max))
        self.tau = np.minimum(self.tau * PAPERS.runaway_growth, self.tau_max)
        return had_room

    def gain(self, previous: Iterate, current: Iterate, formulation: Formulation) -> float:
        """By how much the step lowered the penalised objective."""
        return self.merit(previous.point, formulation) - self.merit(current.point, formulation)

    def has_settled(self, previous: Iterate, current: Iterate, formulation: Formulation) -> bool:
        change = self.gain(previous, current, formulation)
        return abs(change) <= PAPERS.settled * self.run.settings.tol

    def improve(self, previous: Iterate, trial: Iterate, formulation: Formulation) -> Iterate:
        """The line search: lengthen the step while that keeps enforced constraints and pays."""
        program = self.run.program
        if self._line_search is None or program.integers.size or self.run.is_critical(trial):
            return trial
        origin, best = previous.point.x, trial.point
        step, is_enforced = best.x - origin, formulation.penalties == ENFORCED
        allowed = np.maximum(
            best.residuals, PAPERS.rounding * tolerances(best, self.run.settings.feas_tol)
        )
        for _ in range(PAPERS.longest_search):
            step = step * self._line_search
            further = Point(program, origin + step)
            if not (
                further.is_inside
                and further.has_signs_of(best)
                and (further.residuals <= allowed)[is_enforced].all()
                and self.merit(further, formulation) < self.merit(best, formulation)
            ):
                break
            best = further
        if best is trial.point:
            return trial
        within_bounds = Point(program, program.clipped(best.x))
        return Iterate(within_bounds, trial.multipliers, slacks=trial.slacks)
