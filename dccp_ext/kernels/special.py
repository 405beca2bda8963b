"""Special functions. None has a conic form, so all are bounded through their curvature."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from dccp_ext.arrays import Array
from dccp_ext.conic.form import Form
from dccp_ext.kernels.base import Domain, Site, Trend
from dccp_ext.kernels.hessians import Hessians, SparseHessians
from dccp_ext.kernels.indefinite import Smooth, SmoothElementwise

GAMMA_BOTTOM = 1.4616321449683623
"""Where the gamma function is least."""


@dataclass(frozen=True)
class Rising(SmoothElementwise):
    """One that rises everywhere."""

    is_concave: bool = False

    def trends(self, count: int) -> Array:
        return np.array([Trend.RISING])

    def interval(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        return self.value(lower), self.value(upper)

    def size(self, args: Array, spread: Array, slope: Array, value: Array) -> Array:
        least, most = self.function(np.array([-np.inf, np.inf]))
        return np.minimum(super().size(args, spread, slope, value), most - least)

    def bound(self, site: Site, sign: float) -> Form:
        return site.tangent(sign) if self.is_concave and sign > 0 else super().bound(site, sign)


def _atan_slope(x: Array) -> Array:
    return 1 / (1 + x**2)


def _atan_curvature(x: Array) -> Array:
    return -2 * x * _atan_slope(x) ** 2


def _erf_slope(x: Array) -> Array:
    return np.asarray(2 / np.sqrt(np.pi) * np.exp(-(x**2)))


def _erf_curvature(x: Array) -> Array:
    return -2 * x * _erf_slope(x)


def _inverse_mills_ratio(x: Array) -> Array:
    return np.asarray(np.sqrt(2 / np.pi) / special.erfcx(-x / np.sqrt(2)))


def _log_ndtr_curvature(x: Array) -> Array:
    ratio = _inverse_mills_ratio(x)
    # Far down the tail the sum cancels, and its series takes over.
    return np.where(x < -1e3, 1 / np.minimum(x, -1) ** 2 - 1, -ratio * (x + ratio))


# The figure is the largest second derivative.
ATAN = Rising(np.arctan, _atan_slope, 27**0.5 / 8, _atan_curvature)
ERF = Rising(special.erf, _erf_slope, (8 / np.pi / np.e) ** 0.5, _erf_curvature)
LOG_NDTR = Rising(special.log_ndtr, _inverse_mills_ratio, 1.0, _log_ndtr_curvature, is_concave=True)


@dataclass(frozen=True)
class LogGamma(Smooth):
    """Convex, but with no bound on its curvature."""

    lipschitz = None
    lowest = float(special.gammaln(GAMMA_BOTTOM))

    def value(self, args: Array) -> Array:
        return np.asarray(special.gammaln(args[:, 0]))

    def slope(self, args: Array) -> Array:
        return np.asarray(special.digamma(args))

    def hessians(self, args: Array, spread: Array) -> Hessians:
        return SparseHessians(special.zeta(2, args))

    def domain(self, count: int) -> Array:
        return np.array([Domain.POSITIVE])

    def trends_within(self, lower: Array, upper: Array) -> Array:
        falling = np.where(upper <= GAMMA_BOTTOM, Trend.FALLING, Trend.MIXED)
        return np.where(lower >= GAMMA_BOTTOM, Trend.RISING, falling)

    def interval(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        lower, upper = np.maximum(lower, 0), np.maximum(upper, 0)
        most = np.maximum(self.value(lower), self.value(upper))
        return self.value(np.clip(GAMMA_BOTTOM, lower, upper)), most

    def size(self, args: Array, spread: Array, slope: Array, value: Array) -> Array:
        return (abs(self.slope(args + spread)) * spread + np.log1p(spread / args))[:, 0]

    def degrees(self, count: int) -> Array:
        return np.ones(1)

    def bound(self, site: Site, sign: float) -> Form:
        return site.tangent(sign) if sign < 0 else super().bound(site, sign)


@dataclass(frozen=True)
class Angle(Smooth):
    """``atan2(a, b)``. A step across its jump fails the test of its Lipschitz constant."""

    lipschitz = None
    lowest, highest = -np.pi, np.pi

    def value(self, args: Array) -> Array:
        return np.arctan2(args[:, 0] + 0.0, args[:, 1] + 0.0)

    def slope(self, args: Array) -> Array:
        return args[:, ::-1] * [1, -1] / np.square(args).sum(axis=1, keepdims=True)

    def hessians(self, args: Array, spread: Array) -> Hessians:
        on_a, on_b = self.slope(args).T
        entries = np.column_stack([2 * on_a * on_b, on_b**2 - on_a**2, -2 * on_a * on_b])
        return SparseHessians(entries, (np.array([0, 0, 1]), np.array([0, 1, 1])))

    def degrees(self, count: int) -> Array:
        return np.zeros(2)
