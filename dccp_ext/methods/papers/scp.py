"""Sequential convex programming.

Tran Dinh and Diehl, "Sequential convex programming methods for solving nonlinear optimization
problems with DC constraints"; Lu, "Sequential convex programming methods for a class of
structured nonlinear programming".
"""

from collections import deque
from dataclasses import dataclass

import numpy as np

from dccp_ext.local.run import Run
from dccp_ext.methods.papers.local_constants import LocalConstants
from dccp_ext.methods.papers.paper import PaperPolicy
from dccp_ext.methods.parameters import (
    check_choice,
    check_count,
    check_flag,
    check_number,
    check_schedule,
)
from dccp_ext.program.point import Point
from dccp_ext.subproblem.formulation import ENFORCED, Formulation
from dccp_ext.termination.feasibility import is_feasible, tolerances
from dccp_ext.termination.incumbent import Iterate


@dataclass(frozen=True)
class Scp:
    slacks: bool | None = None
    tau: float = 1.0
    mu: float = 2.0
    tau_max: float = 1e6
    rho: float = 0.0
    lipschitz: str = "global"
    window: int = 4
    decrease: float = 1e-4
    growth: float = 2.0
    lipschitz_min: float = 1e-8
    lipschitz_max: float = 1e8

    def __post_init__(self) -> None:
        if self.slacks is not None:
            check_flag("slacks", self.slacks)
        check_schedule(self.tau, self.mu, self.tau_max)
        check_number("rho", self.rho, strict=False)
        check_choice("lipschitz", self.lipschitz, "global", "local")
        check_count("window", self.window, 0)
        check_number("decrease", self.decrease)
        check_number("growth", self.growth, 1)
        check_number("lipschitz_min", self.lipschitz_min)
        check_number("lipschitz_max", self.lipschitz_max, self.lipschitz_min, strict=False)

    def policy(self, run: Run, start: Point) -> "ScpPolicy":
        is_local = self.lipschitz == "local" and run.program.smooth_batches
        return (LocalScpPolicy if is_local else ScpPolicy)(run, self, start)


class ScpPolicy(PaperPolicy):
    """Algorithm 1, or with slacks Algorithm 2. With smooth terms, this is Lu's first method.

    1. Form the convex models at x; a smooth term's is its tangent plus L/2 |dx|^2.
    2. Minimise the objective's model plus rho/2 |dx|^2, subject to the constraints' models.
       In Algorithm 2 each may exceed zero by a slack s >= 0, at the cost tau s.
    3. If |s| > feas_tol, set tau = min(mu tau, tau_max).
    4. Stop if |dx| <= tol and tau did not change.
    """

    name = "scp"

    def __init__(self, run: Run, method: Scp, start: Point) -> None:
        is_met = is_feasible(start, run.settings.feas_tol)
        slacks = not is_met if method.slacks is None else method.slacks
        super().__init__(run, method.tau, method.tau_max, slacks=slacks)
        self._method = method

    def formulate(self, centre: Point) -> Formulation:
        return Formulation(self.penalties(centre), self._method.rho)

    def stops(self, previous: Iterate, current: Iterate, formulation: Formulation) -> bool:
        is_short = np.linalg.norm(current.point.x - previous.point.x) <= self.run.settings.tol
        return bool(is_short and self.next_tau(previous, current, formulation) == self.tau)

    def next_tau(self, previous: Iterate, current: Iterate, formulation: Formulation) -> float:
        assert current.slacks is not None
        used_slack = np.linalg.norm(current.slacks) > self.run.settings.feas_tol
        return min(float(self.tau) * (self._method.mu if used_slack else 1), self.tau_max)


class LocalScpPolicy(ScpPolicy):
    """Lu's variant: local constants, raised until the step is feasible and descends enough.

    1. Guess each smooth term's L from the last step, by Barzilai and Borwein's formula, and keep
       it between lipschitz_min and lipschitz_max.
    2. Solve the subproblem. If that breaks constraints, multiply the L of their terms by growth,
       and repeat.
    3. Accept the point if its objective is decrease/2 |dx|^2 below the highest of the last
       window + 1. Otherwise do the same to the objective's terms, and go back to 2.
    """

    def __init__(self, run: Run, method: Scp, start: Point) -> None:
        super().__init__(run, method, start)
        limits = method.lipschitz_min, method.lipschitz_max
        self._constants = LocalConstants(run.program, method.growth, limits)
        self._recent = deque([start], maxlen=int(method.window) + 1)
        self._centre, self._proximal = start, method.rho

    def formulate(self, centre: Point) -> Formulation:
        self._centre = centre
        return Formulation(
            self.penalties(centre), self._proximal, lipschitz=self._constants.by_batch()
        )

    def accepts(self, previous: Iterate, trial: Iterate, formulation: Formulation) -> bool:
        """A failure that neither the constants nor damping could mend is the solver's rounding."""
        point, is_enforced = trial.point, formulation.penalties == ENFORCED
        is_broken = is_enforced & (point.residuals > tolerances(point, self.run.settings.feas_tol))
        if is_broken.any() and self._constants.backtrack(is_broken, False, self._centre, point):
            return False
        if self._descends(previous.point, point, formulation):
            return True
        if self._constants.backtrack(~is_enforced, True, self._centre, point):
            return False
        # No constant restrains a variable that is in none of the objective's smooth terms.
        was_damped = self._proximal >= self._method.decrease
        self._proximal = max(self._proximal, self._method.decrease)
        return was_damped

    def _descends(self, before: Point, after: Point, formulation: Formulation) -> bool:
        """The nonmonotone condition (22)."""
        highest = max(self.merit(each, formulation) for each in self._recent)
        margin = self._method.decrease / 2 * float(np.square(after.x - before.x).sum())
        return self.merit(after, formulation) <= highest - margin

    def update(self, previous: Iterate, current: Iterate, formulation: Formulation) -> bool:
        self._recent.append(current.point)
        self._constants.estimate(previous.point, current.point)
        self._proximal = self._method.rho
        return super().update(previous, current, formulation)
