"""The barrier problem of a smooth form, and its Newton system at one state.

minimise  goal - mu * barrier(slacks)   subject to  equalities = 0,  cones' outputs = slacks
"""

from dataclasses import dataclass

import numpy as np

from dccp_ext.arrays import Array, joined
from dccp_ext.kernels.hessians import Hessians
from dccp_ext.kernels.indefinite import Reciprocal
from dccp_ext.newton.kkt.plan import CALL, ENTRY
from dccp_ext.newton.kkt.system import System
from dccp_ext.newton.loop.regularisation import LEAST_SHIFT
from dccp_ext.newton.loop.workspace import Goal, Scales, Space, State

DAMPING = 0.3
"""A linear cost on the slacks, in barrier weights for each scale: alone, the barrier would push
a slack that nothing else holds to infinity, as along the scaling of two factors."""
LARGE_MULTIPLIERS = 10.0
"""Beyond this many natural sizes, the multipliers set the scale of the dual residual."""
CLOSE_TO_SLACK = 0.5
"""A cone whose outputs exceed this share of its slack takes them as its slack."""
STEP_CALLS, TRIAL_CALLS = 150, 20
"""Roughly the Python calls in a step and in a trial point, for the count of work."""


@dataclass(frozen=True)
class Direction:
    unknowns: Array
    slacks: Array
    multipliers: Array

    def times(self, share: float) -> "Direction":
        return Direction(share * self.unknowns, share * self.slacks, share * self.multipliers)


