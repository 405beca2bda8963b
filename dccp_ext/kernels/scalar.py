"""Convex kernels of one or two numbers. A concave atom is the negative of one of these."""

from dataclasses import dataclass
from fractions import Fraction

import cvxpy as cp
import numpy as np
from scipy import special

from dccp_ext.arrays import Array
from dccp_ext.conic.cones import Cone
from dccp_ext.conic.data import Template
from dccp_ext.conic.form import Form, columns
from dccp_ext.kernels.base import (
    ConvexKernel,
    Domain,
    Site,
    Trend,
    epigraph_template,
    plain_template,
)
from dccp_ext.kernels.hessians import Hessians, SparseHessians
from dccp_ext.kernels.settings import KERNELS


def _ones(form: Form) -> Form:
    return Form.constant(np.ones(form.shape))


def _typical(site: Site) -> Array:
    """A positive number near each argument, so that cones are centred on the current point."""
    return np.maximum(site.args, 1e-3 * site.spread)


@dataclass(frozen=True)
class Square(ConvexKernel):
    trend = Trend.WITH_SIZE
    lowest = 0.0

    def value(self, args: Array) -> Array:
        return args[:, 0] ** 2

    def slope(self, args: Array) -> Array:
        return 2 * args

    def hessians(self, args: Array, spread: Array) -> Hessians:
        return SparseHessians(np.full(args.shape, 2.0))

    def size(self, args: Array, spread: Array, slope: Array, value: Array) -> Array:
        return ((abs(slope) + spread) * spread)[:, 0]

    def degrees(self, count: int) -> Array:
        return np.array([2.0])

    def kept(self, site: Site) -> Form:
        worst = site.worst_arguments()[:, 0]
        now = worst.offset
        step = worst - now
        return step * (2 * now) + site.builder.square(step, site.spread[:, 0])


@dataclass(frozen=True)
class Abs(ConvexKernel):
    trend = Trend.WITH_SIZE
    kinked = True
    lowest = 0.0

    def value(self, args: Array) -> Array:
        return abs(args[:, 0])

    def slope(self, args: Array) -> Array:
        return np.where(args < 0, -1.0, 1.0)

    def hessians(self, args: Array, spread: Array) -> Hessians:
        return SparseHessians.none(len(args))

    def epigraph_set(self, count: int) -> Template:
        return plain_template(Cone.NONNEG, np.array([[-1.0, 1.0], [1.0, 1.0]]))

    def kept(self, site: Site) -> Form:
        change = site.builder.fresh(site.size)
        for sign in (1.0, -1.0):
            side = site.bounds.above(site.terms, sign) + sign * site.args
            needed = site.bounds.affine[site.terms] | (site.trends != -sign)
            site.builder.nonneg((change + site.value - side[:, 0])[needed[:, 0]])
        return change


@dataclass(frozen=True)
class Huber(ConvexKernel):
    """cvxpy's Huber function with threshold 1."""

    trend = Trend.WITH_SIZE
    lowest = 0.0

    def value(self, args: Array) -> Array:
        return 2 * special.huber(1.0, args[:, 0])

    def slope(self, args: Array) -> Array:
        return 2 * np.clip(args, -1, 1)

    def hessians(self, args: Array, spread: Array) -> Hessians:
        return SparseHessians(2.0 * (abs(args) < 1))

    def size(self, args: Array, spread: Array, slope: Array, value: Array) -> Array:
        return self.value(abs(args) + spread) - value

    def degrees(self, count: int) -> None:
        return None

    def kept(self, site: Site) -> Form:
        builder, spread = site.builder, site.spread[:, 0]
        worst = site.worst_arguments()[:, 0]
        inner, reach = np.clip(worst.offset, -1, 1), np.minimum(spread, 1)
        step, excess = builder.fresh(reach), builder.fresh(spread) + abs(worst.offset - inner)
        builder.nonneg(excess - (worst - step - inner))
        builder.nonneg(excess + (worst - step - inner))
        return step * (2 * inner) + builder.square(step, reach) + excess * 2 + inner**2 - site.value


@dataclass(frozen=True)
class Exp(ConvexKernel):
    trend = Trend.RISING
    lowest = 0.0

    def value(self, args: Array) -> Array:
        return np.exp(args[:, 0])

    def slope(self, args: Array) -> Array:
        return np.exp(args)

    def hessians(self, args: Array, spread: Array) -> Hessians:
        return SparseHessians(np.exp(args))

    def size(self, args: Array, spread: Array, slope: Array, value: Array) -> Array:
        return np.exp(self._centre(args, spread)) * spread[:, 0]

    def degrees(self, count: int) -> None:
        return None

    def epigraph(self, site: Site, args: Form, level: Form) -> None:
        centre = self._centre(site.args, site.spread)
        cone = columns(args[:, 0] - centre, _ones(level), level / np.exp(centre))
        site.builder.require(Cone.EXP, cone)

    @staticmethod
    def _centre(args: Array, spread: Array) -> Array:
        """Far down the tail, the function's own size says nothing of where a step may take it."""
        return np.clip(np.minimum(args + spread - 5, 0), np.maximum(args, -600), None)[:, 0]


@dataclass(frozen=True)
class NegLog(ConvexKernel):
    trend = Trend.FALLING

    def value(self, args: Array) -> Array:
        return -np.log(args[:, 0])

    def slope(self, args: Array) -> Array:
        return -1 / args

    def hessians(self, args: Array, spread: Array) -> Hessians:
        return SparseHessians(1 / args**2)

    def domain(self, count: int) -> Array:
        return np.array([Domain.POSITIVE])

    def size(self, args: Array, spread: Array, slope: Array, value: Array) -> Array:
        return np.log1p(spread / args)[:, 0]

    def degrees(self, count: int) -> Array:
        return np.zeros(1)

    def epigraph(self, site: Site, args: Form, level: Form) -> None:
        centre = _typical(site)[:, 0]
        cone = columns(-level - np.log(centre), _ones(level), args[:, 0] / centre)
        site.builder.require(Cone.EXP, cone)


