"""Moves a start into the atoms' domains and onto the convex constraints, or shows there is none."""

import numpy as np

from dccp_ext.arrays import Array
from dccp_ext.conic.data import ConicStatus
from dccp_ext.convex.settings import CONVEX
from dccp_ext.convex.stepper import Stepper
from dccp_ext.local.outcome import End
from dccp_ext.local.run import Halt, Run
from dccp_ext.program.point import Point
from dccp_ext.subproblem.formulation import ENFORCED, LEFT_OUT, Formulation
from dccp_ext.termination.feasibility import tolerances
from dccp_ext.termination.incumbent import Iterate
from dccp_ext.termination.reasons import Termination


def _nearest(
    stepper: Stepper, point: Point, formulation: Formulation, pull: float = 1.0
) -> Iterate | ConicStatus:
    """The integer solvers take no quadratic term, so with integers any point will do."""
    proximal = 0.0 if point.program.integers.size else pull / point.scales**2
    direction = np.zeros(point.x.size)
    return stepper.step(
        point,
        Formulation(
            formulation.penalties, proximal, margins=formulation.margins, direction=direction
        ),
    )


def meets_convex_constraints(point: Point, feas_tol: float) -> bool:
    convex = point.program.constraints.is_convex
    return bool((point.residuals <= tolerances(point, feas_tol))[convex].all())


def projected(stepper: Stepper, point: Point) -> Point:
    """The nearest point that meets the convex constraints. Halts if there is provably none."""
    program, run = point.program, stepper.run
    if point.is_finite and meets_convex_constraints(point, run.settings.feas_tol):
        return point
    convex = program.constraints.is_convex
    nearest = _nearest(stepper, point, Formulation(np.where(convex, ENFORCED, LEFT_OUT)))
    if isinstance(nearest, Iterate):
        return nearest.point
    # A solver can call a set empty that is far off or has no interior, so see how near one can get.
    penalties = np.where(program.constraints.is_domain, ENFORCED, 1 / point.constraint_spreads)
    least_violation = Formulation(np.where(convex, penalties, LEFT_OUT))
    closest = _nearest(stepper, point, least_violation, pull=0.0)
    if not isinstance(closest, Iterate):
        if closest is ConicStatus.INFEASIBLE and stepper.has_proof():
            raise Halt(Termination.INFEASIBLE)
        return point
    if meets_convex_constraints(closest.point, run.settings.feas_tol):
        return closest.point
    run.consider(Iterate(closest.point))
    if stepper.has_proof():
        raise Halt(Termination.INFEASIBLE, certificate=_farkas_certificate(closest))
    return closest.point


def project(run: Run, start: Iterate) -> End:
    """`projected`, as an algorithm."""
    return End(Iterate(projected(Stepper(run), start.point)), Termination.FINISHED)


def _farkas_certificate(closest: Iterate) -> Array | None:
    """The multipliers of least violation weigh the constraints into one that no point meets."""
    program = closest.point.program
    if closest.multipliers is None or program.integers.size:
        return None
    outputs = slice(program.objective + 1, None)
    is_used = closest.multipliers[outputs] != 0  # Terms that were left out may be undefined.
    violation = closest.multipliers[outputs][is_used] @ closest.point.terms[outputs][is_used]
    return closest.multipliers / violation if violation > 0 else None


def extreme_point(stepper: Stepper, point: Point) -> Point:
    """As far in a random direction as the convex constraints allow, within reason."""
    direction = stepper.run.random.standard_normal(point.x.size) / point.magnitudes
    convex = np.where(point.program.constraints.is_convex, ENFORCED, LEFT_OUT)
    proximal = CONVEX.weak_pull / point.magnitudes**2
    moved = stepper.step(point, Formulation(convex, proximal, direction=direction))
    return moved.point if isinstance(moved, Iterate) else point


def deep_inside(stepper: Stepper, point: Point) -> Point:
    """A point near the origin that is well inside the convex cones."""
    program = point.program
    constraints, small = (
        program.constraints,
        Point(program, program.clipped(CONVEX.shrink * point.x)),
    )
    is_cone = constraints.is_convex & (np.arange(constraints.count) >= program.row_count)
    penalties = np.where(constraints.is_convex, ENFORCED, LEFT_OUT)
    penalties[is_cone] = CONVEX.margin_penalty / point.constraint_spreads[is_cone]
    margins = is_cone * CONVEX.depth * point.constraint_spreads
    moved = _nearest(stepper, small, Formulation(penalties, margins=margins))
    return moved.point if isinstance(moved, Iterate) else point


def is_in_domain(point: Point, feas_tol: float) -> bool:
    outside = point.program.constraints.is_domain & (point.residuals > feas_tol)
    return point.is_finite and not outside.any()


def inside_domain(stepper: Stepper, point: Point) -> Point | None:
    """The point itself if it is in every domain, one nearby that is, or None."""
    program, run = point.program, stepper.run
    constraints = program.constraints
    is_limit = constraints.is_domain & ~constraints.is_equality
    for attempt in range(CONVEX.most_repairs):
        if is_in_domain(point, run.settings.feas_tol):
            return point
        if attempt or not (is_limit & (point.residuals >= 0)).any():
            # No domain row describes a zero denominator or an overflow.
            shaken = point.x + CONVEX.margin * point.scales * run.random.standard_normal(
                point.x.size
            )
            point = Point(program, program.clipped(shaken * 0.5 ** max(attempt - 3, 0)))
            if is_in_domain(point, run.settings.feas_tol):
                return point
        # Beyond the first atom that is undefined, values are stand-ins.
        deepest = constraints.depth[is_limit & (point.residuals >= 0)].min(initial=2**30)
        pushed = is_limit & (constraints.is_convex | (constraints.depth <= deepest))
        penalties = np.where(constraints.is_convex, ENFORCED, LEFT_OUT)
        penalties[pushed] = CONVEX.margin_penalty / point.constraint_spreads[pushed]
        margins = np.where(pushed, CONVEX.margin * 0.3**attempt * point.constraint_spreads, 0)
        moved = _nearest(stepper, point, Formulation(penalties, margins=margins))
        point = moved.point if isinstance(moved, Iterate) else projected(stepper, point)
    projected(stepper, point)
    return None
