"""Lipp and Boyd, "Variations and extension of the convex-concave procedure"."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dccp_ext.arrays import Array
from dccp_ext.local.run import Run
from dccp_ext.methods.papers.cutting_planes import CuttingPlanes
from dccp_ext.methods.papers.matrix_penalty import MatrixPenalty, norm_of
from dccp_ext.methods.papers.paper import PaperPolicy, constraint_weights
from dccp_ext.methods.parameters import (
    check_choice,
    check_count,
    check_flag,
    check_number,
    check_schedule,
)
from dccp_ext.program.point import Point
from dccp_ext.subproblem.formulation import LEFT_OUT, Formulation
from dccp_ext.termination.incumbent import Iterate


@dataclass(frozen=True)
class PenaltyCcp:
    tau: float | Array = 1.0
    mu: float = 1.5
    tau_max: float = 1e4
    slacks: bool = True
    line_search: float | None = None
    weights: Sequence[float] | None = None
    relax_convex: bool = False
    cutting_planes: str | int | None = None
    tie_break: str = "seeded"

    def __post_init__(self) -> None:
        check_schedule(norm_of(self.tau), self.mu, self.tau_max)
        check_flag("slacks", self.slacks)
        check_flag("relax_convex", self.relax_convex)
        check_choice("tie_break", self.tie_break, "seeded", "alternate")
        if self.line_search is not None:
            check_number("line_search", self.line_search, 1)
        if self.cutting_planes is not None and str(self.cutting_planes) != "violated":
            check_count("cutting_planes, unless it is 'violated',", self.cutting_planes, 1)

    def policy(self, run: Run, start: Point) -> "PenaltyCcpPolicy":
        return PenaltyCcpPolicy(run, self)


class PenaltyCcpPolicy(PaperPolicy):
    """Algorithm 3.1, or for cones 4.2; without slacks, 1.1 and 4.1.

    1. Replace each concave part by its tangent at x.
    2. Minimise the objective's model plus tau sum(s), subject to each model <= s and s >= 0.
    3. With a line search, lengthen the step while the penalised objective falls.
    4. Stop if that has settled, and the violations sum to at most feas_tol or tau is at its limit.
    5. Set tau = min(mu tau, tau_max). Beside a nonconvex cone, only if mu tau <= tau_max.
    """

    name = "penalty_ccp"

    def __init__(self, run: Run, method: PenaltyCcp) -> None:
        super().__init__(
            run,
            norm_of(method.tau),
            method.tau_max,
            slacks=method.slacks,
            relax_convex=method.relax_convex,
            line_search=method.line_search,
        )
        program, rule = run.program, method.cutting_planes
        self._method = method
        self._weights = constraint_weights(program, method.weights)
        self._penalty = MatrixPenalty(program, method.tau)
        self._has_nonconvex_cones = not program.constraints.is_convex[program.row_count :].all()
        self._cuts = None if rule is None else CuttingPlanes(program, rule)
        self._needs_all_rows = False
        self.screens_rows = rule is None

    def formulate(self, centre: Point) -> Formulation:
        penalties = self.penalties(centre) * self._weights
        if self._cuts is not None and not self._needs_all_rows:
            penalties[self._cuts.left_out(centre)] = LEFT_OUT
        preference = 0.0
        if self._method.tie_break == "alternate":
            preference = 1.0 if self.steps_taken % 2 else -1.0
        return Formulation(penalties, preference=preference, penalty_matrix=self._penalty.matrix)

    def merit(self, point: Point, formulation: Formulation) -> float:
        left_out = formulation.penalties == LEFT_OUT
        penalties = np.where(left_out, self.tau * self._weights, formulation.penalties)
        return self._penalty.merit(point, penalties)

    def raise_penalties(self) -> bool:
        """The rows that were left out are the first suspects."""
        if self._cuts is None or self._needs_all_rows:
            return super().raise_penalties()
        self._needs_all_rows = True
        return True

    def stops(self, previous: Iterate, current: Iterate, formulation: Formulation) -> bool:
        is_met = current.point.excess.sum() <= self.run.settings.feas_tol
        is_last_tau = self.next_tau(previous, current, formulation) == self.tau
        return self.has_settled(previous, current, formulation) and bool(is_met or is_last_tau)

    def next_tau(self, previous: Iterate, current: Iterate, formulation: Formulation) -> float:
        grown = self._method.mu * float(self.tau)
        if grown <= self.tau_max:
            return grown
        # Algorithm 3.1 ends on the limit, and 4.2 just short of it.
        return float(self.tau) if self._has_nonconvex_cones else self.tau_max

    def update(self, previous: Iterate, current: Iterate, formulation: Formulation) -> bool:
        self._needs_all_rows = False
        return super().update(previous, current, formulation)
