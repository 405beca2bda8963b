"""Lowers a problem's objective and constraints onto a tape, and says how to read their duals."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.constraints import Equality, Inequality, NonNeg
from cvxpy.constraints.exponential import OpRelEntrConeQuad, RelEntrConeQuad

from dccp_ext import cvxpy_internals
from dccp_ext.arrays import Array, dense
from dccp_ext.compiler.lowering.expressions import ExpressionLowering, Refused
from dccp_ext.compiler.lowering.loops import Loops, outline
from dccp_ext.compiler.lowering.matrix_products import ProductFinder
from dccp_ext.compiler.settings import COMPILER
from dccp_ext.conic.cones import Cone, unpack
from dccp_ext.errors import DCError
from dccp_ext.program.layout import Placement
from dccp_ext.rules import wording
from dccp_ext.rules.products import dot
from dccp_ext.rules.sizes import too_large
from dccp_ext.rules.spectral import as_real, symmetric_part
from dccp_ext.rules.table import CONSTRAINTS, Relation, refusal_of
from dccp_ext.tape.sharing import keep_shared_sums
from dccp_ext.tape.tape import MatrixProducts, Requirement, Role, Tape
from dccp_ext.tape.values import Complex, Data, Signal, parts, side_by_side, stacked, together


@dataclass(frozen=True)
class DualReader:
    requirement: Requirement
    read: Callable[[Array], Any]
    """From the multipliers of the requirement's wires to what cvxpy stores."""


@dataclass(frozen=True)
class LoweredProblem:
    tape: Tape
    objective: int
    """The wire to minimise."""
    sense: float
    """-1 if that is the negative of the user's objective."""
    variables: dict[int, cp.Variable]
    placements: dict[int, Placement]
    parameters: list[cp.Parameter]
    duals: dict[int, DualReader]


def lower_problem(
    problem: cp.Problem, check_time: Callable[[], None] = lambda: None
) -> LoweredProblem:
    """``check_time`` is called at each subexpression, and may raise to end the reading."""
    lowering = ExpressionLowering(check_time)
    tape = lowering.tape
    duals: dict[int, DualReader | None] = {}
    sense = -1.0 if isinstance(problem.objective, cp.Maximize) else 1.0
    try:
        _lower_loops(lowering, problem, duals)
        objective = lowering.signal(problem.objective.expr) * sense
        _require(lowering, [], duals)
        for tape.owner, constraint in enumerate(problem.constraints):
            _require(lowering, [constraint], duals)
        keep_shared_sums(tape, objective.wires.item())
    except Refused as fault:
        where = wording.place(problem, tape.owner)
        raise DCError(wording.refused(fault.node, fault.refusal, where)) from None
    except MemoryError as error:
        whole = problem.constraints[tape.owner] if tape.owner >= 0 else problem.objective
        raise DCError(wording.refused(whole, too_large(whole, error))) from None
    except ValueError as error:
        error.args = (f"In {wording.place(problem, tape.owner)}: {error}",)
        raise
    readers = {key: reader for key, reader in duals.items() if reader is not None}
    return LoweredProblem(
        *(tape, objective.wires.item(), sense, lowering.variables, lowering.placements),
        *(list(lowering.parameters.values()), readers),
    )


def _lower_loops(
    lowering: ExpressionLowering, problem: cp.Problem, duals: dict[int, DualReader | None]
) -> None:
    """Lower together the objective's terms and the constraints that are alike."""
    cost, tape, loops = problem.objective.expr, lowering.tape, Loops(lowering)
    terms = cost.args if type(cost) is AddExpression else [cost]
    if max(len(terms), len(constraints := problem.constraints)) < COMPILER.fewest_alike:
        return
    rows = {
        k: each.expr for k, each in enumerate(constraints) if type(each) in (Inequality, Equality)
    }
    counts = Counter(map(outline, [*terms, *rows.values()]))
    for term in terms:
        if counts[outline(term)] >= COMPILER.fewest_alike:
            loops.note(term)
    _require(lowering, [], duals)
    for tape.owner, row in rows.items():
        if counts[outline(row)] >= COMPILER.fewest_alike:
            loops.note(row)
            _require(lowering, [], duals)
    loops.lower_alike()
    tape.owner = -1


