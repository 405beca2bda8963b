"""Rules for the atoms that are defined by a convex problem of their own."""

from collections.abc import Callable, Sequence
from typing import Any

import cvxpy as cp
from cvxpy.transforms.partial_optimize import PartialProblem

from dccp_ext import cvxpy_internals
from dccp_ext.kernels.implicit import Implicit
from dccp_ext.rules import tree
from dccp_ext.tape.tape import Tape
from dccp_ext.tape.values import Data, Real, Signal, data, parts, side_by_side


def _through_epigraph(
    tape: Tape,
    args: Sequence[Signal],
    describe: Callable[[cp.Expression, cp.Expression], list[cp.Constraint]],
) -> Signal:
    """``describe`` takes the arguments' entries, column by column, and a level."""
    entries = side_by_side(*(arg.map(lambda wires: wires.ravel(order="F")) for arg in args))
    template = cvxpy_internals.compile_template(
        entries.shape[0] + 1, lambda inputs: describe(inputs[:-1], inputs[-1])
    )
    return tape.apply(Implicit(template), tape.lift(entries))


def of_variables(atom: Any, tape: Tape, *values: Any) -> Real:
    """An atom that cvxpy can only canonicalise on the user's own variables."""
    sign = 1.0 if atom.is_convex() else -1.0
    variables = _arguments(atom)
    for parameter in values[len(variables) :]:
        for part in parts(parameter):
            assert isinstance(part, Data)
            tape.pin(part)
    if not variables:
        return data(atom.value)

    def describe(entries: cp.Expression, level: cp.Expression) -> list[cp.Constraint]:
        own = cp.hstack([cp.vec(variable, order="F") for variable in variables])
        return [own == entries, *_opened(sign * atom <= level)]

    return (_through_epigraph(tape, values[: len(variables)], describe) * sign).reshape(*atom.shape)


def _opened(constraint: cp.Constraint) -> list[cp.Constraint]:
    """With each inner problem as its objective and constraints: cvxpy fails on their Parameters."""
    inner = [node for node, _ in tree.bottom_up(constraint, {}) if isinstance(node, PartialProblem)]
    if not inner:
        return [constraint]
    problems = {id(each): each.args[0] for each in inner}
    outer = _replaced(constraint, {key: each.objective.expr for key, each in problems.items()})
    own = [row for each in problems.values() for row in each.constraints]
    return [row for each in (outer, *own) for row in _opened(each)]


def _replaced(root: Any, new: dict[int, Any]) -> Any:
    for node, operands in tree.bottom_up(root, {}):
        if any(id(each) in new for each in operands):
            new[id(node)] = node.copy([new.get(id(each), each) for each in operands])
    return new[id(root)]


def _arguments(atom: Any) -> list[cp.Variable]:
    return list(getattr(atom, "dont_opt_vars", atom.args))


def operands(atom: Any) -> list[cp.Expression]:
    """Its variables, then the Parameters whose values go into its template."""
    return [*_arguments(atom), *getattr(atom, "f", atom).parameters()]


def nothing(atom: Any, tape: Tape, *constraints: None) -> Data:
    """An indicator is zero wherever its constraints hold, and the lowering requires them."""
    return data(0.0)


def support_function(atom: Any, tape: Tape, arg: Signal) -> Signal:
    def describe(entries: cp.Expression, level: cp.Expression) -> list[cp.Constraint]:
        support = cvxpy_internals.support_set(atom)
        return [support(cp.reshape(entries, arg.shape, order="F")) <= level]

    return _through_epigraph(tape, (arg,), describe)
