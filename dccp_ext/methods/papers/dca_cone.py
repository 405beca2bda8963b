"""Dolgopolik, "DC semidefinite programming and cone constrained DC optimization"."""

from dataclasses import dataclass

import numpy as np

from dccp_ext.arrays import Array
from dccp_ext.local.run import Run
from dccp_ext.methods.papers.matrix_penalty import MatrixPenalty, norm_of
from dccp_ext.methods.papers.paper import PaperPolicy
from dccp_ext.methods.parameters import check_choice, check_count, check_number, check_schedule
from dccp_ext.program.point import Point
from dccp_ext.subproblem.formulation import Formulation
from dccp_ext.termination.incumbent import Iterate


@dataclass(frozen=True)
class DcaCone:
    pattern: int = 2
    tau: float | Array = 1.0
    mu: float = 2.0
    tau_max: float = 1e6
    kappa: float = 1e-6
    n_min: int = 0

    def __post_init__(self) -> None:
        check_choice("pattern", self.pattern, 1, 2, 3)
        check_schedule(norm_of(self.tau), self.mu, self.tau_max)
        check_number("kappa", self.kappa, strict=False)
        check_count("n_min", self.n_min, 0)

    def policy(self, run: Run, start: Point) -> "DcaConePolicy":
        return DcaConePolicy(run, self)


class DcaConePolicy(PaperPolicy):
    """For G(x) - H(x) in -K. Here ``tau`` holds the norm of t in each cone of the product K.

    1. Replace H, and the objective's concave part, by their tangents at x.
    2. Pattern 1: minimise subject to G - tangent in -K. Patterns 2 and 3: subtract a slack s in K
       from that, at the cost <t, s>.
    3. If |s| >= kappa, mu |t| <= tau_max and n_min steps have passed, raise t. Pattern 2 sets
       t = mu t. Pattern 3 waits until the penalised objective has settled, and then adds to t in
       each cone in proportion to its slack.
    4. Stop if the penalised objective has settled, and |s| < kappa or t has no room to grow.
    """

    name = "dca_cone"

    def __init__(self, run: Run, method: DcaCone) -> None:
        tau = np.full(run.program.constraints.count, float(norm_of(method.tau)))
        super().__init__(run, tau, method.tau_max, slacks=method.pattern != 1)
        self._method = method
        self._penalty = MatrixPenalty(run.program, method.tau)

    def formulate(self, centre: Point) -> Formulation:
        return Formulation(self.penalties(centre), penalty_matrix=self._penalty.matrix)

    def merit(self, point: Point, formulation: Formulation) -> float:
        return self._penalty.merit(point, formulation.penalties)

    def stops(self, previous: Iterate, current: Iterate, formulation: Formulation) -> bool:
        # With kappa = 0 the solver's rounding would keep t growing.
        least_slack = max(self._method.kappa, self.run.settings.feas_tol)
        is_final = not self._calls_for_growth(current, least_slack)
        return is_final and self.has_settled(previous, current, formulation)

    def next_tau(
        self, previous: Iterate, current: Iterate, formulation: Formulation
    ) -> Array | float:
        assert current.slacks is not None
        method = self._method
        if self.steps_taken < method.n_min or not self._calls_for_growth(current, method.kappa):
            return self.tau
        if method.pattern != 3:
            return self.tau * method.mu
        if not (self.has_settled(previous, current, formulation) and current.slacks.any()):
            return self.tau
        shares = current.slacks / current.slacks.max()
        return self.tau + (method.mu - 1) * np.max(self.tau) * shares

    def _calls_for_growth(self, current: Iterate, least_slack: float) -> bool:
        assert current.slacks is not None
        size = np.max(self.tau, initial=0)
        has_room = size < self._method.mu * size <= self.tau_max
        return bool(has_room and np.linalg.norm(current.slacks) >= least_slack)
