"""A user's function with derivatives that are accurate. A solve makes do with cheap estimates."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dccp_ext.arrays import Array
from dccp_ext.kernels.black_box import BlackBox
from dccp_ext.kernels.hessians import DenseHessians, Hessians
from dccp_ext.kernels.indefinite import Smooth
from dccp_ext.sensitivity.errors import NoDerivative
from dccp_ext.sensitivity.settings import SENSITIVITY


@dataclass(frozen=True)
class Differenced(Smooth):
    kernel: BlackBox
    lipschitz = None

    def value(self, args: Array) -> Array:
        return self.kernel.value(args)

    def slope(self, args: Array) -> Array:
        return self.kernel.slope(args)

    def slope_over(self, args: Array, spread: Array) -> Array:
        if self.kernel.callee.jac is not None:
            return self.slope(args)
        near, far = (self._differences(self.value, args, share * spread) for share in (1, 2))
        return (4 * near - far) / 3

    def hessians(self, args: Array, spread: Array) -> Hessians:
        halves = self._differences(lambda at: self.slope_over(at, spread), args, spread) / 2
        return DenseHessians(lambda steps: steps @ (halves + halves.swapaxes(1, 2)))

    def _differences(self, function: Callable[[Array], Array], args: Array, spread: Array) -> Array:
        """Central ones, along a new last axis. The last argument is a tag, which stays."""
        quotients = []
        for position in range(args.shape[1] - 1):
            step = np.zeros(args.shape)
            step[:, position] = SENSITIVITY.function_step * spread[:, position]
            quotients.append(
                ((function(args + step) - function(args - step)).T / (2 * step[:, position])).T
            )
        if not np.isfinite(quotients).all():
            raise NoDerivative(
                f"the function {self.kernel.callee.name} is not finite all around it"
            )
        return np.stack([*quotients, 0 * quotients[0]], axis=-1)
