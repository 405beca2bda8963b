"""The kernel that does nothing, so that a long sum can be used many times and written once."""

from dataclasses import dataclass

import numpy as np

from dccp_ext.arrays import Array
from dccp_ext.conic.form import Form
from dccp_ext.kernels.base import Kernel, Site, Trend
from dccp_ext.kernels.hessians import Hessians, SparseHessians


@dataclass(frozen=True)
class Shared(Kernel):
    """Its argument: it has the same curvature, and the same bounds from both sides."""

    convex = concave = True

    def value(self, args: Array) -> Array:
        return args[:, 0]

    def slope(self, args: Array) -> Array:
        return np.ones(args.shape)

    def hessians(self, args: Array, spread: Array) -> Hessians:
        return SparseHessians.none(len(args))

    def trends(self, count: int) -> Array:
        return np.array([Trend.RISING])

    def interval(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        return lower[:, 0], upper[:, 0]

    def bound(self, site: Site, sign: float) -> Form:
        return site.tangent(sign)