def _require(
    lowering: ExpressionLowering, pending: list[cp.Constraint], duals: dict[int, DualReader | None]
) -> None:
    """Require the constraints, and those of the indicators met so far."""
    while pending or lowering.embedded:
        constraint = (pending or lowering.embedded).pop()
        if type(constraint) not in CONSTRAINTS and (refusal := refusal_of(constraint)):
            raise Refused(constraint, refusal)
        if constraint.id not in duals and all(0 not in arg.shape for arg in constraint.args):
            duals[constraint.id] = _RULES[CONSTRAINTS[type(constraint)]](lowering, constraint)
        else:
            for arg in constraint.args:
                lowering.lower(arg)


def _inequality(lowering: ExpressionLowering, constraint: Any) -> DualReader:
    excess, kind = lowering.signal(constraint.expr), type(constraint)
    requirement = lowering.tape.require(
        Cone.NONNEG, -excess if kind is NonNeg else excess, Role.USER
    )
    shape = constraint.shape
    if kind is not Inequality:
        requirement.strictness = math.sqrt(constraint.size)
    return DualReader(requirement, lambda weights: weights.reshape(shape)[()])


def _equality(lowering: ExpressionLowering, constraint: Any) -> DualReader:
    tape, shape = lowering.tape, constraint.shape
    halves = [tape.signal(part) for part in parts(lowering.lower(constraint.expr))]
    rows = halves[0] if len(halves) == 1 else stacked(*halves)
    requirement = tape.require(Cone.ZERO, rows, Role.USER)
    requirement.strictness = math.sqrt(len(halves))
    basis = np.array([1, 1j] if len(halves) == 2 else [1])
    return DualReader(requirement, lambda weights: weights.reshape(*shape, -1) @ basis)


def _second_order(lowering: ExpressionLowering, constraint: Any) -> DualReader:
    tape = lowering.tape
    heights = lowering.signal(constraint.args[0]).reshape(-1, 1)
    vectors = [
        tape.signal(part).map(lambda w: np.atleast_2d(w.T if constraint.axis == 0 else w))
        for part in parts(lowering.lower(constraint.args[1]))
    ]
    requirement = tape.require(Cone.SOC, side_by_side(heights, *vectors), Role.USER)
    ends = 1 + vectors[0].shape[1] * np.arange(len(vectors))

    def read(weights: Array) -> Array:
        of_heights, real, *imag = np.split(-weights, ends, axis=1)
        return np.hstack([of_heights, real + 1j * imag[0] if imag else real])

    return DualReader(requirement, read)


def _semidefinite(lowering: ExpressionLowering, constraint: Any) -> DualReader:
    tape, shape = lowering.tape, constraint.shape
    value = lowering.lower(constraint.expr)
    matrices, is_complex = as_real(tape, value), isinstance(value, Complex)
    requirement = tape.require_semidefinite(matrices, Role.USER)
    if matrices.depth:
        requirement.products = _products(lowering, constraint.expr, matrices.shape[-1], is_complex)

    def read(weights: Array) -> Array:
        dual, order = -unpack(weights), shape[-1]
        if is_complex:
            dual = 2 * (dual[:, :order, :order] + 1j * dual[:, order:, :order])
        return dual.reshape(shape)

    return DualReader(requirement, read)


def _products(
    lowering: ExpressionLowering, matrix: cp.Expression, order: int, doubled: bool
) -> MatrixProducts:
    tape, separated = lowering.tape, ProductFinder(lowering).separate(matrix)

    def real(expression: cp.Expression) -> Signal:
        return as_real(tape, lowering.lower(expression), doubled)

    rest = symmetric_part(real(separated.rest)).wires.reshape(-1, order, order)
    none = np.zeros((order, 0), dtype=np.intp)
    left = np.hstack([none, *(real(pair[0]).wires for pair in separated.pairs)])
    right = np.hstack([none, *(real(pair[1]).wires.T for pair in separated.pairs)])
    return MatrixProducts(rest, left, right)


