"""Sparsity penalties. Each acts entry by entry, like ``cp.abs``: sum it for a total."""

from abc import abstractmethod
from typing import Any, ClassVar, TypeAlias

import cvxpy as cp
import numpy as np

from dccp_ext.arrays import Array
from dccp_ext.atoms.base import NonconvexAtom

Setting: TypeAlias = float | cp.Expression


class Penalty(NonconvexAtom):
    """A function of ``|x|`` and some scalar settings, defined by cvxpy's own atoms."""

    label: ClassVar[str]
    ranges: ClassVar[dict[str, tuple[str, float, float]]]
    """For each setting, its interval's opening bracket and its two ends."""

    @abstractmethod
    def formula(self, x: cp.Expression, *settings: Any) -> cp.Expression: ...

    def definition(self) -> cp.Expression:
        """The same function in cvxpy's atoms, with settings that follow their Parameters."""
        return self.formula(self.args[0], *map(self._live, range(len(self.ranges))))

    def _live(self, position: int) -> Any:
        settings = self.args[1:]
        if not settings[position].parameters():
            return self._checked(position, settings[position].value)

        def present() -> float | None:
            value = settings[position].value
            return None if value is None else self._checked(position, value)

        return cp.CallbackParam(present, name=settings[position].name(), nonneg=True)

    def validate_arguments(self) -> None:
        if self.args[0].is_complex():
            raise ValueError(f"{self.label} takes a real argument. Pass cp.abs of a complex one.")
        for position, (name, arg) in enumerate(zip(self.ranges, self.args[1:], strict=True)):
            if not (arg.is_constant() and arg.is_scalar() and arg.is_real()):
                raise ValueError(f"{self.label}: {name} must be a real number or scalar Parameter.")
            if not arg.parameters():
                self._checked(position, arg.value)

    def _checked(self, position: int, value: Any) -> float:
        name, (bracket, low, high) = list(self.ranges.items())[position]
        if not (low < value < high or (bracket == "[" and value == low)):
            raise ValueError(
                f"{self.label}: {name} must lie in {bracket}{low}, {high}), not {value}."
            )
        return float(np.asarray(value).item())

    def name(self) -> str:
        return f"{self.label}({', '.join(arg.name() for arg in self.args)})"

    def shape_from_args(self) -> tuple[int, ...]:
        return tuple(self.args[0].shape)

    def sign_from_args(self) -> tuple[bool, bool]:
        return True, False

    def numeric(self, values: list[Array]) -> Any:
        settings = [self._checked(position, value) for position, value in enumerate(values[1:])]
        return self.formula(cp.Constant(values[0]), *settings).value


class Scad(Penalty):
    label = "scad"
    ranges: ClassVar = {"lam": ("[", 0, np.inf), "a": ("(", 2, np.inf)}

    def formula(self, x: cp.Expression, *settings: Any) -> cp.Expression:
        lam, a = settings
        span = cp.pos(a - 1) if isinstance(a, cp.Expression) else a - 1
        return lam * cp.abs(x) - cp.huber(cp.pos(cp.abs(x) - lam), span * lam) / (2 * span)


class Mcp(Penalty):
    label = "mcp"
    ranges: ClassVar = {"lam": ("[", 0, np.inf), "gamma": ("(", 0, np.inf)}

    def formula(self, x: cp.Expression, *settings: Any) -> cp.Expression:
        lam, gamma = settings
        return lam * cp.abs(x) - cp.huber(x, gamma * lam) / (2 * gamma)


class CappedL1(Penalty):
    label = "capped_l1"
    ranges: ClassVar = {"lam": ("[", 0, np.inf), "theta": ("(", 0, np.inf)}

    def formula(self, x: cp.Expression, *settings: Any) -> cp.Expression:
        lam, theta = settings
        return lam * cp.abs(x) - lam * cp.pos(cp.abs(x) - theta)


class LogPenalty(Penalty):
    label = "log_penalty"
    ranges: ClassVar = {"lam": ("[", 0, np.inf), "eps": ("(", 0, np.inf)}

    def formula(self, x: cp.Expression, *settings: Any) -> cp.Expression:
        lam, eps = settings
        return lam * cp.log1p(cp.abs(x) / eps)


class LqPenalty(Penalty):
    label = "lq_penalty"
    ranges: ClassVar = {"lam": ("[", 0, np.inf), "q": ("(", 0, 1), "eps": ("[", 0, np.inf)}

    def formula(self, x: cp.Expression, *settings: Any) -> cp.Expression:
        lam, q, eps = settings
        return lam * cp.power(cp.abs(x) + eps, q, approx=False)


def scad(x: cp.Expression, lam: Setting = 1.0, a: Setting = 3.7) -> cp.Expression:
    """The smoothly clipped absolute deviation of each entry.

    It is ``lam |x|`` up to ``|x| = lam``, and bends to the constant ``(a + 1) lam^2 / 2`` at
    ``|x| = a lam``. It needs ``lam >= 0`` and ``a > 2``.

    Examples
    --------
    >>> import dccp_ext as dc
    >>> dc.scad([0.5, 10.0], lam=1, a=3).value
    array([0.5, 2. ])
    """
    return Scad(x, lam, a)


def mcp(x: cp.Expression, lam: Setting = 1.0, gamma: Setting = 3.0) -> cp.Expression:
    """The minimax concave penalty of each entry.

    It is ``lam |x| - x^2 / (2 gamma)`` up to ``|x| = gamma lam``, and ``gamma lam^2 / 2``
    beyond. It needs ``lam >= 0`` and ``gamma > 0``.

    Examples
    --------
    >>> import dccp_ext as dc
    >>> dc.mcp([1.0, 10.0], lam=1, gamma=2).value
    array([0.75, 1.  ])
    """
    return Mcp(x, lam, gamma)


def capped_l1(x: cp.Expression, lam: Setting = 1.0, theta: Setting = 1.0) -> cp.Expression:
    """``lam min(|x|, theta)`` for each entry, with ``lam >= 0`` and ``theta > 0``.

    Examples
    --------
    >>> import dccp_ext as dc
    >>> dc.capped_l1([0.5, -10.0], lam=2, theta=1).value
    array([1., 2.])
    """
    return CappedL1(x, lam, theta)


def log_penalty(x: cp.Expression, lam: Setting = 1.0, eps: Setting = 1.0) -> cp.Expression:
    """``lam log(1 + |x| / eps)`` for each entry, with ``lam >= 0`` and ``eps > 0``.

    Examples
    --------
    >>> import dccp_ext as dc
    >>> dc.log_penalty([0.0, -1.0]).value.round(3)
    array([0.   , 0.693])
    """
    return LogPenalty(x, lam, eps)


def lq_penalty(
    x: cp.Expression, lam: Setting = 1.0, q: Setting = 0.5, eps: Setting = 0.0
) -> cp.Expression:
    """``lam (|x| + eps)^q`` for each entry, with ``lam >= 0``, ``0 < q < 1`` and ``eps >= 0``.

    Examples
    --------
    >>> import dccp_ext as dc
    >>> dc.lq_penalty([0.0, -4.0], q=0.5).value
    array([0., 2.])
    """
    return LqPenalty(x, lam, q, eps)
