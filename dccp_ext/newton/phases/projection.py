"""Variable projection: steps in the factors of matrix products, with the rest at their best.

Beside a curved matrix inequality the barrier has a narrow valley, along which plain Newton steps
crawl. With the *outer* unknowns held, the problem is convex in the others, and solving it finds
the valley's floor.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from dccp_ext.arrays import Array
from dccp_ext.newton.loop.main import FALL, FEASIBLE, Interior
from dccp_ext.newton.loop.problem import BarrierProblem, Direction
from dccp_ext.newton.loop.regularisation import FIRST_RELIEF
from dccp_ext.newton.loop.workspace import State
from dccp_ext.newton.phases.centring import centred, hold

FIRST_RADIUS, LONGEST, SHORTEST = 0.1, 0.5, 1e-7
"""Of the trust region, relative to the largest outer unknown."""
GOOD, GROWTH, SHRINKAGE = 0.6, 2.5, 4.0
"""The trust region grows after a step that gains this share of what was predicted."""
SUFFICIENT = 0.01
"""Of the predicted gain; once that is below the barrier's weight, the loss allowed, in weights."""
UNHINDERED = 0.2
"""The share of a step's curvature that the trust region may add, if its gain is to tell."""
IDLE = 3
"""After so many small gains in a row, a step that has to be shortened also shows the centre."""
EASING, PRESSED = 0.3, 1.5
"""The damping falls while it exceeds the barrier's push so many times: it then holds back the
objective, whose best value may be one that only ever larger unknowns come near."""
SHIFT_TRIALS, SHIFT_GROWTH, NEAR_EDGE = 30, 8.0, 0.6
"""The search for a shift ends at a step that is this share of the radius."""
CRAWLING = 12
"""So many plain steps at one barrier weight cost more than these would."""


def is_crawling(interior: Interior, is_outer: Array) -> bool:
    """Whether plain steps have failed or crawl at a feasible point, where these could go on."""
    if isinstance(interior, Projection) or not is_outer.any():
        return False
    is_stuck = interior.has_failed or interior.steps_at_weight >= CRAWLING
    return is_stuck and interior.standing(interior.problem.state)[0] < FEASIBLE


class Projection(Interior):
    def __init__(
        self, problem: BarrierProblem, is_outer: Array, check_time: Callable[[], None]
    ) -> None:
        super().__init__(problem)
        self._check_time = check_time
        self._is_outer, self._radius, self._shift = is_outer, FIRST_RADIUS, 1e-3
        self._idle = 0
        self._has_begun = self._is_settled = False

    def set_barrier(self, errors: tuple[float, float], least: float) -> None:
        problem = self.problem
        if self._is_settled:
            problem.mu = max(least, problem.mu * FALL)
            pushes = PRESSED * problem.space.inverse(problem.state.slacks) - problem.damping
            if any((each.least(each.of(pushes)) < 0).any() for each in problem.form.barriers):
                problem.damping = problem.damping * EASING

    def step(self) -> bool:
        """1. Take the Newton step, with the outer unknowns held within a trust region.
        2. Hold them there, and solve the barrier problem in the others.
        3. If the cost has not fallen, shrink the trust region and go back to step 1.
        """
        problem = self.problem
        if not self._has_begun:
            if (centre := self._projected(problem.state, np.inf)) is None:
                return False
            problem.move_to(centre)
            self._has_begun = True
        cost, weight = problem.cost(problem.state), problem.mu / problem.scales.objective
        was_cut = False
        while self._radius > SHORTEST and (found := self._within_radius()) is not None:
            direction, length = found
            gain = -problem.slope(direction)
            ceiling = cost + SUFFICIENT * ((gain < weight) * weight - gain)
            trial = problem.trial(direction, 1.0)
            trial = None if trial is None else self._projected(trial, ceiling)
            if trial is not None and (reached := problem.cost(trial)) <= ceiling:
                is_free = self.regulariser.shift * length**2 < UNHINDERED * gain
                self._idle = self._idle + 1 if gain < weight else 0
                self._is_settled = gain < weight and (
                    is_free or self._radius == LONGEST or (was_cut and self._idle >= IDLE)
                )
                if cost - reached > GOOD * gain / 2:
                    self._radius = min(max(self._radius, GROWTH * length), LONGEST)
                problem.move_to(trial)
                return True
            self._radius, was_cut = length / SHRINKAGE, True
        return False

    def _within_radius(self) -> tuple[Direction, float] | None:
        """The step and its length, under the least shift of the outer unknowns that suffices."""
        problem, is_outer, scales = self.problem, self._is_outer, self.problem.scales.unknowns
        if (rounding := hold(problem, is_outer)) is None:
            return None
        size = max(scales[is_outer].min(), abs(problem.state.unknowns[is_outer]).max())
        low, high, shift, best = 0.0, np.inf, 0.0, None
        for _ in range(SHIFT_TRIALS):
            shifts = rounding + shift * is_outer * (scales / size) ** 2
            is_definite = problem.factor(shifts, FIRST_RELIEF, evenly=True)
            direction = problem.direction(problem.residuals) if is_definite else None
            moves = np.inf if direction is None else direction.unknowns[is_outer]
            length = float(np.linalg.norm(moves) / size)
            if direction is not None and length <= self._radius:
                high, best = shift, (direction, length)
                self._shift, self.regulariser.shift = shift or self._shift, shift
            else:
                low = shift
            if NEAR_EDGE * self._radius < length <= self._radius or high <= 1.05 * low:
                break
            if high == np.inf:
                shift = SHIFT_GROWTH * low or self._shift
            else:
                shift = (low * high) ** 0.5 or high / SHIFT_GROWTH
        return best

    def _projected(self, trial: State, ceiling: float) -> State | None:
        """Slacks start as far inside their cones as the outputs are outside, and the barrier as
        high as that costs."""
        problem, before = self.problem, self.problem.state
        slacks, mu = trial.terms[problem.form.outputs][problem.form.coned].copy(), problem.mu
        for each in problem.form.barriers:
            own, floor = each.of(slacks), each.least(each.of(before.slacks)) / 2
            lack = np.where(
                (least := each.least(own)) < floor, floor + np.maximum(-2 * least, 0), 0
            )
            own += lack[:, None] * each.identity
            mu = max(mu, (lack * (each.of(before.duals) @ each.identity)).max())
        start = replace(trial, slacks=slacks, duals=mu * problem.space.inverse(slacks))
        return centred(problem, self._is_outer, start, mu, ceiling, self._check_time)
