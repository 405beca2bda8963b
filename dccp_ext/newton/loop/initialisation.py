"""Gets Newton steps under way from a point, and back to feasibility when they lose it."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from dccp_ext.local.run import Run
from dccp_ext.newton.form.linear_part import linear_variables
from dccp_ext.newton.loop.adapter import Bridge
from dccp_ext.newton.loop.main import BOUNDARY, Interior
from dccp_ext.newton.loop.problem import BarrierProblem
from dccp_ext.newton.loop.regularisation import FIRST_RELIEF
from dccp_ext.newton.loop.reuse import space_for
from dccp_ext.newton.loop.workspace import Goal, Space, State
from dccp_ext.newton.phases.restoration import Restoration
from dccp_ext.program.point import Point
from dccp_ext.program.program import Program
from dccp_ext.subproblem.formulation import ENFORCED
from dccp_ext.termination.incumbent import Iterate

ENLARGEMENTS = (1.0, 1e2)
"""Of the linear variables of a start outside a matrix inequality. Where they are large, the
products outweigh the other terms, whose pull can hold the steps at an infeasible minimum."""
SETTLING_STEPS = 10
"""Onto the constraints, from a point that has run off."""


class Initialiser:
    def __init__(self, program: Program) -> None:
        self._program = program

    @cached_property
    def _space(self) -> Space:
        return space_for(self._program)

    def begin(self, start: Iterate, barrier: float) -> Interior | None:
        """None if moving the start inside its bounds takes it out of the domain."""
        program, space = self._program, self._space
        self.bridge = bridge = Bridge(program, space)
        scales = bridge.scales(start.point)
        mu = barrier * scales.objective
        if (state := bridge.state(start.point, start.multipliers, scales, mu)) is None:
            return None
        if self._must_be_inside(start) and space.is_inside(state.terms):
            outputs = state.terms[space.form.outputs][space.form.coned]
            state = replace(state, slacks=outputs, duals=mu * space.inverse(outputs))
        goal = Goal(np.eye(1, scales.outputs.size)[0])
        problem = BarrierProblem(space, goal, scales, mu, bridge.box, state)
        return Interior(problem, program.has_matrix_products)

    def _must_be_inside(self, start: Iterate) -> bool:
        return start.multipliers is None and self._program.has_matrix_products


class Launch(Initialiser):
    def __init__(self, run: Run) -> None:
        super().__init__(run.program)
        self._run = run
        self.no_penalties = np.full(run.program.constraints.count, ENFORCED)

    def enter(self, start: Iterate, barrier: float) -> tuple[Iterate, Interior | None]:
        """A cold start first gets inside its matrix inequalities, with no regard to the cost."""
        program, interior = self._run.program, self.begin(start, barrier)
        if interior is None or not self._must_be_inside(start):
            return start, interior
        if self._space.is_inside(interior.problem.state.terms):
            return start, interior
        for factor in ENLARGEMENTS:
            x = np.where(linear_variables(program), factor, 1) * (start.point.x - program.origins)
            point = Point(program, program.clipped(program.origins + x))
            if (interior := self.begin(Iterate(point), barrier)) is None:
                continue
            if (state := self._restoration.enter(interior.problem, self._record)) is not None:
                inside = Iterate(self.bridge.point(state.unknowns))
                return inside, self.begin(inside, barrier)
        return start, None

    def restore(self, interior: Interior) -> bool:
        return self._restoration.reduce(interior, self._record)

    def settled(self, point: Point, barrier: float) -> Point:
        """A feasible point nearby, by least-squares steps; the point itself if those fail."""
        incumbent = self._run.incumbent
        if incumbent.is_feasible(point) or not (interior := self.begin(Iterate(point), barrier)):
            return point
        problem = interior.problem
        problem.goal = Goal(0 * problem.goal.weights)
        for _ in range(SETTLING_STEPS):
            problem.fill(curvature=0.0)
            is_regular = problem.factor(1.0, FIRST_RELIEF, evenly=True)
            if not is_regular or (step := problem.direction(problem.residuals)) is None:
                break
            share = problem.space.longest_share(problem.state.slacks, step.slacks, BOUNDARY)
            if (state := problem.trial(step, share)) is None:
                break
            problem.move_to(replace(state, multipliers=0 * state.multipliers))
            if incumbent.is_feasible(reached := self.bridge.point(state.unknowns)):
                self._run.consider(Iterate(reached))
                return reached
        return point

    @cached_property
    def _restoration(self) -> Restoration:
        """Bounds, domains and convex cones stay hard."""
        program, form = self._run.program, self._space.form
        is_soft = np.append(~program.constraints.is_domain, False)
        is_soft[program.row_count : -1] &= ~program.constraints.is_convex[program.row_count :]
        is_soft[program.box.lower_row] = is_soft[program.box.upper_row] = False
        return Restoration(form, is_soft[form.constraints])

    def _record(self, state: State, work: float) -> None:
        run = self._run
        run.work += work
        run.record(Iterate(self.bridge.point(state.unknowns)), self.no_penalties, "restoration")
        run.check_limits()