def _three_dimensional(lowering: ExpressionLowering, constraint: Any) -> DualReader:
    tape = lowering.tape
    args = [lowering.signal(arg).map(lambda w: w.ravel(order="F")) for arg in constraint.args]
    if isinstance(constraint, cp.ExpCone):
        return DualReader(tape.require(Cone.EXP, tape.lift(stacked(*args)), Role.USER), np.negative)
    requirement = tape.require(Cone.POW, tape.lift(stacked(*args)), Role.USER)
    requirement.exponents = np.ravel(_exponents(lowering, constraint), order="F")
    return DualReader(requirement, lambda weights: -weights.T)


def _exponents(lowering: ExpressionLowering, cone: Any) -> Array:
    """A power cone's. cvxpy checks them only when the cone is made, and they may have changed."""
    exponents = lowering.lower(cone.alpha)
    assert isinstance(exponents, Data)
    values = dense(lowering.tape.pin(exponents))
    type(cone)(*cone.args, values, *([cone.axis] if isinstance(cone, cp.PowConeND) else []))
    return values


def _canonicalised(lowering: ExpressionLowering, constraint: Any) -> DualReader | None:
    """A cone that cvxpy reduces to the standard ones; we copy its arguments to read the dual."""
    tape = lowering.tape
    args = [as_real(tape, lowering.lower(arg)) for arg in constraint.args]
    entries = together(np.concatenate, [arg.map(np.ravel) for arg in args])
    copies = tape.variable(entries.shape)
    link = tape.require(Cone.ZERO, copies - entries, Role.USER)
    ends = np.cumsum([arg.wires.size for arg in args])

    def describe(inputs: cp.Variable) -> list[cp.Constraint]:
        stand_ins = [
            cp.reshape(inputs[end - arg.wires.size : end], arg.shape, order="C")
            for arg, end in zip(args, ends.tolist(), strict=True)
        ]
        if isinstance(constraint, cp.PowConeND):
            return [cp.PowConeND(*stand_ins, _exponents(lowering, constraint), constraint.axis)]
        if isinstance(constraint, RelEntrConeQuad):
            return [RelEntrConeQuad(*stand_ins, constraint.m, constraint.k)]
        matrices = map(cp.symmetric_wrap, stand_ins)
        cone = OpRelEntrConeQuad(*matrices, constraint.m, constraint.k)
        return cvxpy_internals.operator_cone_rows(cone)

    tape.require_in(cvxpy_internals.compile_template(int(ends[-1]), describe), copies)
    if not isinstance(constraint, cp.PowConeND):
        return None  # cvxpy has no dual for these either.

    def read(weights: Array) -> Array:
        bases = weights[: ends[0]].reshape(args[0].shape[0], -1)
        return np.vstack([bases.T if constraint.axis else bases, weights[ends[0] :]])

    return DualReader(link, read)


def _finite_set(lowering: ExpressionLowering, constraint: Any) -> None:
    tape, members = lowering.tape, parts(lowering.lower(constraint.args[1]))[0]
    entries = lowering.signal(constraint.args[0]).map(np.ravel)
    choices = tape.integer_variable((*entries.shape, *members.shape), 1)
    tape.require(Cone.ZERO, choices.sum() - 1.0)
    tape.require(Cone.ZERO, entries - dot(tape, choices, members), Role.USER)


_RULES: dict[Relation, Callable[[ExpressionLowering, Any], DualReader | None]] = {
    Relation.INEQUALITY: _inequality,
    Relation.EQUALITY: _equality,
    Relation.SECOND_ORDER: _second_order,
    Relation.SEMIDEFINITE: _semidefinite,
    Relation.THREE_DIMENSIONAL: _three_dimensional,
    Relation.CANONICALISED: _canonicalised,
    Relation.FINITE_SET: _finite_set,
}