@dataclass(frozen=True)
class Power(ConvexKernel):
    """``a ** exponent`` on a >= 0, negated for exponents between 0 and 1."""

    exponent: float

    @property
    def sign(self) -> float:
        return -1.0 if 0 < self.exponent < 1 else 1.0

    def value(self, args: Array) -> Array:
        return self.sign * args[:, 0] ** self.exponent

    def slope(self, args: Array) -> Array:
        return self.sign * self.exponent * args ** (self.exponent - 1)

    def hessians(self, args: Array, spread: Array) -> Hessians:
        p = self.exponent
        return SparseHessians(self.sign * p * (p - 1) * args ** (p - 2))

    def domain(self, count: int) -> Array:
        if self.exponent > 1:
            return np.array([Domain.NONNEG])
        return np.array([Domain.STEEP if self.exponent > 0 else Domain.POSITIVE])

    def trends(self, count: int) -> Array:
        return np.array([Trend.RISING if self.exponent > 1 else Trend.FALLING])

    def size(self, args: Array, spread: Array, slope: Array, value: Array) -> Array:
        return abs(self.value(args + spread / max(1, self.exponent / 2)) - value)

    def degrees(self, count: int) -> Array:
        return np.array([self.exponent])

    def epigraph(self, site: Site, args: Form, level: Form) -> None:
        p = self.exponent
        centre = (_typical(site) if p < 0 else np.maximum(site.args, 0.3 * site.spread))[:, 0]
        base, level, one = args[:, 0] / centre, level / centre**p, _ones(level)
        fraction = Fraction(p).limit_denominator(KERNELS.simple_fraction)
        if p == 0.5:
            site.builder.require(Cone.SOC, columns(base + 1.0, base - 1.0, level * 2))
        elif (
            abs(fraction - p) < 1e-15
            and max(p, 1 - p) * fraction.denominator < KERNELS.simple_fraction + 0.5
        ):
            site.builder.embed(epigraph_template(self, 1), columns(base, level))
        else:
            if p > 1:
                cone, weight = columns(level, one, base), 1 / p
            elif p > 0:
                cone, weight = columns(base, one, level), p
            else:
                cone, weight = columns(base, level, one), p / (p - 1)
            site.builder.require(Cone.POW, cone, np.full(centre.size, weight))

    def expression(self, args: cp.Expression) -> cp.Expression:
        return self.sign * cp.power(args[0], self.exponent)


@dataclass(frozen=True)
class NegEntropy(ConvexKernel):
    """``a log a``."""

    def value(self, args: Array) -> Array:
        return -special.entr(args[:, 0])

    def slope(self, args: Array) -> Array:
        return np.log(args) + 1

    def hessians(self, args: Array, spread: Array) -> Hessians:
        return SparseHessians(1 / args)

    def domain(self, count: int) -> Array:
        return np.array([Domain.STEEP])

    def size(self, args: Array, spread: Array, slope: Array, value: Array) -> Array:
        return (spread * (1 + abs(np.log(args + spread))))[:, 0]

    def epigraph(self, site: Site, args: Form, level: Form) -> None:
        centre, a = _typical(site)[:, 0], args[:, 0]
        cone = columns((a * np.log(centre) - level) / centre, a / centre, _ones(level))
        site.builder.require(Cone.EXP, cone)


@dataclass(frozen=True)
class RelativeEntropy(ConvexKernel):
    """``a log(a / b)``."""

    def value(self, args: Array) -> Array:
        return special.rel_entr(args[:, 0], args[:, 1])

    def slope(self, args: Array) -> Array:
        ratio = args[:, 0] / args[:, 1]
        return np.column_stack([np.log(ratio) + 1, -ratio])

    def hessians(self, args: Array, spread: Array) -> Hessians:
        a, b = args.T
        places = np.array([0, 0, 1]), np.array([0, 1, 1])
        return SparseHessians(np.column_stack([1 / a, -1 / b, a / b**2]), places)

    def domain(self, count: int) -> Array:
        return np.array([Domain.STEEP, Domain.STEEP])

    def trends(self, count: int) -> Array:
        return np.array([Trend.MIXED, Trend.FALLING])

    def size(self, args: Array, spread: Array, slope: Array, value: Array) -> Array:
        return super().size(args, spread, self.slope(args + spread), value)

    def epigraph(self, site: Site, args: Form, level: Form) -> None:
        site.builder.require(Cone.EXP, columns(-level, args))


@dataclass(frozen=True)
class XExp(ConvexKernel):
    """``a exp(a)`` on a >= 0."""

    trend = Trend.RISING
    lowest = 0.0

    def value(self, args: Array) -> Array:
        return (args * np.exp(args))[:, 0]

    def slope(self, args: Array) -> Array:
        return (1 + args) * np.exp(args)

    def hessians(self, args: Array, spread: Array) -> Hessians:
        return SparseHessians((2 + args) * np.exp(args))

    def domain(self, count: int) -> Array:
        return np.array([Domain.NONNEG])

    def degrees(self, count: int) -> None:
        return None

    def epigraph(self, site: Site, args: Form, level: Form) -> None:
        square = site.builder.square(args[:, 0], (abs(site.args) + site.spread)[:, 0])
        site.builder.require(Cone.EXP, columns(square, args, level))
