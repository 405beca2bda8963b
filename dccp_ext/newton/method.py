"""The interior method, from one point to a critical one."""

from dataclasses import dataclass, replace

import numpy as np

from dccp_ext.conic.cones import Cone
from dccp_ext.kernels.implicit import Implicit
from dccp_ext.local.outcome import End
from dccp_ext.local.run import Run
from dccp_ext.newton.kkt.jacobian import TooLarge
from dccp_ext.newton.loop.initialisation import Initialiser, Launch
from dccp_ext.newton.loop.main import FEASIBLE, Interior
from dccp_ext.newton.loop.regularisation import FIRST_RELIEF
from dccp_ext.newton.phases.projection import Projection, is_crawling
from dccp_ext.program.point import Point
from dccp_ext.program.program import Program
from dccp_ext.termination.criticality import gap_size
from dccp_ext.termination.divergence import has_run_off
from dccp_ext.termination.incumbent import Iterate
from dccp_ext.termination.reasons import Termination
from dccp_ext.termination.stall import StallTest

COLD, WARM, FINE = 3e-2, 1e-4, 1e-9
"""First barrier weights, in the objective's scale: from anywhere, from near a solution, and to
sharpen a point that is critical already."""
SHARP, ENOUGH = 1e-3, 5e-3
"""Times ``tol``: the steps aim this far beyond the tolerance, and end when they get this far."""
COARSE = 30.0
"""Times ``tol``: the least gain for which the costly steps of variable projection go on."""
CONVERGED, DEEPER = 1e-12, 1e-2
"""If the last barrier problem is solved this well and the verdict still fails, the weight goes on
falling: beside a pole, the barrier's push on a variable can outweigh the gap."""
SHARPENING_STEPS = 3
"""The most that follow a critical point."""
NEAR = 1e-4
"""Below this scaled residual, it pays to ask for the verdict."""
RESCALING, RESCALED = 10, 1e2
"""Every so many steps the scales are measured again, and taken if one is off by this factor."""
MOST_RESTORATIONS = 3
"""After these, convex steps are the better way to feasibility."""
PATIENCE, NEW_LOW = 25, 0.9
"""Steps without progress, and the share of its least value that an error must get below."""
DEEPEST = 60
"""Each level of nesting costs some Python calls at every step."""


def has_newton_steps(program: Program) -> bool:
    return (
        not program.integers.size
        and bool((program.box.lower < program.box.upper).any())
        and len(program.levels) <= DEEPEST
        and all(each.cone in (Cone.SOC, Cone.PSD) for each in program.cones)
        and not any(isinstance(each.kernel, Implicit) for each in program.batches)
    )


@dataclass(frozen=True)
class NewtonSteps:
    """The algorithm. Its steps are part of ``polish``."""

    barrier: float
    most_steps: int
    restores: bool = True

    def __call__(self, run: Run, start: Iterate) -> End:
        if (run.program.box.lower > run.program.box.upper).any():
            return End(start, Termination.LOCALLY_INFEASIBLE)
        if (run.program.box.lower == run.program.box.upper).all():
            only = Iterate(start.point, np.zeros(start.point.terms.size), 0.0)
            run.consider(only)
            is_feasible = run.is_critical(only)
            return End(
                only, Termination.CRITICAL if is_feasible else Termination.LOCALLY_INFEASIBLE
            )
        is_ruled_out = "newton" in run.workspace.ruled_out
        if is_ruled_out or not (run.settings.polish and has_newton_steps(run.program)):
            return End(start, Termination.UNSUITED)
        return _Newton(run).solve(start, self.barrier, self.most_steps, self.restores)


def is_definite(iterate: Iterate, margin: float) -> bool:
    """Whether the Hessian plus ``margin`` is definite along the active constraints."""
    program = iterate.point.program
    if margin > 0 and iterate.is_definite:
        return True
    try:
        if not has_newton_steps(program):
            return False
        if (interior := Initialiser(program).begin(iterate, FINE**1.5)) is None:
            return False
        interior.problem.fill()
        return interior.problem.factor(margin, FIRST_RELIEF, evenly=True)
    except (TooLarge, np.linalg.LinAlgError):
        return False


