"""A user's own differentiable function as an atom."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from typing import Any

import cvxpy as cp
import numpy as np

from dccp_ext.arrays import Array, dense
from dccp_ext.atoms.base import NonconvexAtom


class UserFunctionError(ValueError):
    """A function given to `smooth` failed. No other start would mend that."""


@dataclass(frozen=True, eq=False)
class Checked:
    """A user's function that reports its own failures."""

    function: Callable[[Any], Any]
    role: str
    shape: tuple[int, ...]

    @property
    def name(self) -> str:
        return getattr(self.function, "__name__", type(self.function).__name__)

    def __call__(self, point: Array) -> Array:
        try:
            result = np.asarray(self.function(np.array(point)), dtype=float)
        except Exception as error:
            raise self._fault(f"raised {type(error).__name__}: {error}", point) from error
        if result.size != math.prod(self.shape):
            wanted = f"shape {self.shape}" if self.shape else "one number"
            raise self._fault(f"returned shape {result.shape} instead of {wanted}", point)
        if np.isnan(result).any():
            raise self._fault("returned NaN", point)
        return result.reshape(self.shape)

    def _fault(self, what: str, point: Array) -> UserFunctionError:
        where = np.array2string(np.asarray(point), threshold=8, precision=6)
        return UserFunctionError(
            f"The {self.role} {self.name!r} given to smooth() {what} at {where}. It must work at "
            "every point within the variables' bounds: mend it, or bound the variables."
        )


class SmoothFunction(NonconvexAtom):
    def __init__(
        self, x: Any, function: Checked, gradient: Checked, lipschitz: float | None
    ) -> None:
        self.function, self.gradient, self.lipschitz = function, gradient, lipschitz
        super().__init__(x)

    def get_data(self) -> list[Any]:
        return [self.function, self.gradient, self.lipschitz]

    def name(self) -> str:
        return f"smooth({self.function.name}, {self.args[0].name()})"

    def shape_from_args(self) -> tuple[int, ...]:
        return ()

    def numeric(self, values: list[Array]) -> Array:
        return self.function(dense(values[0]))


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
    return SmoothFunction(
        x,
        Checked(f, "function", ()),
        Checked(grad, "gradient", x.shape),
        checked_lipschitz(lipschitz),
    )
