"""Phases that need no line search, as their problems are convex or their steps least squares."""

import copy
from collections.abc import Callable

import numpy as np

from dccp_ext.arrays import Array
from dccp_ext.newton.loop.main import Phase, iterate
from dccp_ext.newton.loop.problem import BarrierProblem, Direction, State
from dccp_ext.newton.settings import NEWTON
from dccp_ext.termination.reasons import Termination

HOLDING = 1e30
"""A regularisation that leaves an unknown no step, and the pattern as it is."""


def hold(problem: BarrierProblem, is_held: Array) -> float | None:
    """Fill and factor the system with these unknowns held, where it is definite but for rounding.

    Returns a regularisation that covers the rounding.
    """
    problem.fill()
    for primal in (0.0, *10.0 ** np.arange(-12, 1)):
        if problem.factor(primal + HOLDING * is_held):
            return NEWTON.rounding_margin * primal
    return None


def centred(
    outer: BarrierProblem,
    is_held: Array,
    start: State,
    mu: float,
    ceiling: float,
    check_time: Callable[[], None],
) -> State | None:
    """The centre of ``outer`` with some unknowns held, by steps from the parameter ``mu``.

    None if it is not found, or is shown to cost more than ``ceiling``.
    """
    problem = copy.copy(outer)
    problem.mu, problem.work = mu, 0.0
    try:
        problem.move_to(start)
        phase = _Centring(problem, outer, is_held, ceiling)
        termination = iterate(phase, NEWTON.centring_steps, check_time)
        return problem.state if termination is Termination.FINISHED else None
    except np.linalg.LinAlgError:
        return None
    finally:
        outer.work += problem.work
        outer.move_to(outer.state)  # The two share one Jacobian.


class _Centring(Phase):
    def __init__(
        self, problem: BarrierProblem, outer: BarrierProblem, is_held: Array, ceiling: float
    ) -> None:
        super().__init__(problem)
        self._outer, self._is_held, self._ceiling = outer, is_held, ceiling
        self._length = self._dual_length = NEWTON.open_step

    def update_barrier(self) -> None:
        if self._length < NEWTON.blocked:
            self.problem.mu *= NEWTON.rise
        elif self._length > NEWTON.open_step:
            self.problem.mu = max(self._outer.mu, self.problem.mu * NEWTON.fall)

    def direction(self) -> Direction | None:
        is_definite = hold(self.problem, self._is_held) is not None
        return self.problem.direction(self.problem.state.residuals) if is_definite else None

    def line_search(self, direction: Direction) -> State | None:
        problem, steps, fraction = self.problem, direction.slacks, NEWTON.to_curved_boundary
        length = problem.cones.longest_step(problem.state.slacks, steps, fraction)
        if (trial := problem.trial(direction, length)) is not None:
            trial.duals, self._dual_length = problem.duals_after(direction, fraction)
            self._length = min(length, self._dual_length)
            self._decrement = steps @ problem.cones.scaled(problem.scaling, steps) / problem.mu
        return trial

    def test(self) -> Termination | None:
        is_last = self.problem.mu == self._outer.mu
        if is_last and self._length == 1 and self._decrement < NEWTON.decrement:
            return Termination.FINISHED
        is_dear = self._dual_length == 1 and self._dual_bound() > self._ceiling
        return Termination.STALLED if is_dear else None

    def _dual_bound(self) -> float:
        """The least that the outer cost can be, given inner duals that are feasible."""
        inner, outer, state, cones = (
            self.problem,
            self._outer,
            self.problem.state,
            self.problem.cones,
        )
        on_slacks = state.duals - (inner.mu - outer.mu) * outer.damping
        if (cones.least(on_slacks) <= 0).any():
            return -np.inf
        bound = inner.weights(inner.mu * inner.damping - state.duals) @ state.terms[outer.outputs]
        bound += outer.mu * (cones.degree + cones.barrier(outer.mu * cones.inverse(on_slacks)))
        return float(bound / outer.scales.objective)


class Settling(Phase):
    """Least-squares steps onto the constraints, with no regard to the objective."""

    def __init__(self, problem: BarrierProblem, is_settled: Callable[[Array], bool]) -> None:
        """``is_settled`` is asked about the unknowns."""
        super().__init__(problem)
        problem.goal, self._is_settled = 0 * problem.goal, is_settled

    def update_barrier(self) -> None:
        pass

    def direction(self) -> Direction | None:
        problem = self.problem
        problem.fill(has_curvature=False)
        return problem.direction(problem.state.residuals) if problem.factor(1.0) else None

    def line_search(self, direction: Direction) -> State | None:
        slacks, fraction = self.problem.state.slacks, NEWTON.to_boundary
        length = self.problem.cones.longest_step(slacks, direction.slacks, fraction)
        return self.problem.trial(direction._replace(multipliers=0 * direction.multipliers), length)

    def test(self) -> Termination | None:
        return Termination.FINISHED if self._is_settled(self.problem.state.unknowns) else None