class _Newton:
    def __init__(self, run: Run) -> None:
        self._run, self._launch = run, Launch(run)
        self.has_projected = False

    def solve(self, start: Iterate, barrier: float, most_steps: int, restores: bool) -> End:
        """To the last iterate, which is critical if all went well.

        1. Move the start inside its bounds, give each inequality and cone a slack in its
           interior, and put each kink that is pressed down above its epigraph. If a
           nonconvex matrix inequality fails, first find a point inside it.
        2. Set the barrier's weight: lower if its problem is solved, higher if steps are blocked.
        3. Shift the Hessian until the system has the inertia of a minimum, and take the step that
           a filter accepts. If it accepts none, restore feasibility.
        4. Near the end, ask for the verdict. Stop at a critical point or when nothing improves.
        """
        self._current, termination = start, Termination.RESTORATION_FAILED
        try:
            self._current, interior = self._launch.enter(start, barrier)
            if interior is not None:
                if start.multipliers is None:
                    interior.estimate_multipliers()
                termination = self._iterate(interior, most_steps, MOST_RESTORATIONS * restores)
        except TooLarge:
            self._run.workspace.ruled_out.add("newton")
            termination = Termination.UNSUITED
        except (np.linalg.LinAlgError, FloatingPointError):
            # Rounding has put a matrix on its cone's boundary, or the excesses have overflowed.
            termination = Termination.NUMERICAL_FAILURE
        if self._run.is_critical(self._current):
            termination = Termination.CRITICAL
        elif self.has_projected:
            termination = Termination.PROJECTION_STALLED
        return End(self._current, termination)

    def _iterate(self, interior: Interior, most_steps: int, restorations: int) -> Termination:
        """Steps 2 to 4."""
        run, problem, tol = self._run, interior.problem, self._run.settings.tol
        is_outer = self._launch.bridge.is_outer
        if self._ends_search(self._current.point):
            return Termination.CRITICAL
        self._size, errors = gap_size(self._current.point), problem.errors()
        stall = StallTest(PATIENCE + 1, NEW_LOW, run.settings.feas_tol)
        critical_steps, aim = 0, SHARP * tol / 2
        for count in range(1, most_steps + 1):
            run.check_limits()
            if is_crawling(interior, is_outer):
                interior = Projection(problem, is_outer, run.check_time)
            if interior.steps_at_weight > 1 and max(errors) < CONVERGED and not critical_steps:
                aim *= DEEPER
            interior.set_barrier(errors, aim * self._size / problem.space.degree)
            if not interior.step():
                if is_crawling(interior, is_outer):
                    continue
                restorations -= 1
                if restorations < 0 or errors[1] < FEASIBLE:
                    return Termination.LINE_SEARCH_FAILED
                if not self._launch.restore(interior):
                    return Termination.LOCALLY_INFEASIBLE
            errors, point = problem.errors(), self._launch.bridge.point(problem.state.unknowns)
            if self._ends_search(point):
                return Termination.CRITICAL
            residual = self._record(interior, point, errors, count)
            critical_steps += run.is_critical(self._current)
            if critical_steps and (residual <= ENOUGH * tol or critical_steps > SHARPENING_STEPS):
                return Termination.CRITICAL
            noise = (COARSE if self.has_projected else SHARP) * tol * self._size
            if has_run_off(run.origin, point):
                run.halt_if_boundless(self._launch.settled(point, FINE))
                return Termination.DIVERGED
            stall.note(point.objective, noise, errors[1], residual, errors[1], problem.mu)
            if stall.has_stalled:
                return Termination.STALLED
            if count % RESCALING == 0 and not self.has_projected:
                scales, self._size = self._launch.bridge.scales(point), gap_size(point)
                if scales.change_from(problem.scales) > RESCALED:
                    problem.rescale(scales)
                    interior.filter.clear()
        return Termination.STEP_BUDGET

    def _record(
        self, interior: Interior, point: Point, errors: tuple[float, float], count: int
    ) -> float:
        """Make the point the current iterate. Returns its residual, by the verdict if near."""
        run, problem, state = self._run, interior.problem, interior.problem.state
        self.has_projected = isinstance(interior, Projection)
        gap, tol = float(state.slacks @ state.duals), run.settings.tol
        residual = max(errors[0], gap / max(problem.scales.objective, self._size))
        is_under_way = gap > tol * self._size and interior.steps_at_weight <= SHARPENING_STEPS
        if self.has_projected or (max(residual, errors[1]) < max(NEAR, tol) and not is_under_way):
            certificate = self._launch.bridge.certificate(point, state, problem.scales)
            self._current = Iterate(point, certificate.multipliers, certificate.stationarity)
            residual, self._size = certificate.stationarity, gap_size(point)
        else:
            residual = max(residual, gap / self._size)
            self._current = Iterate(
                point, self._launch.bridge.multipliers(state)[: point.terms.size]
            )
        run.work, problem.work = run.work + problem.work, 0.0
        shift = interior.regulariser.shift
        is_plain = count > 1 and not (shift or self.has_projected)
        self._current = replace(self._current, is_definite=is_plain)
        run.record(
            *(self._current, self._launch.no_penalties, "newton", residual),
            barrier=problem.mu,
            regularisation=shift,
            step_length=interior.step_length,
        )
        return residual

    def _ends_search(self, point: Point) -> bool:
        """With no objective, any feasible point is critical with no multipliers."""
        has_objective = not point.program.is_constant[point.program.objective]
        if has_objective or point.violation > SHARP * self._run.settings.feas_tol:
            return False
        self._current = Iterate(point, np.zeros(point.terms.size), 0.0)
        self._run.record(self._current, self._launch.no_penalties, "newton")
        return self._run.is_critical(self._current)
