"""Steps along the central path of a barrier problem, with a filter line search."""

from dataclasses import replace

import numpy as np

from dccp_ext.newton.loop.filter import Filter
from dccp_ext.newton.loop.problem import BarrierProblem, Direction
from dccp_ext.newton.loop.regularisation import FIRST_RELIEF, FIRST_SHIFT, Regulariser
from dccp_ext.newton.loop.workspace import State

BOUNDARY = 0.99
"""A step goes at most this share of the way to a cone's boundary; more once the barrier is low."""
SOLVED, FALL = 10.0, 0.2
"""Within this many barrier weights of the path, the weight falls by this factor or faster."""
STEEPEST, CALM = 1e-3, 3
"""The weight falls by more than `FALL`, and at most by this, only after a whole step and so many
in a row that met no negative curvature."""
CENTRED, CENTRED_SHIFTED = 0.3, 3e-3
"""Beside a curved matrix inequality: the predicted gains, in barrier weights, that show a point to
be near the central path, after a step with no shift and after one with."""
CUT, WILD = 0.3, 1e-5
"""A step that the line search cut below the first share shows that the next needs a shift. Below
the second, doubling would take too long to find it."""
JAMMED, JAM_STEPS = 1e-2, 6
"""So many infeasible steps in a row that stay below this share call for restoration."""
STUCK = 1e-6
"""The same for feasible steps, which have then run into a kink."""
HINDERED, BLOCKED, RISE, HIGHEST = 0.3, 0.1, 3.0, 1e3
"""Shares of a step that the cones allow. After a hindered step the barrier may not fall. After a
blocked one from an infeasible point it rises, which moves the slacks away from the boundary."""
FUNNEL, FUNNEL_GROWTH = 0.1, 1.5
"""In spreads: no step takes the worst violation above this, or far above what it was."""
MOST_CORRECTIONS, MOST_BENDS = 3, 5
"""Of a refused step: for the curvature of the constraints, and for that of nested atoms."""
POOR_SOLVE = 1e-4
"""A relative residual. Without pivoting, it shows tiny pivots, which a shift cures."""
SHORTEST, NEGLIGIBLE = 1e-12, 1e-14
"""The least share of a step that is tried, and a relative change that rounding could explain."""
FEASIBLE = 1e-9
"""In spreads: a violation that restoration could not improve on."""
DUAL_RANGE = 1e10
"""How far a dual may stray from its value on the central path."""
LARGEST_ESTIMATE = 1e3
"""In natural sizes. Larger estimates of the multipliers come from a Jacobian that lacks rank."""


