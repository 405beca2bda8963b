"""The restoration phase: lowers the violation, by Newton steps on a relaxed form."""

from collections.abc import Callable

import numpy as np

from dccp_ext.newton.form.cones import soft_plus
from dccp_ext.newton.loop.main import Phase, iterate
from dccp_ext.newton.loop.problem import BarrierProblem, Bounds, Scales, State
from dccp_ext.newton.phases.monitor import Monitor
from dccp_ext.newton.settings import NEWTON
from dccp_ext.program.program import Program
from dccp_ext.termination.reasons import Termination


def reduce_violation(outer: Phase, monitor: Monitor) -> Termination | None:
    """Move ``outer`` to a state with half the violation that its filter admits, or say why not."""
    problem, admitted, violation = outer.problem, outer.search.filter, outer.problem.state.violation
    admitted.add(violation, problem.cost(problem.state))

    def is_reached(state: State) -> bool:
        is_lower = state.violation < NEWTON.restored * violation
        return is_lower and admitted.admits(state.violation, problem.cost(state))

    mu = NEWTON.restoration_barrier * problem.state.worst
    phase = _Restoration(problem, monitor, is_reached, mu, 1.0)
    termination = iterate(phase, NEWTON.restoration_steps, monitor.run.check_limits)
    if termination is Termination.FINISHED:
        problem.move_to(phase.reached)
        problem.estimate_multipliers()
        return None
    is_minimum = termination is Termination.LOCALLY_INFEASIBLE
    return termination if is_minimum else Termination.RESTORATION_FAILED


def get_inside(problem: BarrierProblem, monitor: Monitor) -> bool:
    """Whether the central path, from a high barrier, leads strictly inside every cone.

    At a low one, the excess is least where a factor of a matrix product vanishes, and there
    the other factor has no effect. The barrier keeps that factor away from zero.
    """
    count = problem.workspace.relaxed(monitor.run.program)[0].outputs.size
    mu, is_reached = NEWTON.entering_gap / (problem.cones.degree + count), problem.is_inside
    phase = _Restoration(problem, monitor, is_reached, mu, NEWTON.entering_pull, is_careful=True)
    termination = iterate(phase, NEWTON.entering_steps, monitor.run.check_limits)
    return termination is Termination.FINISHED


class _Restoration(Phase):
    def __init__(
        self,
        outer: BarrierProblem,
        monitor: Monitor,
        is_reached: Callable[[State], bool],
        mu: float,
        pull: float,
        is_careful: bool = False,
    ) -> None:
        super().__init__(_relaxed(outer, monitor.run.program, mu, pull), is_careful)
        self._outer, self._monitor, self._is_reached = outer, monitor, is_reached

    def test(self) -> Termination | None:
        outer, problem, state = self._outer, self.problem, self.problem.state
        unknowns, slacks = state.unknowns[: outer.form.size], state.slacks[: outer.inverse.size]
        terms, duals = outer.terms_at(unknowns), outer.mu * problem.inverse[: slacks.size]
        assert terms is not None
        self.reached = outer.state_at(unknowns, terms, slacks, duals, 0 * state.multipliers)
        self._monitor.note(self.reached, has_multipliers=False)
        self._monitor.record(self, "restoration", np.inf)
        if self._is_reached(self.reached):
            return Termination.FINISHED
        error = max(problem.dual_error, state.worst, float(state.slacks.dot(state.duals)))
        is_minimum = error < NEWTON.infeasible_gap * min(state.objective, 1)
        if is_minimum and not self.regularisation.is_curved:
            return Termination.LOCALLY_INFEASIBLE
        is_solved = max(problem.dual_error, state.worst) < NEWTON.accurate_solve
        return Termination.STALLED if is_solved and problem.mu <= self.least_barrier else None


def _relaxed(outer: BarrierProblem, program: Program, mu: float, pull: float) -> BarrierProblem:
    """Minimises the excesses, each in its row's spread, and a pull to the start that fades with
    the barrier parameter."""
    relaxation, workspace = outer.workspace.relaxed(program)
    state, scales, form = outer.state, outer.scales, outer.form
    sizes = scales.outputs[relaxation.outputs]
    zeros, ones = np.zeros(sizes.size), np.ones(sizes.size)
    # What each row lacks; for a cone, enough to cover its whole residual.
    lack = np.append(0, -state.residuals)
    for each in form.curved:
        own = each.of(lack[form.coned])
        own[:] = 2 * np.linalg.norm(own, axis=1, keepdims=True)
    excesses = soft_plus(lack[relaxation.outputs] * relaxation.signs, mu * sizes) + mu * sizes
    unknowns, slacks = np.append(state.unknowns, excesses), np.append(state.slacks, excesses)

    further = zeros, np.inf * ones, form.size + np.arange(sizes.size), ones, zeros
    bounds = Bounds(*map(np.append, outer.bounds, further))
    factors = scales.regularisation
    wider = Scales(
        *(
            np.append(scales.unknowns, sizes),
            scales.arguments,
            np.append(scales.outputs, sizes),
            1.0,
        ),
        None if factors is None else np.append(factors, factors.min() * ones),
    )
    problem = BarrierProblem(workspace, outer.constants[: form.outputs.stop], bounds, wider, mu)
    problem.goal = np.append(0 * scales.outputs, 1 / sizes)
    problem.pull = np.append(pull / scales.unknowns**2, zeros), unknowns
    if (terms := problem.terms_at(unknowns)) is None:
        raise FloatingPointError
    soft = np.flatnonzero(relaxation.is_soft[form.coned])
    slacks[soft] = terms[problem.coned][soft]
    problem.start(unknowns, terms, slacks, 0 * state.multipliers)
    return problem
