"""Solves a barrier problem that is convex once some of its unknowns are held."""

import copy
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from dccp_ext.arrays import Array
from dccp_ext.newton.loop.main import BLOCKED, FALL, RISE
from dccp_ext.newton.loop.problem import BarrierProblem
from dccp_ext.newton.loop.regularisation import FIRST_RELIEF
from dccp_ext.newton.loop.workspace import State

MOST_STEPS = 30
"""About those of a solve from a cold start."""
BOUNDARY, OPEN = 0.9, 0.7
"""A step goes this share of the way to a boundary. If this much of it fits, the barrier falls."""
CENTRED = 1e-3
"""The squared Newton decrement at which the steps end."""
HOLDING = 1e30
"""A shift that leaves an unknown no step, and the pattern as it is."""
ROUNDINGS = (0.0, *10.0 ** np.arange(-12, 1))
"""Shifts to try. The Hessian is definite but for rounding."""
MARGIN = 4.0
"""Over the least such shift, at which the factors are still all rounding."""


def hold(problem: BarrierProblem, is_held: Array) -> float | None:
    """Fill and factor the system with these unknowns held. Returns a shift that covers rounding."""
    problem.fill()
    for shift in ROUNDINGS:
        if problem.factor(shift + HOLDING * is_held, FIRST_RELIEF, evenly=True):
            return MARGIN * shift
    return None


def centred(
    outer: BarrierProblem,
    is_held: Array,
    start: State,
    mu: float,
    ceiling: float,
    check_time: Callable[[], None],
) -> State | None:
    """The centre for the ``outer`` barrier weight, by primal-dual steps from the weight ``mu``.

    None if it is not found, or is shown to cost more than ``ceiling``.
    """
    problem, space = copy.copy(outer), outer.space
    problem.mu, problem.work = mu, 0.0
    try:
        problem.move_to(start)
        for _ in range(MOST_STEPS):
            check_time()
            state = problem.state
            if hold(problem, is_held) is None:
                return None
            if (direction := problem.direction(problem.residuals)) is None:
                return None
            change = problem.dual_step(direction)
            share = space.longest_share(state.slacks, direction.slacks, BOUNDARY)
            dual_share = space.longest_share(state.duals, change, BOUNDARY)
            if (trial := problem.trial(direction, share)) is None:
                return None
            decrement = direction.slacks @ problem.scaled(direction.slacks) / problem.mu
            problem.move_to(replace(trial, duals=state.duals + dual_share * change))
            least = min(share, dual_share)
            if problem.mu == outer.mu and least == 1 and decrement < CENTRED:
                return problem.state
            if dual_share == 1 and _dual_bound(outer, problem) > ceiling:
                return None
            if least < BLOCKED:
                problem.mu *= RISE
            elif least > OPEN:
                problem.mu = max(outer.mu, problem.mu * FALL)
        return None
    except np.linalg.LinAlgError:
        return None
    finally:
        outer.work += problem.work
        outer.move_to(outer.state)  # The two share one Jacobian.


def _dual_bound(outer: BarrierProblem, inner: BarrierProblem) -> float:
    """The least that the outer cost can be, given inner duals that are feasible."""
    state, space = inner.state, outer.space
    on_slacks = state.duals - (inner.mu - outer.mu) * outer.damping
    if any((each.least(each.of(on_slacks)) <= 0).any() for each in outer.form.barriers):
        return -np.inf
    bound = inner.weights(state.duals) @ state.terms[outer.form.outputs]
    bound += outer.mu * (space.degree + space.barrier(outer.mu * space.inverse(on_slacks)))
    return float(bound / outer.scales.objective)
