"""The interior method, from one point to a critical one."""

from dataclasses import replace

import numpy as np

from dccp_ext.conic.cones import Cone
from dccp_ext.iteration.run import Run
from dccp_ext.kernels.implicit import Implicit
from dccp_ext.newton.bridge import Bridge
from dccp_ext.newton.inertia import FIRST_RELIEF
from dccp_ext.newton.interior import FEASIBLE, Interior
from dccp_ext.newton.jacobian import TooLarge
from dccp_ext.newton.problem import BarrierProblem
from dccp_ext.newton.restoration import Restoration
from dccp_ext.newton.reuse import space_for
from dccp_ext.newton.space import Goal, Space, State
from dccp_ext.program.point import Point
from dccp_ext.program.program import Program
from dccp_ext.subproblem.request import ENFORCED
from dccp_ext.verdict.criticality import objective_size
from dccp_ext.verdict.standings import Iterate

COLD, WARM, FINE = 3e-2, 1e-4, 1e-9
"""First barrier weights, in the objective's scale: from anywhere, from near a solution, and to
sharpen a point that is critical already."""
SHARP = 1e-3
"""Times ``tol``: the steps aim this far beyond the tolerance, which costs one or two more."""
SHARPENING_STEPS = 3
NEAR = 1e-4
"""Below this scaled residual, it pays to ask for the verdict."""
RESCALING, RESCALED = 10, 1e2
"""Every so many steps the scales are measured again, and taken if the objective's is so far off."""
PATIENCE = 25
"""Steps in which neither the cost, the violation nor the residual reaches a new low."""
MOST_RESTORATIONS = 3
FAR_AWAY = 1e12
"""In the first scales. The convex steps can tell whether such a run is unbounded."""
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

    def solve(
        self, start: Iterate, barrier: float, most_steps: int, restores: bool = True
    ) -> Iterate:
        """The last iterate, which is critical if all went well.

        1. Move the start inside its bounds, give each inequality and cone a slack in its
           interior, and put each kink that is only pressed down above its epigraph. If a
           nonconvex matrix inequality fails, first find a point inside it.
        2. Set the barrier's weight: lower if its problem is solved, higher if steps are blocked.
        3. Take a Newton step. If the line search accepts none, restore feasibility.
        4. Near the end, ask for the verdict. Stop at a critical point or when nothing improves.
        """
        self._current, self.shift = start, np.inf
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
        if (state := self._restorer().enter(interior.problem, self._record_restoration)) is None:
            return None
        self._current = Iterate(self._bridge.point(state.unknowns))
        return self._begin(self._current, barrier)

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
        run, problem, tol = self._run, interior.problem, self._run.settings.tol
        horizon = abs(problem.state.unknowns) + FAR_AWAY * problem.scales.unknowns
        if run.program.is_constant[run.program.objective] and self._ends_search(
            self._current.point
        ):
            return
        size, errors = objective_size(self._current.point), problem.errors()
        lows, since_low, critical_steps = np.full(4, np.inf), 0, 0
        for count in range(1, most_steps + 1):
            run.check_limits()
            interior.set_barrier(errors, SHARP * tol * size / 2 / problem.space.degree)
            if not interior.step():
                restorations -= 1
                if restorations < 0 or errors[1] < FEASIBLE:
                    return
                if not self._restorer().reduce(interior, self._record_restoration):
                    return
            state, errors, self.shift = problem.state, problem.errors(), interior.regulariser.shift
            point = self._bridge.point(state.unknowns)
            if run.program.is_constant[run.program.objective] and self._ends_search(point):
                return
            residual = max(errors[0], float(state.slacks @ state.duals) / problem.scales.objective)
            if max(residual, errors[1]) < max(NEAR, tol):
                certificate = self._bridge.certificate(point, state, problem.scales)
                size = objective_size(point)
                self._current = Iterate(point, certificate.multipliers, certificate.stationarity)
                residual = certificate.stationarity
            else:
                self._current = Iterate(point, self._bridge.multipliers(state)[: point.terms.size])
            run.work, problem.work = run.work + problem.work, 0.0
            run.record(self._current, self._penalties, "newton", residual)

            critical_steps += run.is_critical(self._current)
            if critical_steps and (residual <= SHARP * tol or critical_steps > SHARPENING_STEPS):
                return
            measures = np.array([residual, errors[1], problem.mu, point.objective])
            has_new_low = measures < lows - np.append(lows[:3] / 10, SHARP * tol * size)
            since_low = 0 if has_new_low.any() or count == 1 else since_low + 1
            lows = measures if count == 1 else np.where(has_new_low, measures, lows)
            if since_low > PATIENCE or (abs(state.unknowns) > horizon).any():
                return
            if count % RESCALING == 0:
                scales, size = self._bridge.scales(point), objective_size(point)
                if not 1 / RESCALED < scales.objective / problem.scales.objective < RESCALED:
                    problem.rescale(scales)
                    interior.filter.clear()

    def _ends_search(self, point: Point) -> bool:
        """With no objective, any feasible point is critical with no multipliers."""
        if point.violation > SHARP * self._run.settings.feas_tol:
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