class Interior:
    def __init__(self, problem: BarrierProblem, is_careful: bool = False) -> None:
        self.problem, self.regulariser = problem, Regulariser(problem.state.multipliers.size > 0)
        self.filter = Filter(self.standing(problem.state)[0])
        self.step_length, self.steps_at_weight, self.has_failed = 1.0, 0, False
        self._gain, self._calm, self._is_careful = 0.0, CALM, is_careful
        self.is_motionless, self._allowed, self._jams = False, 1.0, 0

    def standing(self, state: State) -> tuple[float, float]:
        """The violation and the cost, as the filter takes them."""
        problem = self.problem
        return float(problem.violations(problem.residuals_at(state)).sum()), problem.cost(state)

    def estimate_multipliers(self) -> None:
        """Those of the equalities, by least squares."""
        problem, state = self.problem, self.problem.state
        if not state.multipliers.size:
            return
        problem.fill(curvature=0.0)
        if problem.factor(1.0, FIRST_RELIEF, True) and (
            found := problem.direction(0 * problem.residuals)
        ):
            forces = abs(found.multipliers) * problem.scales.outputs[problem.form.equalities]
            if forces.max() < LARGEST_ESTIMATE * problem.scales.objective:
                problem.state = replace(state, multipliers=state.multipliers + found.multipliers)

    def set_barrier(self, errors: tuple[float, float], least: float) -> None:
        problem, unit = self.problem, self.problem.scales.objective
        before = problem.mu
        if self._allowed < BLOCKED and errors[1] > FEASIBLE and before < HIGHEST * unit:
            problem.mu *= RISE
        elif self._allowed >= HINDERED and self._is_centred():
            product = problem.space.largest_product(problem.state.slacks, problem.state.duals)
            error = max(errors[0] - self.regulariser.noise, errors[1])
            error = 0.0 if self.is_motionless else error * unit
            while problem.mu > least and max(error, product - problem.mu) <= SOLVED * problem.mu:
                problem.mu = max(least, problem.mu * min(FALL, (problem.mu / unit) ** 0.5))
            is_easy = self._calm >= CALM and self.step_length == 1
            problem.mu = max(problem.mu, before * (STEEPEST if is_easy else FALL))
        if problem.mu != before:
            self.filter.clear()
            self.steps_at_weight = 0

    def _is_centred(self) -> bool:
        """Where the problem is not convex, small residuals can be far from the central path.

        The last step's predicted gain tells.
        """
        is_shifted = self.regulariser.is_curved
        if self._is_careful:
            return self._gain <= (CENTRED_SHIFTED if is_shifted else CENTRED) * self.problem.mu
        return not is_shifted or self._gain <= self.problem.mu

    def step(self) -> bool:
        """One Newton step. Returns False, and stays put, if none is acceptable.

        1. Shift the Hessian until the system has the inertia of a minimum, and solve it.
        2. Shorten the step to stay inside the cones.
        3. Halve it until the filter accepts it, after trying to correct it for curvature.
        4. Move the duals as far as their own cones allow.
        """
        problem, space, state = self.problem, self.problem.space, self.problem.state
        self.steps_at_weight, self.has_failed = self.steps_at_weight + 1, True
        if (direction := self._descent()) is None:
            return False
        boundary = max(BOUNDARY, 1 - problem.mu / problem.scales.objective)
        self._allowed = space.longest_share(state.slacks, direction.slacks, boundary)
        is_jammed = (
            min(self._allowed, self.step_length) < JAMMED and self.standing(state)[0] > FEASIBLE
        )
        self._jams = self._jams + 1 if is_jammed or self.step_length < STUCK else 0
        if self._jams >= JAM_STEPS:
            self._jams = 0
            return False
        if (found := self._search(direction, boundary)) is None:
            return False
        trial, direction, share = found
        self.step_length, self.has_failed = share, False
        moves = direction.unknowns / problem.scales.unknowns
        if share < CUT * self._allowed:
            gain = self._gain / problem.scales.objective * (share < WILD * self._allowed)
            self.regulariser.note_cut(gain / max(share * float(moves @ moves), SHORTEST))
        else:
            self.regulariser.note_step(float(abs(moves).max(initial=0)), share == 1)
        self._calm = 0 if self.regulariser.is_curved else self._calm + 1
        change = problem.dual_step(direction)
        duals = state.duals + space.longest_share(state.duals, change, boundary) * change
        for rows in problem.form.orthants:
            central = problem.mu / trial.slacks[rows]
            duals[rows] = np.clip(duals[rows], central / DUAL_RANGE, central * DUAL_RANGE)
        problem.move_to(replace(trial, duals=duals))
        return True

    def _descent(self) -> Direction | None:
        problem, regulariser = self.problem, self.regulariser
        system, scales = problem.fill(), problem.scales
        for shift in regulariser.shifts():
            if not problem.factor(shift, regulariser.relief):
                continue
            direction = problem.direction(problem.residuals)
            if direction is None and regulariser.relieve() and problem.factor(shift, FIRST_RELIEF):
                direction = problem.direction(problem.residuals)
            if direction is None or (system.error > POOR_SOLVE and shift < FIRST_SHIFT):
                continue
            if count := direction.multipliers.size:
                forces = abs(direction.multipliers) * scales.outputs[problem.form.equalities]
                left = regulariser.relief * forces.max() / scales.objective
                residual = problem.violations(problem.residuals)[:count].max()
                regulariser.note_solve(
                    system.error, left / residual if self.step_length == 1 else 0.0
                )
            return direction
        return None

    def _search(
        self, direction: Direction, boundary: float
    ) -> tuple[State, Direction, float] | None:
        problem, state = self.problem, self.problem.state
        now, slope, share = self.standing(state), problem.slope(direction), self._allowed
        self._gain = -slope * problem.scales.objective
        widest = max(FUNNEL, FUNNEL_GROWTH * problem.violations(problem.residuals).max(initial=0))
        # Below rounding, the filter can tell nothing.
        self.is_motionless = bool(
            (abs(direction.unknowns) <= NEGLIGIBLE * abs(state.unknowns)).all()
        )
        is_blind = self.is_motionless or (
            abs(slope) < NEGLIGIBLE * abs(now[1]) and now[0] < FEASIBLE
        )

        def violation_of(trial: State | None) -> float:
            """Negative if the trial is accepted."""
            if trial is None:
                return np.inf
            violations = problem.violations(problem.residuals_at(trial))
            pair = float(violations.sum()), problem.cost(trial)
            if violations.max(initial=0) > widest:
                return pair[0]
            return -1.0 if is_blind or self.filter.accepts(now, pair, slope, share) else pair[0]

        least = max(self.filter.least_share(now[0], slope), SHORTEST)
        is_nested = len(problem.form.levels) > 2
        while share >= least:
            trial = problem.trial(direction, share)
            violation, own_share, own = violation_of(trial), share, direction
            may_correct = share == self._allowed and max(now[0], SHORTEST) <= violation
            target, before = problem.residuals, np.inf
            for _ in range(MOST_CORRECTIONS * may_correct):
                if trial is None or not 0 <= violation < BOUNDARY * before:
                    break
                target, before = own_share * target + problem.residuals_at(trial), violation
                if (corrected := problem.direction(target)) is None:
                    break
                own = corrected
                own_share = problem.space.longest_share(state.slacks, own.slacks, boundary)
                violation = violation_of(trial := problem.trial(own, own_share))
            if trial is not None and violation < 0:
                return trial, own, own_share
            if trial is not None and is_nested and violation <= max(now[0], FEASIBLE):
                bent = self._bent(direction.times(share), boundary)
                if bent is not None and violation_of(bent) < 0:
                    return bent, direction, share
            share /= 2
        return None

    def _bent(self, straight: Direction, boundary: float) -> State | None:
        """The end of the step, corrected for the arguments' curvature while that gains much."""
        problem, taken, best = self.problem, straight, None
        reached = problem.trial(taken, 1.0)
        if reached is None:
            return None
        start, cost = problem.cost(problem.state), problem.cost(reached)
        for _ in range(MOST_BENDS):
            step = problem.straightened(straight, taken, reached)
            if (
                step is None
                or problem.space.longest_share(problem.state.slacks, step.slacks, boundary) < 1
            ):
                break
            if (trial := problem.trial(step, 1.0)) is None or (own := problem.cost(trial)) >= cost:
                break
            is_slow = own - start > (cost - start) / 2
            best, reached, taken, cost = trial, trial, step, own
            if is_slow:
                break
        return best
