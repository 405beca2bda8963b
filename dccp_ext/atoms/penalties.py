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
        """The same function in cvxpy's atoms, at the settings' present values."""
        return self.formula(self.args[0], *self._checked([arg.value for arg in self.args[1:]]))

    def live_definition(self) -> cp.Expression:
        """The same, with settings that follow their Parameters."""
        return self.formula(self.args[0], *map(self._live, range(len(self.ranges))))

    def _live(self, position: int) -> Any:
        settings = self.args[1:]
        if not settings[position].parameters():
            return float(np.asarray(settings[position].value).item())

        def present() -> float | None:
            values = [each.value for each in settings]
            return None if any(v is None for v in values) else self._checked(values)[position]

        return cp.CallbackParam(present, nonneg=True)

    def validate_arguments(self) -> None:
        super().validate_arguments()
        for name, arg in zip(self.ranges, self.args[1:], strict=True):
            if not (arg.is_constant() and arg.is_scalar() and arg.is_real()):
                raise ValueError(f"{self.label}: {name} must be a real number or scalar Parameter.")
        if not any(arg.parameters() for arg in self.args[1:]):
            self._checked([arg.value for arg in self.args[1:]])

    def _checked(self, values: list[Any]) -> list[float]:
        for (name, (bracket, low, high)), value in zip(self.ranges.items(), values, strict=True):
            if value is None:
                raise ValueError(f"{self.label}: the Parameter for {name} has no value. Set one.")
            if not (low < value < high or (bracket == "[" and value == low)):
                interval = f"{bracket}{low}, {high})"
                raise ValueError(f"{self.label}: {name} must lie in {interval}, not {value}.")
        return [float(np.asarray(value).item()) for value in values]

    def name(self) -> str:
        return f"{self.label}({', '.join(arg.name() for arg in self.args)})"

    def shape_from_args(self) -> tuple[int, ...]:
        return tuple(self.args[0].shape)

    def sign_from_args(self) -> tuple[bool, bool]:
        return True, False

    def numeric(self, values: list[Array]) -> Any:
        return self.formula(cp.Constant(values[0]), *self._checked(values[1:])).value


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
