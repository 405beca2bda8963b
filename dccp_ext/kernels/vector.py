"""Convex kernels of a vector."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from scipy import special

from dccp_ext.arrays import Array, row_max
from dccp_ext.conic.cones import Cone
from dccp_ext.conic.data import Template
from dccp_ext.conic.form import Form, columns
from dccp_ext.kernels.base import ConvexKernel, Domain, Site, Trend, plain_template
from dccp_ext.kernels.hessians import Hessians, SparseHessians


class LipschitzKernel(ConvexKernel):
    """Moves about as much as its arguments do, whichever of them the slope picks out."""

    def size(self, args: Array, spread: Array, slope: Array, value: Array) -> Array:
        return np.maximum(super().size(args, spread, slope, value), 0.1 * row_max(spread))


@dataclass(frozen=True)
class Max(LipschitzKernel):
    trend = Trend.RISING
    kinked = True

    def value(self, args: Array) -> Array:
        return row_max(args)

    def slope(self, args: Array) -> Array:
        return (np.arange(args.shape[1]) == args.argmax(axis=1)[:, None]).astype(float)

    def hessians(self, args: Array, spread: Array) -> Hessians:
        return SparseHessians.none(len(args))

    def epigraph_set(self, count: int) -> Template:
        return plain_template(Cone.NONNEG, sp.hstack([-sp.eye_array(count), np.ones((count, 1))]))

    def epigraph(self, site: Site, args: Form, level: Form) -> None:
        site.builder.nonneg(level[:, None] - args)


@dataclass(frozen=True)
class Norm2(LipschitzKernel):
    trend = Trend.WITH_SIZE
    kinked = True
    lowest = 0.0

    def value(self, args: Array) -> Array:
        return np.sqrt(np.einsum("ij,ij->i", args, args))

    def slope(self, args: Array) -> Array:
        norms = self.value(args)
        return args / np.where(norms > 0, norms, 1)[:, None]

    def hessians(self, args: Array, spread: Array) -> Hessians:
        norms = self.value(args)
        inverse = 1 / np.where(norms > 0, norms, np.inf)
        diagonal = np.broadcast_to(inverse[:, None], args.shape)
        return SparseHessians(diagonal, direction=args * diagonal, weight=-inverse)

    def epigraph_set(self, count: int) -> Template:
        order = np.roll(np.arange(count + 1), 1)
        return plain_template(Cone.SOC, (sp.eye_array(count + 1, format="csr"))[order])

    def epigraph(self, site: Site, args: Form, level: Form) -> None:
        site.builder.require(Cone.SOC, columns(level, args))


def _norm_hessians(exponent: float, args: Array, norms: Array) -> SparseHessians:
    shares, factor = abs(args) / norms[:, None], (exponent - 1) / norms
    slope = np.sign(args) * shares ** (exponent - 1)
    return SparseHessians(
        factor[:, None] * shares ** (exponent - 2), direction=slope, weight=-factor
    )


@dataclass(frozen=True)
class PNorm(LipschitzKernel):
    """The p-norm for p > 1."""

    exponent: float
    trend = Trend.WITH_SIZE
    kinked = True
    lowest = 0.0

    def value(self, args: Array) -> Array:
        return np.linalg.norm(args, self.exponent, axis=1)

    def slope(self, args: Array) -> Array:
        norms = self.value(args)[:, None]
        return np.sign(args) * (abs(args) / np.where(norms > 0, norms, 1)) ** (self.exponent - 1)

    def hessians(self, args: Array, spread: Array) -> Hessians:
        return _norm_hessians(self.exponent, args, self.value(args))

    def expression(self, args: cp.Expression) -> cp.Expression:
        return cp.pnorm(args, self.exponent, approx=False)


class NegatedMean(ConvexKernel):
    """The negative of a concave, rising, homogeneous function of nonnegative numbers."""

    trend = Trend.FALLING
    highest = 0.0

    def domain(self, count: int) -> Array:
        return np.full(count, Domain.STEEP)

    def size(self, args: Array, spread: Array, slope: Array, value: Array) -> Array:
        return value - self.value(args + spread)


@dataclass(frozen=True)
class NegPNorm(NegatedMean):
    """The negative of the p-"norm" for p < 1."""

    exponent: float

    def value(self, args: Array) -> Array:
        return -((args**self.exponent).sum(axis=1) ** (1 / self.exponent))

    def slope(self, args: Array) -> Array:
        return -((args / -self.value(args)[:, None]) ** (self.exponent - 1))

    def hessians(self, args: Array, spread: Array) -> Hessians:
        return _norm_hessians(self.exponent, args, -self.value(args)).times(-np.ones(len(args)))

    def expression(self, args: cp.Expression) -> cp.Expression:
        return -cp.pnorm(args, self.exponent, approx=False)


@dataclass(frozen=True)
class NegGeoMean(NegatedMean):
    weights: tuple[float, ...]

    def value(self, args: Array) -> Array:
        return -np.prod(args ** np.array(self.weights), axis=1)

    def slope(self, args: Array) -> Array:
        return self.value(args)[:, None] * np.array(self.weights) / args

    def hessians(self, args: Array, spread: Array) -> Hessians:
        slope = self.slope(args)
        return SparseHessians(-slope / args, direction=slope, weight=1 / self.value(args))

    def expression(self, args: cp.Expression) -> cp.Expression:
        return -cp.geo_mean(args, list(self.weights), approx=False)


@dataclass(frozen=True)
class LogSumExp(LipschitzKernel):
    trend = Trend.RISING

    def value(self, args: Array) -> Array:
        return np.logaddexp.reduce(args, axis=1)

    def slope(self, args: Array) -> Array:
        return special.softmax(args, axis=1)

    def hessians(self, args: Array, spread: Array) -> Hessians:
        shares = self.slope(args)
        return SparseHessians(shares, direction=shares, weight=-np.ones(len(args)))

    def degrees(self, count: int) -> None:
        return None

    def epigraph(self, site: Site, args: Form, level: Form) -> None:
        ones = np.ones(args.shape)
        shares = site.builder.fresh(ones)
        cones = (args - level[:, None], Form.constant(ones), shares)
        site.builder.require(Cone.EXP, columns(*(part.reshape(-1) for part in cones)))
        site.builder.nonneg(-shares.sum() + 1.0)


@dataclass(frozen=True)
class SumLargest(LipschitzKernel):
    """The sum of the ``count`` largest entries; a fraction takes part of the next."""

    count: float
    trend = Trend.RISING
    kinked = True

    def value(self, args: Array) -> Array:
        weights = np.clip(self.count - np.arange(args.shape[1]), 0, 1)
        return -np.sort(-args, axis=1)[:, weights > 0] @ weights[weights > 0]

    def slope(self, args: Array) -> Array:
        return np.clip(self.count - np.argsort(np.argsort(-args, axis=1), axis=1), 0, 1.0)

    def hessians(self, args: Array, spread: Array) -> Hessians:
        return SparseHessians.none(len(args))

    def epigraph(self, site: Site, args: Form, level: Form) -> None:
        scale = site.spread.max(axis=1)
        threshold = site.builder.fresh(scale) + site.value / self.count
        excess = site.builder.fresh(np.broadcast_to(scale[:, None], args.shape))
        site.builder.nonneg(excess)
        site.builder.nonneg(excess + threshold[:, None] - args)
        site.builder.nonneg(level - threshold * self.count - excess.sum())

    def expression(self, args: cp.Expression) -> cp.Expression:
        return cp.sum_largest(args, self.count)


@dataclass(frozen=True)
class QuadOverLin(ConvexKernel):
    """The sum of squares of all arguments but the last, over the last."""

    lowest = 0.0

    def value(self, args: Array) -> Array:
        squares = np.square(args[:, :-1]).sum(axis=1)
        return squares / args[:, -1]

    def slope(self, args: Array) -> Array:
        ratios = args[:, :-1] / args[:, -1:]
        return np.column_stack([2 * ratios, -np.square(ratios).sum(axis=1)])

    def hessians(self, args: Array, spread: Array) -> Hessians:
        last, divisor = args.shape[1] - 1, args[:, -1:]
        own, ratios = np.arange(last), args[:, :-1] / divisor
        entries = [np.ones(ratios.shape), -ratios, np.square(ratios).sum(axis=1, keepdims=True)]
        places = np.r_[own, own, last], np.r_[own, np.full(last + 1, last)]
        return SparseHessians(2 * np.hstack(entries) / divisor, places)

    def domain(self, count: int) -> Array:
        return np.append(np.full(count - 1, Domain.ANY), Domain.POSITIVE)

    def trends(self, count: int) -> Array:
        return np.append(np.full(count - 1, Trend.WITH_SIZE), Trend.FALLING)

    def size(self, args: Array, spread: Array, slope: Array, value: Array) -> Array:
        return self.value(abs(args) + spread)

    def degrees(self, count: int) -> Array:
        return np.append(np.full(count - 1, 2 / (count - 1)), -1)

    def epigraph(self, site: Site, args: Form, level: Form) -> None:
        scale = (abs(site.args) + site.spread)[:, -1]
        divisor, level = args[:, -1] / scale, level / site.size
        entries = args[:, :-1] * (2 / np.sqrt(scale * site.size))[:, None]
        site.builder.require(Cone.SOC, columns(divisor + level, divisor - level, entries))
