"""Checks of what the solver makes of an expression."""

import cvxpy as cp
import numpy as np

from dccp_ext.compiler.compile import compile_program
from dccp_ext.compiler.lowering.problem import LoweredProblem, lower_problem
from dccp_ext.conic import solvers
from dccp_ext.conic.data import ConicStatus
from dccp_ext.program.point import Point
from dccp_ext.program.program import Batch, Program
from dccp_ext.program.stand_ins import linked_point
from dccp_ext.subproblem.basis import Basis
from dccp_ext.subproblem.formulation import ENFORCED, Formulation
from dccp_ext.subproblem.model import Subproblem
from dccp_ext.tape.tape import Role
from dccp_ext.testing.sampling import Assignment, Sample, sampled, value_of
from dccp_ext.testing.settings import CHECKS


def check_lowering(expr: cp.Expression, seed: int = 0) -> None:
    """The compiled program has cvxpy's values, and true slopes.

    A convex atom's slope must satisfy the subgradient inequality, at kinks too, and any other
    atom's must match finite differences. What the program takes for convex must be so.

    Examples
    --------
    >>> import cvxpy as cp
    >>> x = cp.Variable(2, value=[0, 0])
    >>> check_lowering(cp.norm(x) * cp.max(x))
    """
    with sampled(expr, seed) as sample:
        constraint = cp.Zero(expr)
        lowered = lower_problem(cp.Problem(cp.Minimize(0), [constraint]))
        compiled = compile_program(lowered, enforce_user_bounds=False)
        program, reader = compiled.program, lowered.duals[constraint.id]
        points = []
        for assignment in sample.points():
            points.append(_point(lowered, program, sample, assignment))
            ours, theirs = compiled.terms_of(reader.requirement, points[-1].terms), value_of(expr)
            sample.require(abs(reader.read(ours) - theirs), theirs, "The program's value differs")
        for point in points:
            middle = Point(program, (point.x + points[0].x) / 2)
            if middle.is_inside:
                chord = (point.terms + points[0].terms)[program.facts.is_convex] / 2
                rise = middle.terms[program.facts.is_convex] - chord
                sample.require(rise, chord, "A term that is taken for convex is not")
            for batch in program.batches:
                if batch.kernel.convex or batch.kernel.kinked:
                    _require_subgradients(sample, batch, point)
                else:
                    _require_gradients(sample, batch, point)


def _require_subgradients(sample: Sample, batch: Batch, point: Point) -> None:
    slopes, args = batch.args(point.tangents.term_slopes), batch.args(point.terms)
    level = point.columns[batch.columns] + point.tangents.column_gaps[batch.columns]
    reaches = np.geomspace(1e-2, 1, CHECKS.probes)[:, None, None]
    others = args + reaches * sample.random.normal(size=(CHECKS.probes, *args.shape))
    others = others if batch.floor is None else np.maximum(others, batch.floor)
    values = batch.kernel.value(others.reshape(-1, batch.arity)).reshape(CHECKS.probes, -1)
    change = (slopes * (others - args)).sum(axis=-1)
    excess = np.where(np.isfinite(values), level + change - values, 0)
    claim = f"A slope of {type(batch.kernel).__name__} is no subgradient"
    sample.require(excess, abs(level) + abs(change), claim)


def _require_gradients(sample: Sample, batch: Batch, point: Point) -> None:
    args, kernel = batch.args(point.terms), batch.kernel
    direction = sample.random.normal(size=args.shape) * np.where(batch.domain, abs(args), 1)
    direction[batch.args(point.program.is_constant)] = 0
    ahead, behind = (
        kernel.value(args + side * CHECKS.difference_step * direction) for side in (1, -1)
    )
    rate = (batch.args(point.tangents.term_slopes) * direction).sum(axis=1)
    error = abs((ahead - behind) / (2 * CHECKS.difference_step) - rate)
    sample.require(error, abs(rate) + abs(ahead), f"A slope of {type(kernel).__name__} is wrong")


def check_bounds(expr: cp.Expression, seed: int = 0) -> None:
    """The convex subproblem's bounds, above and below, are exact at the point and safe elsewhere.

    Where a Lipschitz constant is left to backtracking, only exactness is checked.

    Examples
    --------
    >>> import cvxpy as cp
    >>> x, y = cp.Variable(), cp.Variable()
    >>> check_bounds(cp.exp(x * y))
    """
    with sampled(expr, seed) as sample:
        points, weights = sample.points(), sample.random.normal(size=(2, *expr.shape))
        weights = weights[0] + 1j * weights[1] if expr.is_complex() else weights[0]
        for sign in (1, -1):
            _check_upper_bound(sample, cp.real(cp.sum(cp.multiply(sign * weights, expr))), points)


def _check_upper_bound(sample: Sample, scalar: cp.Expression, points: list[Assignment]) -> None:
    """Fix the variables at each point in turn, and minimise the bound that the centre gives."""
    level = cp.Variable()
    targets = [cp.Parameter(each.shape, complex=each.is_complex()) for each in sample.variables]
    fixed = [each == target for each, target in zip(sample.variables, targets, strict=True)]
    lowered = None
    for assignment in points:
        for target, value in zip(targets, assignment, strict=True):
            target.value = value
        lowered = lowered or lower_problem(
            cp.Problem(cp.Minimize(level), [scalar <= level, *fixed])
        )
        program = compile_program(lowered, enforce_user_bounds=False).program
        centre = _point(lowered, program, sample, points[0])
        guesses = {
            batch.columns.start: np.ones(batch.columns.stop - batch.columns.start)
            for batch in program.smooth_batches
            if getattr(batch.kernel, "lipschitz", None) is None
        }
        is_centre = assignment is points[0]
        if guesses and not is_centre:
            return
        prices = np.full(program.constraints.count, ENFORCED)
        if is_centre:  # The bounds on a link meet at the centre alone, which no solver can find.
            prices[program.constraints.role == Role.LINK] = 1e4
        model = Subproblem(Basis.of(program), centre, Formulation(prices, lipschitz=guesses))
        solution = solvers.solve(model.conic, "CLARABEL", {})
        if is_centre and not solution.has_point:
            solution = solvers.solve(model.conic, "SCS", {})
        sample.move_to(assignment)
        if is_centre and not solution.has_point:
            sample.fail(f"The subproblem at the point itself is {solution.status.value}")
        if solution.status is ConicStatus.SOLVED or is_centre:
            bound = lowered.placements[level.id].read(centre.x + model.step(solution))
            truth = value_of(scalar)
            scale = CHECKS.solver_slack * (1 + abs(truth))
            sample.require(truth - bound, scale, "A bound is unsafe")
            if is_centre:
                sample.require(bound - truth, scale, "A bound is not exact at the point")


def _point(
    lowered: LoweredProblem, program: Program, sample: Sample, assignment: Assignment
) -> Point:
    sample.move_to(assignment)
    x = np.zeros(program.variable_count)
    for variable, value in zip(sample.variables, assignment, strict=True):
        if variable.id in lowered.placements:
            lowered.placements[variable.id].write(x, value)
    return linked_point(program, x)
