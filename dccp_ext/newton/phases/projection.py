"""Variable projection: steps in the factors of matrix products, with the rest at their best.

Beside a curved matrix inequality the barrier has a narrow valley, along which plain Newton steps
crawl. With the *outer* unknowns held, the problem is convex in the others, and solving it finds
the valley's floor.
"""

import numpy as np

from dccp_ext.arrays import Array
from dccp_ext.newton.loop.problem import BarrierProblem, Direction, State
from dccp_ext.newton.phases.centring import centred, hold
from dccp_ext.newton.phases.monitor import Monitor
from dccp_ext.newton.phases.optimality import Optimality
from dccp_ext.newton.settings import NEWTON


class Projection(Optimality):
    """1. Take the Newton step, with the outer unknowns held within a trust region.
    2. Hold them there, and solve the barrier problem in the others.
    3. If the cost has not fallen, shrink the trust region and go back to step 1.
    """

    noise = NEWTON.coarse

    def __init__(self, problem: BarrierProblem, monitor: Monitor, is_outer: Array) -> None:
        super().__init__(problem, monitor, restorations=0)
        self._is_outer, self._radius, self._primal = is_outer, NEWTON.first_radius, 1e-3
        self._idle, self._is_settled = 0, False

    def update_barrier(self) -> None:
        problem = self.problem
        if self._is_settled:
            least = self._aim * self.monitor.size / problem.cones.degree
            problem.mu = max(least, problem.mu * NEWTON.fall)
            if (problem.cones.least(NEWTON.pressed * problem.inverse - problem.damping) < 0).any():
                problem.damping = problem.damping * NEWTON.easing
                problem.refresh()

    def direction(self) -> Direction | None:
        """Under the least regularisation of the outer unknowns that keeps it in the region."""
        problem, is_outer, scales = self.problem, self._is_outer, self.problem.scales.unknowns
        if not self.steps and self._radius == NEWTON.first_radius:
            if (centre := self._projected(problem.state, np.inf)) is None:
                return None
            problem.move_to(centre)
        if self._radius <= NEWTON.shortest_radius or (rounding := hold(problem, is_outer)) is None:
            return None
        size = max(scales[is_outer].min(), abs(problem.state.unknowns[is_outer]).max())
        low, high, primal, best = 0.0, np.inf, 0.0, None
        for _ in range(NEWTON.radius_trials):
            is_definite = problem.factor(rounding + primal * is_outer * (scales / size) ** 2)
            direction = problem.direction(problem.state.residuals) if is_definite else None
            moves = np.inf if direction is None else direction.unknowns[is_outer]
            reach = float(np.linalg.norm(moves) / size)
            if reach <= self._radius:
                high, best, self._reach = primal, direction, reach
                self._primal, self.regularisation.primal = primal or self._primal, primal
            else:
                low = primal
            if NEWTON.near_edge * self._radius < reach <= self._radius or high <= 1.05 * low:
                break
            if high == np.inf:
                primal = NEWTON.growth * low or self._primal
            else:
                primal = (low * high) ** 0.5 or high / NEWTON.growth
        return best

    def line_search(self, direction: Direction) -> State | None:
        problem, was_cut = self.problem, False
        cost, mu = problem.cost(problem.state), problem.mu / problem.scales.objective
        while True:
            gain, trial = -direction.slope, problem.trial(direction, 1.0)
            ceiling = cost + NEWTON.sufficient_gain * ((gain < mu) * mu - gain)
            trial = trial and self._projected(trial, ceiling)
            if trial is not None and problem.cost(trial) <= ceiling:
                break
            self._radius, was_cut = self._reach / NEWTON.radius_shrinkage, True
            if (shorter := self.direction()) is None:
                return None
            direction = shorter
        is_free = self.regularisation.primal * self._reach**2 < NEWTON.unhindered * gain
        self._idle = self._idle + 1 if gain < mu else 0
        is_idle = self._radius == NEWTON.longest_radius or (was_cut and self._idle >= NEWTON.idle)
        self._is_settled = gain < mu and (is_free or is_idle)
        if cost - problem.cost(trial) > NEWTON.good_gain * gain / 2:
            wider = max(self._radius, NEWTON.radius_growth * self._reach)
            self._radius = min(wider, NEWTON.longest_radius)
        return trial

    def _projected(self, trial: State, ceiling: float) -> State | None:
        """Slacks start as far inside their cones as the outputs are outside, and the barrier
        parameter as high as that costs."""
        problem, before, cones = self.problem, self.problem.state, self.problem.cones
        outputs, floor = trial.terms[problem.coned], cones.least(before.slacks) / 2
        least = cones.least(outputs)
        lack = np.where(least < floor, floor + np.maximum(-2 * least, 0), 0)
        slacks = outputs + lack * cones.identity
        mu = max(problem.mu, (lack * cones.total(before.duals * cones.identity)).max())
        duals = mu * cones.inverse(slacks)
        start = problem.state_at(trial.unknowns, trial.terms, slacks, duals, trial.multipliers)
        return centred(problem, self._is_outer, start, mu, ceiling, self.monitor.run.check_time)

    def _is_test_due(self, is_near: bool, residual: float) -> bool:
        """Beside these steps it costs nothing."""
        return True

    def apply_test(self) -> bool:
        return self.monitor.test(self.problem, is_definite=False, enough=0.0)

    def _may_project(self) -> bool:
        return False

    def _rescale(self) -> None:
        """The trust region would lose its meaning."""