class BarrierProblem:
    def __init__(
        self,
        space: Space,
        goal: Goal,
        scales: Scales,
        mu: float,
        box: tuple[Array, Array],
        state: State,
    ) -> None:
        self.space, self.form, self.goal, self.mu, self.box = space, space.form, goal, mu, box
        self._denominators = [
            b.terms for b in self.form.batches if isinstance(b.kernel, Reciprocal)
        ]
        self.work = 0.0
        self.state = state
        self.rescale(scales)
        self.move_to(state)

    def rescale(self, scales: Scales) -> None:
        self.scales, self._is_system_scaled = scales, False
        sizes = scales.outputs[self.form.coned].copy()
        for each in self.form.barriers:
            mean = each.of(self.state.slacks) @ each.identity / each.degree
            each.of(sizes)[:] = np.maximum(each.of(sizes), mean[:, None])
        self.damping = DAMPING * self.space.identity / sizes

    def move_to(self, state: State) -> None:
        self.state, self._slopes = state, self.form.slopes(state.terms)
        self.space.jacobian.refill(self._slopes)
        self.residuals, self._inverse = self.residuals_at(state), self.space.inverse(state.slacks)

    def residuals_at(self, state: State) -> Array:
        residuals = state.terms[self.form.outputs][1:].copy()
        residuals[state.multipliers.size :] -= state.slacks
        return residuals

    def violations(self, residuals: Array) -> Array:
        return abs(residuals) / self.scales.outputs[1:]

    def cost(self, state: State) -> float:
        goal = self.goal
        cost = goal.weights @ state.terms[self.form.outputs]
        if goal.pull is not None:
            cost += goal.pull @ np.square(state.unknowns - goal.centre) / 2
        cost += self.mu * (self.space.barrier(state.slacks) + self.damping @ state.slacks)
        return float(cost / self.scales.objective)

    def slope(self, direction: Direction) -> float:
        """Of the `cost`."""
        slope = self._gradient(self.goal.weights) @ direction.unknowns
        slope += self.mu * (self.damping - self._inverse) @ direction.slacks
        return float(slope / self.scales.objective)

    def errors(self) -> tuple[float, float]:
        """Of stationarity and of feasibility, in their scales."""
        scales, weights = self.scales, self.weights(self.state.duals)
        typical = abs(weights[1:]) @ scales.outputs[1:] / max(weights.size - 1, 1)
        dual = abs(self._gradient(weights) * scales.unknowns).max(initial=0)
        dual /= max(scales.objective, typical / LARGE_MULTIPLIERS)
        return float(dual), float(self.violations(self.residuals).max(initial=0))

    def weights(self, duals: Array) -> Array:
        """The Lagrangian's, on the outputs."""
        on_cones = self.mu * self.damping - duals
        return self.goal.weights + np.concatenate([[0], self.state.multipliers, on_cones])

    def _gradient(self, weights: Array) -> Array:
        gradient = self.space.jacobian.transposed @ weights
        if self.goal.pull is not None:
            gradient += self.goal.pull * (self.state.unknowns - self.goal.centre)
        return gradient

    def fill(self, curvature: float = 1.0) -> System:
        """The system at the present state, with this share of the Lagrangian's Hessian."""
        state, form, scales = self.state, self.form, self.scales
        # The damping is left out, as it would bend a convex row the wrong way.
        weights = self.weights(state.duals + self.mu * self.damping)
        columns = form.node_weights(self._slopes, curvature * weights)
        hessians: list[Hessians] = [
            b.kernel.hessians(b.args(state.terms), b.args(scales.arguments)).times(
                columns[b.columns]
            )
            for b in form.batches
        ]
        self._hessians = hessians
        self._scalings = [b.scaling(b.of(state.slacks), b.of(state.duals)) for b in form.barriers]
        self._system = system = self.space.system(hessians + self._scalings)
        if not self._is_system_scaled:
            system.scale(scales.unknowns, scales.outputs[form.equalities], scales.objective)
            self._is_system_scaled = True
        system.fill(self.space.jacobian, hessians + self._scalings)
        self.work += system.fill_work + STEP_CALLS * CALL
        return system

    def factor(self, shift: Array | float, relief: float, evenly: bool = False) -> bool:
        pull, scales = self.goal.pull, self.scales
        self.work += self._system.factor_work
        own = 0.0 if pull is None else pull * scales.unknowns**2 / scales.objective
        return self._system.factor(
            own + (shift if evenly else np.maximum(shift * scales.shares, LEAST_SHIFT)), relief
        )

    def direction(self, residuals: Array) -> Direction | None:
        """The step that would remove these residuals and reach the central path."""
        on_equalities, on_cones = np.split(residuals, [self.state.multipliers.size])
        gradient = self._gradient(self.weights(self.mu * self._inverse - self.scaled(on_cones)))
        solution = self._system.solve(-np.concatenate([gradient, on_equalities]))
        if solution is None:
            return None
        step, multipliers = solution[: self.form.size], solution[self.form.size :]
        slacks = (self.space.jacobian.outputs @ step)[self.form.coned] + on_cones
        return Direction(step, slacks, multipliers)

    def straightened(
        self, straight: Direction, taken: Direction, reached: State
    ) -> Direction | None:
        """A step that gives the atoms' arguments the values that ``straight`` predicts for them.

        It corrects ``taken``, which ``reached`` others, and so bends with a narrow valley. Least
        squares solvers know this as geodesic acceleration.
        """
        matrix, batches = self.space.jacobian.whole, self.form.batches
        errors = reached.terms - self.state.terms - matrix @ straight.unknowns
        forces = np.zeros(errors.size)
        for batch, hessians in zip(batches, self._hessians, strict=True):
            forces[batch.terms] = hessians.along(batch.args(errors)[:, None]).ravel()
        solution = self._system.solve(-np.append(forces @ matrix, 0 * self.state.multipliers))
        if solution is None:
            return None
        step = solution[: self.form.size]
        slacks = (self.space.jacobian.outputs @ step)[self.form.coned]
        return Direction(taken.unknowns + step, taken.slacks + slacks, taken.multipliers)

    def dual_step(self, direction: Direction) -> Array:
        return self.mu * self._inverse - self.state.duals - self.scaled(direction.slacks)

    def scaled(self, steps: Array) -> Array:
        pairs = zip(self.form.barriers, self._scalings, strict=True)
        return joined([each.scaled(by, each.of(steps)).ravel() for each, by in pairs], float)

    def trial(self, direction: Direction, share: float) -> State | None:
        """None outside the domain, or past a pole."""
        state, (lower, upper) = self.state, self.box
        # The slacks keep the bounds, but for rounding.
        unknowns = np.minimum(np.maximum(state.unknowns + share * direction.unknowns, lower), upper)
        terms = self.form.terms_at(unknowns)
        self.work += TRIAL_CALLS * CALL + ENTRY * state.terms.size
        if terms is None or any((terms[b] * state.terms[b] <= 0).any() for b in self._denominators):
            return None
        slacks = state.slacks + share * direction.slacks
        for each in self.form.barriers:
            own, slack = each.of(terms[self.form.outputs][self.form.coned]), each.of(slacks)
            np.copyto(slack, own, where=each.least(own - CLOSE_TO_SLACK * slack)[:, None] > 0)
        multipliers = state.multipliers + share * direction.multipliers
        return State(unknowns, terms, slacks, state.duals, multipliers)
