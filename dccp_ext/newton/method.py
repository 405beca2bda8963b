"""The interior method, from one point to a critical one."""

from dataclasses import replace

import numpy as np

from dccp_ext.conic.cones import Cone
from dccp_ext.iteration.run import Run
from dccp_ext.iteration.runaway import halt_if_boundless
from dccp_ext.kernels.implicit import Implicit
from dccp_ext.newton.bridge import Bridge
from dccp_ext.newton.inertia import FIRST_RELIEF
from dccp_ext.newton.interior import BOUNDARY, FEASIBLE, Interior
from dccp_ext.newton.jacobian import TooLarge
from dccp_ext.newton.linear_part import linear_variables
from dccp_ext.newton.patience import Patience
from dccp_ext.newton.problem import BarrierProblem
from dccp_ext.newton.projection import Projection, projected_if_crawling
from dccp_ext.newton.restoration import Restoration
from dccp_ext.newton.reuse import space_for
from dccp_ext.newton.space import Goal, Space, State
from dccp_ext.program.point import Point
from dccp_ext.program.program import Program
from dccp_ext.subproblem.request import ENFORCED
from dccp_ext.verdict.criticality import gap_size
from dccp_ext.verdict.horizon import has_run_off
from dccp_ext.verdict.standings import Iterate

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
NEAR = 1e-4
"""Below this scaled residual, it pays to ask for the verdict."""
RESCALING, RESCALED = 10, 1e2
"""Every so many steps the scales are measured again, and taken if the objective's is so far off."""
ENLARGEMENTS = (1.0, 1e2)
"""Of the linear variables of a start outside a matrix inequality. Where they are large, the
products outweigh the other terms, whose pull can hold the steps at an infeasible minimum."""
MOST_RESTORATIONS = 3
SETTLING_STEPS = 10
"""Onto the conditions, from a point that has run off."""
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


