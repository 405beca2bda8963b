"""SCIP's expressions, kept near unit size: its tolerances, and its zero of 1e-9, are absolute."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyscipopt
from pyscipopt.scip import buildGenExprObj

from dccp_ext.certify.settings import CERTIFY

ROUNDING = 1e-14


def scale_for(size: float) -> float:
    least, most = CERTIFY.ordinary
    return 1.0 if not size or least <= size <= most else _power_of_two(size)


def _power_of_two(size: float) -> float:
    """Dividing by one changes no digit."""
    return 2.0 ** round(math.log2(size))


@dataclass(frozen=True, slots=True)
class Quantity:
    """``scale`` times an expression."""

    expr: Any
    scale: float
    value: float
    """At the point that SCIP starts from; NaN if unknown."""
    leaves: int = 1
    """How many times variables occur in it."""
    denominator: "Quantity | None" = None
    """If the expression is one over another, that other."""

    def __post_init__(self) -> None:
        if not math.isfinite(self.scale):
            raise OverflowError

    @property
    def is_linear(self) -> bool:
        return isinstance(self.expr, pyscipopt.Expr)

    def __add__(self, other: "Quantity | float") -> "Quantity":
        return total([self, other]) if isinstance(other, Quantity) else total([self], other)

    def __sub__(self, other: "Quantity | float") -> "Quantity":
        return self + -other

    def __neg__(self) -> "Quantity":
        return self * -1.0

    def __mul__(self, other: "Quantity | float") -> "Quantity":
        if not isinstance(other, Quantity):
            scale, value = self.scale * other, self.value * other
            return Quantity(self.expr, scale, value, self.leaves, self.denominator)
        return Quantity(
            buildGenExprObj(self.expr) * other.expr,
            self.scale * other.scale,
            self.value * other.value,
            self.leaves + other.leaves,
        )

    def __pow__(self, exponent: float) -> "Quantity":
        base = self.with_positive_scale()
        value = np.power(self.value if exponent % 1 == 0 else max(self.value, 0.0), exponent)
        expr = buildGenExprObj(base.expr) ** exponent
        denominator = base * (1 / base.scale) if exponent == -1 else None
        return Quantity(expr, base.scale**exponent, float(value), self.leaves, denominator)

    def __abs__(self) -> "Quantity":
        return Quantity(abs(self.expr), abs(self.scale), abs(self.value), self.leaves)

    def log(self) -> "Quantity":
        arg = self.with_positive_scale()
        value = float(np.log(arg.value / arg.scale))
        return Quantity(pyscipopt.log(arg.expr), 1.0, value, self.leaves) + math.log(arg.scale)

    def through(self, function: np.ufunc) -> "Quantity":
        """NumPy's exp, sin or cos of it."""
        if abs(self.scale) >= CERTIFY.largest_polynomial:
            raise OverflowError
        expr = getattr(pyscipopt, function.__name__)(self.expr * self.scale)
        return Quantity(expr, 1.0, float(function(self.value)), self.leaves)

    def with_positive_scale(self) -> "Quantity":
        if self.scale > 0:
            return self
        return Quantity(-self.expr, -self.scale, self.value, self.leaves)


def total(quantities: Iterable[Quantity], constant: float = 0.0) -> Quantity:
    parts = [each for each in quantities if each.scale]
    sizes = [abs(each.scale) for each in parts]
    largest = max([*sizes, abs(constant)])
    scale = scale_for(largest)
    smallest = min((size for size in sizes if size > ROUNDING * largest), default=math.inf)
    if smallest < CERTIFY.smallest_coefficient * scale:
        scale = _power_of_two(smallest / CERTIFY.smallest_coefficient)
    terms = [each.expr * (each.scale / scale) for each in parts]
    is_linear = all(each.is_linear for each in parts)
    expr = pyscipopt.quicksum(terms) if is_linear else _sum_in_pairs(terms)
    value = sum(each.value for each in parts) + constant
    denominator, leaves = None, sum(each.leaves for each in parts)
    if len(parts) == 1 and not constant and parts[0].denominator:
        denominator = parts[0].denominator * (scale / parts[0].scale)
    return Quantity(expr + constant / scale, scale, value, leaves, denominator)


def _sum_in_pairs(terms: list[Any]) -> Any:
    """Each sum of general expressions copies both, so adding them in turn takes quadratic time."""
    if len(terms) == 1:
        return buildGenExprObj(terms[0])
    middle = len(terms) // 2
    return _sum_in_pairs(terms[:middle]) + _sum_in_pairs(terms[middle:])
