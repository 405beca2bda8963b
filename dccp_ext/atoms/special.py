"""Special functions that cvxpy lacks or only approximates. Each acts entry by entry."""

from collections.abc import Callable
from typing import Any, ClassVar

import cvxpy as cp
import numpy as np
from scipy import special

from dccp_ext.arrays import Array, dense
from dccp_ext.atoms.base import NonconvexAtom


class Special(NonconvexAtom):
    label: ClassVar[str]
    evaluate: ClassVar[Callable[..., Array]]

    def name(self) -> str:
        return f"{self.label}({', '.join(arg.name() for arg in self.args)})"

    def validate_arguments(self) -> None:
        if any(arg.is_complex() for arg in self.args):
            raise ValueError(f"{self.label} takes real arguments, not complex ones.")

    def shape_from_args(self) -> tuple[int, ...]:
        return np.broadcast_shapes(*(arg.shape for arg in self.args))

    def numeric(self, values: list[Array]) -> Array:
        return type(self).evaluate(*map(dense, values))


class _Odd(Special):
    """Rising through the origin, where it turns from convex to concave or the other way."""

    flattens: ClassVar[bool] = True

    def sign_from_args(self) -> tuple[bool, bool]:
        return self.args[0].is_nonneg(), self.args[0].is_nonpos()

    def is_atom_convex(self) -> bool:
        return self.sign_from_args()[self.flattens]

    def is_atom_concave(self) -> bool:
        return self.sign_from_args()[not self.flattens]

    def is_incr(self, idx: int) -> bool:
        return True


class Atan(_Odd):
    label, evaluate = "atan", np.arctan


class Erf(_Odd):
    label, evaluate = "erf", special.erf


class Asin(_Odd):
    label, evaluate, flattens = "asin", np.arcsin, False

    def _domain(self) -> list[cp.Constraint]:
        return [self.args[0] >= -1, self.args[0] <= 1]


class Acos(Special):
    label, evaluate = "acos", np.arccos

    def sign_from_args(self) -> tuple[bool, bool]:
        return True, False

    def is_atom_convex(self) -> bool:
        return bool(self.args[0].is_nonpos())

    def is_atom_concave(self) -> bool:
        return bool(self.args[0].is_nonneg())

    def is_decr(self, idx: int) -> bool:
        return True

    def _domain(self) -> list[cp.Constraint]:
        return [self.args[0] >= -1, self.args[0] <= 1]


class Atan2(Special):
    label, evaluate = "atan2", np.arctan2

    def sign_from_args(self) -> tuple[bool, bool]:
        y, x = self.args
        return y.is_nonneg(), y.is_nonpos() and x.is_nonneg()

    def numeric(self, values: list[Array]) -> Array:
        # Adding zero drops the sign of a negative zero, which would turn pi into -pi.
        return super().numeric([dense(each) + 0.0 for each in values])


class GammaLn(Special):
    label, evaluate = "gammaln", special.gammaln

    def is_atom_convex(self) -> bool:
        return True

    def _domain(self) -> list[cp.Constraint]:
        return [self.args[0] >= 0]


class LogNdtr(Special):
    label, evaluate = "log_ndtr", special.log_ndtr

    def sign_from_args(self) -> tuple[bool, bool]:
        return False, True

    def is_atom_concave(self) -> bool:
        return True

    def is_incr(self, idx: int) -> bool:
        return True


class VariablePower(Special):
    label, evaluate = "power", np.float_power

    def sign_from_args(self) -> tuple[bool, bool]:
        return True, False

    def is_atom_convex(self) -> bool:
        return bool(self.args[0].is_constant())

    def is_incr(self, idx: int) -> bool:
        return idx == 1 and self._has_base(np.greater_equal)

    def is_decr(self, idx: int) -> bool:
        return idx == 1 and self._has_base(np.less_equal)

    def _has_base(self, compare: np.ufunc) -> bool:
        base = self.args[0]
        return isinstance(base, cp.Constant) and bool(compare(dense(base.value), 1).all())

    def _domain(self) -> list[cp.Constraint]:
        return [self.args[0] >= 0]


def atan(x: cp.Expression) -> cp.Expression:
    """The arctangent of each entry. It is concave for ``x >= 0`` and convex for ``x <= 0``.

    Examples
    --------
    >>> import dccp_ext as dc
    >>> round(4 * float(dc.atan(1.0).value), 5)
    3.14159
    """
    return Atan(x)


def atan2(y: cp.Expression, x: cp.Expression) -> cp.Expression:
    """The angle of each point ``(x, y)``, between ``-pi`` and ``pi``, as ``np.arctan2`` gives it.

    It is smooth except at the origin and on the negative x axis, across which it jumps.

    Examples
    --------
    >>> import dccp_ext as dc
    >>> dc.atan2([1.0, -1.0], -1.0).value.round(3)
    array([ 2.356, -2.356])
    """
    return Atan2(y, x)


def asin(x: cp.Expression) -> cp.Expression:
    """The arcsine of each entry, on ``-1 <= x <= 1``. It is convex for ``x >= 0``.

    Examples
    --------
    >>> import dccp_ext as dc
    >>> round(6 * float(dc.asin(0.5).value), 5)
    3.14159
    """
    return Asin(x)


def acos(x: cp.Expression) -> cp.Expression:
    """The arccosine of each entry, on ``-1 <= x <= 1``. It is concave for ``x >= 0``.

    Examples
    --------
    >>> import dccp_ext as dc
    >>> round(float(dc.acos(-1.0).value), 5)
    3.14159
    """
    return Acos(x)


def erf(x: cp.Expression) -> cp.Expression:
    """The error function of each entry. It is concave for ``x >= 0`` and convex for ``x <= 0``.

    Examples
    --------
    >>> import dccp_ext as dc
    >>> round(float(dc.erf(1.0).value), 5)
    0.8427
    """
    return Erf(x)


def gammaln(x: cp.Expression) -> cp.Expression:
    """The logarithm of the gamma function of each entry, on ``x > 0``. It is convex.

    Unlike ``cp.loggamma``, it is exact.

    Examples
    --------
    >>> import numpy as np, dccp_ext as dc
    >>> round(float(np.exp(dc.gammaln(5.0).value)), 9)
    24.0
    """
    return GammaLn(x)


def log_ndtr(x: cp.Expression) -> cp.Expression:
    """The logarithm of the standard normal distribution function of each entry. It is concave.

    Unlike ``cp.log_normcdf``, it is exact, however far out in the tail.

    Examples
    --------
    >>> import dccp_ext as dc
    >>> round(float(dc.log_ndtr(-40.0).value), 3)
    -804.608
    """
    return LogNdtr(x)


def power(x: cp.Expression, y: cp.Expression) -> cp.Expression:
    """``x ** y`` for each entry, where both may vary, on ``x > 0``.

    An entry of ``x`` that is zero by its data, as in ``t / tau`` for ``t = 0``, gives zero and
    keeps its exponent nonnegative. With a constant ``x`` the power is convex. With one constant
    ``y`` it is ``cp.power(x, y)``, without rounding of the exponent.

    Examples
    --------
    >>> import cvxpy as cp, dccp_ext as dc
    >>> x = cp.Variable()
    >>> _ = dc.solve(cp.Problem(cp.Minimize(dc.power(x, x))))
    >>> round(1 / float(x.value), 3)
    2.718
    """
    exponent: Any = cp.Expression.cast_to_const(y)
    if isinstance(exponent, cp.Constant | cp.Parameter) and not exponent.shape:
        return cp.power(x, exponent, approx=False)
    return VariablePower(x, exponent)