class Newton:
    def __init__(self, run: Run) -> None:
        self._run, self.is_available = run, has_newton_steps(run.program)
        self._space: Space | None = None
        self._restoration: Restoration | None = None
        self._penalties = np.full(run.program.conditions.count, ENFORCED)
        self.shift = np.inf
        """What the Hessian needed in the last step; none, at a minimum."""
        self.has_projected = False
        """Whether the last steps each solved a convex problem, so that convex steps add nothing."""

    def solve(
        self, start: Iterate, barrier: float, most_steps: int, restores: bool = True
    ) -> Iterate:
        """The last iterate, which is critical if all went well.

        1. Move the start inside its bounds, give each inequality and cone a slack in its
           interior, and put each kink that is only pressed down above its epigraph. If a
           nonconvex matrix inequality fails, first find a point inside it.
        2. Set the barrier's weight: lower if its problem is solved, higher if steps are blocked.
        3. Take a Newton step. If the line search accepts none, restore feasibility. If the steps
           crawl inside a nonconvex matrix inequality, go on by variable projection.
        4. Near the end, ask for the verdict. Stop at a critical point or when nothing improves.
        """
        self._current, self.shift, self.has_projected = start, np.inf, False
        try:
            if self.is_available and (interior := self._enter(start, barrier)) is not None:
                if start.multipliers is None:
                    interior.estimate_multipliers()
                self._iterate(interior, most_steps, MOST_RESTORATIONS * restores)
        except TooLarge:
            self.is_available = False
        except (np.linalg.LinAlgError, FloatingPointError):
            # Rounding has put a matrix on its cone's boundary, or the excesses have overflowed.
            pass
        return self._current

    def nearest_feasible(self, point: Point) -> Point:
        """By least-squares steps on the conditions alone; the point itself if those fail."""
        run = self._run
        if run.standings.is_feasible(point):
            return point
        if (interior := self._begin(Iterate(point), FINE)) is None:
            return point
        problem = interior.problem
        problem.goal = Goal(0 * problem.goal.weights)
        for _ in range(SETTLING_STEPS):
            problem.fill(curvature=0.0)
            if not problem.factor(1.0, FIRST_RELIEF, evenly=True):
                break
            if (step := problem.direction(problem.residuals)) is None:
                break
            share = problem.space.longest_share(problem.state.slacks, step.slacks, BOUNDARY)
            if (state := problem.trial(step, share)) is None:
                break
            problem.move_to(replace(state, multipliers=0 * state.multipliers))
            if run.standings.is_feasible(reached := self._bridge.point(state.unknowns)):
                run.consider(Iterate(reached))
                return reached
        return point

    def is_definite(self, iterate: Iterate, margin: float) -> bool:
        """Whether the Hessian plus ``margin`` is definite along the active conditions."""
        try:
            if not self.is_available or (interior := self._begin(iterate, FINE**1.5)) is None:
                return False
            interior.problem.fill()
            return interior.problem.factor(margin, FIRST_RELIEF, evenly=True)
        except (TooLarge, np.linalg.LinAlgError):
            return False

    def _enter(self, start: Iterate, barrier: float) -> Interior | None:
        """A cold start first gets inside its matrix inequalities, with no regard to the cost."""
        interior = self._begin(start, barrier)
        if (
            interior is None
            or start.multipliers is not None
            or not self._run.program.has_matrix_products
        ):
            return interior
        if interior.problem.space.is_inside(interior.problem.state.terms):
            return interior
        program = self._run.program
        for factor in ENLARGEMENTS:
            x = np.where(linear_variables(program), factor, 1) * (start.point.x - program.origins)
            point = Point(program, program.clipped(program.origins + x))
            if (interior := self._begin(Iterate(point), barrier)) is None:
                continue
            state = self._restorer().enter(interior.problem, self._record_restoration)
            if state is not None:
                self._current = Iterate(self._bridge.point(state.unknowns))
                return self._begin(self._current, barrier)
        return None

    def _begin(self, start: Iterate, barrier: float) -> Interior | None:
        program = self._run.program
        self._space = space = self._space or space_for(program)
        self._bridge = bridge = Bridge(program, space)
        scales = bridge.scales(start.point)
        mu = barrier * scales.objective
        if (state := bridge.state(start.point, start.multipliers, scales, mu)) is None:
            return None
        if (
            program.has_matrix_products
            and start.multipliers is None
            and space.is_inside(state.terms)
        ):
            outputs = state.terms[space.form.outputs][space.form.coned]
            state = replace(state, slacks=outputs, duals=mu * space.inverse(outputs))
        goal = Goal(np.eye(1, scales.outputs.size)[0])
        return Interior(
            BarrierProblem(space, goal, scales, mu, bridge.box, state), program.has_matrix_products
        )

    def _iterate(self, interior: Interior, most_steps: int, restorations: int) -> None:
        """Steps 2 to 4."""
        run, problem, tol = self._run, interior.problem, self._run.settings.tol
        first = run.standings.start or self._current.point
        if self._ends_search(self._current.point):
            return
        self._size, errors = gap_size(self._current.point), problem.errors()
        patience, critical_steps, aim = Patience(), 0, SHARP * tol / 2
        for count in range(1, most_steps + 1):
            run.check_limits()
            interior = projected_if_crawling(interior, self._bridge.is_outer)
            if interior.steps_at_weight > 1 and max(errors) < CONVERGED and not critical_steps:
                aim *= DEEPER
            interior.set_barrier(errors, aim * self._size / problem.space.degree)
            if not interior.step():
                if projected_if_crawling(interior, self._bridge.is_outer) is not interior:
                    continue
                restorations -= 1
                if restorations < 0 or errors[1] < FEASIBLE:
                    return
                if not self._restorer().reduce(interior, self._record_restoration):
                    return
            errors, point = problem.errors(), self._bridge.point(problem.state.unknowns)
            if self._ends_search(point):
                return
            residual = self._record(interior, point, errors)
            critical_steps += run.is_critical(self._current)
            if critical_steps and (residual <= ENOUGH * tol or critical_steps > SHARPENING_STEPS):
                return
            measures = residual, errors[1], problem.mu
            noise = (COARSE if self.has_projected else SHARP) * tol * self._size
            if has_run_off(first, point):
                halt_if_boundless(run, first, self.nearest_feasible(point))
                return
            if not patience.lasts(measures, point.objective, noise):
                return
            if count % RESCALING == 0 and not self.has_projected:
                scales, self._size = self._bridge.scales(point), gap_size(point)
                if not 1 / RESCALED < scales.objective / problem.scales.objective < RESCALED:
                    problem.rescale(scales)
                    interior.filter.clear()

    def _record(self, interior: Interior, point: Point, errors: tuple[float, float]) -> float:
        """Make the point the current iterate. Returns its residual, by the verdict if near."""
        run, problem, state = self._run, interior.problem, interior.problem.state
        self.has_projected = isinstance(interior, Projection)
        gap, tol = float(state.slacks @ state.duals), run.settings.tol
        residual = max(errors[0], gap / max(problem.scales.objective, self._size))
        is_under_way = gap > tol * self._size and interior.steps_at_weight <= SHARPENING_STEPS
        if self.has_projected or (max(residual, errors[1]) < max(NEAR, tol) and not is_under_way):
            certificate = self._bridge.certificate(point, state, problem.scales)
            self._current = Iterate(point, certificate.multipliers, certificate.stationarity)
            residual, self._size = certificate.stationarity, gap_size(point)
        else:
            self._current = Iterate(point, self._bridge.multipliers(state)[: point.terms.size])
        self.shift, run.work, problem.work = interior.regulariser.shift, run.work + problem.work, 0
        run.record(self._current, self._penalties, "newton", residual)
        return residual

    def _ends_search(self, point: Point) -> bool:
        """With no objective, any feasible point is critical with no multipliers."""
        has_objective = not point.program.is_constant[point.program.objective]
        if has_objective or point.violation > SHARP * self._run.settings.feas_tol:
            return False
        self._current = Iterate(point, np.zeros(point.terms.size), 0.0)
        self._run.record(self._current, self._penalties, "newton")
        return self._run.is_critical(self._current)

    def _restorer(self) -> Restoration:
        """Bounds, domains and convex cones stay hard."""
        if self._restoration is None:
            assert self._space is not None
            program, form = self._run.program, self._space.form
            is_soft = np.append(~program.conditions.is_domain, False)
            is_soft[program.row_count : -1] &= ~program.conditions.is_convex[program.row_count :]
            is_soft[program.box.lower_row] = is_soft[program.box.upper_row] = False
            self._restoration = Restoration(form, is_soft[form.conditions])
        return self._restoration

    def _record_restoration(self, state: State, work: float) -> None:
        run = self._run
        run.work += work
        run.record(Iterate(self._bridge.point(state.unknowns)), self._penalties, "restoration")
        run.check_limits()
