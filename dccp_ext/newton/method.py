"""The interior method as a local solve, from one point to a critical one."""

from dataclasses import dataclass

import numpy as np

from dccp_ext.arrays import Array
from dccp_ext.conic.cones import Cone
from dccp_ext.kernels.implicit import Implicit
from dccp_ext.local.outcome import End
from dccp_ext.local.run import Run
from dccp_ext.newton.form.linear_part import linear_variables
from dccp_ext.newton.kkt.jacobian import TooLarge
from dccp_ext.newton.loop.adapter import Adapter
from dccp_ext.newton.loop.initialisation import initialise, must_start_inside
from dccp_ext.newton.loop.main import iterate
from dccp_ext.newton.loop.problem import BarrierProblem
from dccp_ext.newton.phases.centring import Settling
from dccp_ext.newton.phases.monitor import Monitor
from dccp_ext.newton.phases.optimality import Optimality
from dccp_ext.newton.phases.projection import Projection
from dccp_ext.newton.phases.restoration import get_inside
from dccp_ext.newton.settings import NEWTON
from dccp_ext.program.point import Point
from dccp_ext.program.program import Program
from dccp_ext.termination.feasibility import tolerances
from dccp_ext.termination.incumbent import Iterate
from dccp_ext.termination.reasons import Termination

COLD, WARM, FINE = 3e-2, 1e-4, 1e-9
"""First barrier parameters, in the objective's scale: from anywhere, from near a solution, and to
sharpen a point that is critical already."""
SHARP = NEWTON.sharp


def has_newton_steps(program: Program) -> bool:
    return (
        not program.integers.size
        and bool(np.count_nonzero(program.box.lower < program.box.upper))
        and all(each.cone in (Cone.SOC, Cone.PSD) for each in program.cones)
        and not any(isinstance(each.kernel, Implicit) for each in program.batches)
    )


@dataclass(frozen=True)
class NewtonSteps:
    """The algorithm. Its steps are part of ``polish``.

    1. Move the start inside its bounds, give each inequality and cone a slack in its interior, and
       put each kink that is pressed down above its epigraph. If a nonconvex matrix inequality
       fails, first find a point inside it.
    2. Run the loop until the point is critical or nothing improves. If the line search accepts no
       step, restore feasibility.
    3. If the steps crawl along a matrix inequality, go on by variable projection.
    """

    barrier: float
    most_steps: int
    restores: bool = True

    def __call__(self, run: Run, start: Iterate) -> End:
        box = run.program.box
        if np.count_nonzero(box.lower > box.upper):
            return End(start, Termination.LOCALLY_INFEASIBLE)
        if not np.count_nonzero(box.lower < box.upper):
            run.consider(only := Iterate(start.point, np.zeros(start.point.terms.size), 0.0))
            is_feasible = run.is_critical(only)
            return End(
                only, Termination.CRITICAL if is_feasible else Termination.LOCALLY_INFEASIBLE
            )
        is_ruled_out = "newton" in run.workspace.ruled_out
        if is_ruled_out or not (run.settings.polish and has_newton_steps(run.program)):
            return End(start, Termination.UNSUITED)
        monitor = Monitor(run, start)
        try:
            termination = self._solve(monitor, start)
        except TooLarge:
            run.workspace.ruled_out.add("newton")
            termination = Termination.UNSUITED
        except (np.linalg.LinAlgError, ArithmeticError):
            # Rounding has put a matrix on its cone's boundary, or some number has overflowed.
            termination = Termination.NUMERICAL_FAILURE
        finally:
            monitor.close()
        end = monitor.current
        return End(end, Termination.CRITICAL if run.is_critical(end) else termination)

    def _solve(self, monitor: Monitor, start: Iterate) -> Termination:
        run, adapter = monitor.run, monitor.adapter
        if (problem := initialise(adapter, start, self.barrier)) is None:
            return Termination.OUTSIDE_DOMAIN
        if _has_failing_idle_row(problem, start.point, run.settings.feas_tol):
            return Termination.LOCALLY_INFEASIBLE
        if must_start_inside(start) and not problem.is_inside(problem.state):
            problem = self._from_inside(monitor, start.point)
        if problem is None:
            return Termination.RESTORATION_FAILED
        if start.multipliers is None:
            problem.estimate_multipliers()

        phase = Optimality(problem, monitor, NEWTON.most_restorations * self.restores)
        if phase.is_feasibility_solved():
            monitor.record(phase, "newton", 0.0)
            return Termination.CRITICAL
        termination = iterate(phase, self.most_steps, run.check_limits)
        if termination is Termination.HANDED_OVER and adapter.is_outer is not None:
            projection = Projection(problem, monitor, adapter.is_outer)
            termination = iterate(projection, self.most_steps - phase.steps, run.check_limits)
            if projection.steps and termination is not Termination.DIVERGED:
                return Termination.PROJECTION_STALLED
        if termination is Termination.DIVERGED:
            run.halt_if_boundless(_settled(run, adapter, monitor.current.point))
        return termination

    def _from_inside(self, monitor: Monitor, point: Point) -> BarrierProblem | None:
        """Gets inside the matrix inequalities, with no regard to the cost."""
        adapter, program = monitor.adapter, point.program
        for factor in NEWTON.enlargements:
            x = np.where(linear_variables(program), factor, 1) * (point.x - program.origins)
            outside = Iterate(Point(program, program.clipped(program.origins + x)))
            problem = initialise(adapter, outside, self.barrier)
            if problem is not None and get_inside(problem, monitor):
                return initialise(adapter, monitor.current, self.barrier)
        return None


def _has_failing_idle_row(problem: BarrierProblem, point: Point, feas_tol: float) -> bool:
    rows = problem.form.constraints[problem.idle_outputs]
    rows = rows[rows >= 0]
    if not rows.size or (point.residuals[rows] <= 0).all():
        return False
    return bool((point.residuals[rows] > tolerances(point, feas_tol)[rows]).any())


def _settled(run: Run, adapter: Adapter, far: Point) -> Point:
    """A feasible point near one that has run off; that point itself if none is found."""
    reached = far

    def is_settled(unknowns: Array) -> bool:
        nonlocal reached
        return run.incumbent.is_feasible(reached := adapter.point(unknowns))

    if run.incumbent.is_feasible(far) or not (problem := initialise(adapter, Iterate(far), FINE)):
        return far
    end = iterate(Settling(problem, is_settled), NEWTON.settling_steps, run.check_time)
    if end is not Termination.FINISHED:
        return far
    run.consider(Iterate(reached))
    return reached


def is_definite(iterate: Iterate, margin: float) -> bool:
    """Whether the Hessian plus ``margin`` is definite along the active constraints."""
    program = iterate.point.program
    if margin > 0 and iterate.is_definite:
        return True
    try:
        if not has_newton_steps(program):
            return False
        if (problem := initialise(Adapter(program), iterate, FINE**1.5)) is None:
            return False
        problem.fill()
        return problem.factor(margin)
    except (TooLarge, np.linalg.LinAlgError, ArithmeticError):
        return False
