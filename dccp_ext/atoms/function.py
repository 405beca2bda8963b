"""A user's own NumPy function as an atom."""

import math
import operator
from collections.abc import Callable
from dataclasses import replace
from numbers import Real
from typing import Any

import cvxpy as cp
import numpy as np

from dccp_ext.arrays import Array, dense
from dccp_ext.atoms.base import NonconvexAtom
from dccp_ext.atoms.calls import Callee, Slot, UserFunctionError


class Function(NonconvexAtom):
    label = "function"

    def __init__(self, *args: Any) -> None:
        """The expressions for the slots, then the `Callee` and a Lipschitz constant."""
        self.callee: Callee = args[-2]
        self.lipschitz: float | None = args[-1]
        super().__init__(*args[:-2])

    def get_data(self) -> list[Any]:
        return [self.callee, self.lipschitz]

    def name(self) -> str:
        return f"{self.label}({', '.join([self.callee.name, *(a.name() for a in self.args)])})"

    def validate_arguments(self) -> None:
        _require_real(self.args, self.label)

    def shape_from_args(self) -> tuple[int, ...]:
        assert self.callee.shape is not None
        return self.callee.shape

    def numeric(self, values: list[Array]) -> Array:
        pairs = zip(values, self.args, strict=True)
        return self.callee.value([dense(value).reshape(arg.shape) for value, arg in pairs])


class SmoothFunction(Function):
    label = "smooth"


def _require_real(args: list[cp.Expression], wrapper: str) -> None:
    if any(arg.is_complex() for arg in args):
        raise ValueError(f"{wrapper} takes real arguments. Pass cp.real(z) and cp.imag(z).")


def _trial_value(arg: cp.Expression) -> Array:
    """Its value if it has one, and otherwise distinct numbers within its bounds."""
    with np.errstate(all="ignore"):
        if (value := arg.value) is not None:
            return dense(value).astype(float).reshape(arg.shape)
        lower, upper = (np.broadcast_to(dense(each), arg.shape) for each in arg.get_bounds())
        shares = np.linspace(0.4, 0.6, arg.size).reshape(arg.shape)
        one_sided = np.fmin(np.fmax(shares, lower + shares), upper - shares)
        return np.where(np.isfinite(upper - lower), lower + shares * (upper - lower), one_sided)


def _result_shape(callee: Callee, args: list[cp.Expression]) -> tuple[int, ...]:
    if callee.is_elementwise:
        arrays = [each for each in callee.arguments if isinstance(each, Slot | np.ndarray)]
        return np.broadcast_shapes(*(each.shape for each in arrays))
    try:
        with np.errstate(all="ignore"):
            return callee.value([_trial_value(arg) for arg in args]).shape
    except UserFunctionError as error:
        error.args = (
            f"{error} This call was made to learn the result's shape: give the variables a .value "
            "for it, or pass shape=.",
        )
        raise


def function(
    f: Callable[..., Any],
    *args: Any,
    jac: Callable[..., Any] | None = None,
    elementwise: bool = False,
    shape: int | tuple[int, ...] | None = None,
) -> cp.Expression:
    """Your own NumPy function, such as a simulator, as an expression: ``f(*args)``.

    It should be differentiable where it has a value. Where it has none it may return NaN, which
    shortens the step. `Result.function_calls` counts the calls of ``f``.

    Parameters
    ----------
    f
        Returns real numbers, of the same shape at every call.
    args
        Any real DC expressions, which ``f`` gets as arrays. Anything else is passed on as it is.
    jac
        Takes the same arguments and returns the Jacobian, of shape ``result.shape + arg.shape``;
        or a tuple of them, one for each argument that has variables. It is compared with
        differences at the start. Without it, derivatives come from differences.
    elementwise
        Whether each entry of the result depends only on the same entry of each argument, after
        broadcasting. Derivatives then take a few calls however many entries there are, and
        ``jac`` returns arrays of the result's shape.
    shape
        That of the result. Without it, and unless ``elementwise``, ``f`` is called once to find
        it: at the arguments' values if they have any, and otherwise within their bounds.

    Examples
    --------
    >>> import cvxpy as cp, numpy as np, dccp_ext as dc
    >>> times, rate = np.array([1.0, 2.0, 3.0]), cp.Variable(bounds=[0, 5])
    >>> decay = dc.function(lambda k: np.exp(-k * times), rate)
    >>> _ = dc.solve(cp.Problem(cp.Minimize(cp.sum_squares(decay - 0.5**times))))
    >>> round(float(rate.value), 4)
    0.6931
    """
    if not callable(f) or not (jac is None or callable(jac)):
        raise TypeError("function(f, *args, jac=None) takes functions as f and jac.")
    expressions = [each for each in args if isinstance(each, cp.Expression)]
    lists = [each for each in args if isinstance(each, list | tuple)]
    if not expressions or any(isinstance(item, cp.Expression) for each in lists for item in each):
        raise TypeError(
            "function(f, *args) takes cvxpy expressions among its args, and no list of them. "
            "Pass each by itself, or join them with cp.hstack."
        )
    _require_real(expressions, "function")
    slots = tuple(Slot(each.shape) if isinstance(each, cp.Expression) else each for each in args)
    callee = Callee(f, jac, slots, None, bool(elementwise))
    if shape is None:
        shape = _result_shape(callee, expressions)
    shape = tuple(map(operator.index, shape if isinstance(shape, tuple | list) else [shape]))
    if elementwise and np.broadcast_shapes(shape, *callee.slots.values()) != shape:
        raise ValueError(f"function: the arguments do not broadcast to the shape {shape}.")
    return Function(*expressions, replace(callee, shape=shape), None)


def checked_lipschitz(lipschitz: object) -> float | None:
    if lipschitz is None:
        return None
    if not (isinstance(lipschitz, Real) and 0 <= float(lipschitz) < math.inf):
        raise ValueError(f"lipschitz must be None or a finite number >= 0, not {lipschitz!r}.")
    return float(lipschitz)


def smooth(
    f: Callable[[Any], Any],
    grad: Callable[[Any], Any],
    x: cp.Expression,
    lipschitz: float | None = None,
) -> cp.Expression:
    """Your own differentiable function of ``x``, as a scalar expression.

    It is `function` with a ``jac`` that is taken on trust, and a Lipschitz constant.

    Parameters
    ----------
    f
        Takes an array of the shape of ``x`` and returns a number.
    grad
        Takes the same array and returns the gradient of ``f``, in that shape.
    x
        Any real DC expression.
    lipschitz
        A Lipschitz constant of ``grad`` in the Euclidean norm. If none is given, the methods
        find one by backtracking.

    Examples
    --------
    >>> import cvxpy as cp, numpy as np, dccp_ext as dc
    >>> x = cp.Variable(bounds=[0, 6])
    >>> wave = dc.smooth(np.cos, lambda t: -np.sin(t), x, lipschitz=1)
    >>> round(dc.solve(cp.Problem(cp.Minimize(wave))).value, 6)
    -1.0
    """
    if not (callable(f) and callable(grad)):
        raise TypeError("smooth(f, grad, x) takes two functions and then an expression.")
    x = cp.Expression.cast_to_const(x)
    callee = Callee(f, grad, (Slot(x.shape),), (), wrapper="smooth")
    return SmoothFunction(x, callee, checked_lipschitz(lipschitz))
