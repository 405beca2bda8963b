"""Rules for the atoms that are defined by a convex problem of their own."""

from collections.abc import Callable
from typing import Any

import cvxpy as cp

from dccp_ext import cvxpy_internals
from dccp_ext.kernels.implicit import Implicit
from dccp_ext.tape.tape import Tape
from dccp_ext.tape.values import Data, Signal, data, side_by_side


def _through_epigraph(
    tape: Tape,
    args: tuple[Signal, ...],
    describe: Callable[[cp.Expression, cp.Expression], list[cp.Constraint]],
    parameters: list[cp.Parameter],
) -> Signal:
    """``describe`` takes the arguments' entries, column by column, and a level."""
    for parameter in parameters:
        tape.pin(Data(parameter.value, lambda leaf=parameter: leaf.value))  # type: ignore[misc]
    entries = side_by_side(*(arg.map(lambda wires: wires.ravel(order="F")) for arg in args))
    template = cvxpy_internals.compile_template(
        entries.shape[0] + 1, lambda inputs: describe(inputs[:-1], inputs[-1])
    )
    return tape.apply(Implicit(template), tape.lift(entries))


def of_variables(atom: Any, tape: Tape, *args: Signal) -> Signal:
    """An atom that cvxpy can only canonicalise on the user's own variables."""
    sign = 1.0 if atom.is_convex() else -1.0
    variables = arguments(atom)

    def describe(entries: cp.Expression, level: cp.Expression) -> list[cp.Constraint]:
        own = cp.hstack([cp.vec(variable, order="F") for variable in variables])
        return [own == entries, sign * atom <= level]

    inner = getattr(atom, "f", atom)
    return (_through_epigraph(tape, args, describe, inner.parameters()) * sign).reshape(*atom.shape)


def arguments(atom: Any) -> list[cp.Variable]:
    return list(getattr(atom, "dont_opt_vars", atom.args))


def nothing(atom: Any, tape: Tape, *constraints: None) -> Data:
    """An indicator is zero wherever its constraints hold, and the lowering requires them."""
    return data(0.0)


def support_function(atom: Any, tape: Tape, arg: Signal) -> Signal:
    def describe(entries: cp.Expression, level: cp.Expression) -> list[cp.Constraint]:
        support = cvxpy_internals.support_set(atom)
        return [support(cp.reshape(entries, arg.shape, order="F")) <= level]

    return _through_epigraph(tape, (arg,), describe, [])
