"""The Gauss-Newton model of a sum of squares at one point, and its steps."""

import numpy as np

from dccp_ext.arrays import Array
from dccp_ext.methods.fits.settings import FIT
from dccp_ext.methods.fits.squares import SumOfSquares
from dccp_ext.program.point import Point

RADIUS_TOLERANCE = 1.1
"""More's: a step may be a tenth longer than the radius."""


class Linearisation:
    """In the variables that are neither held by a bound nor projected out."""

    def __init__(
        self, fit: SumOfSquares, point: Point, projects: bool = False, scaling: Array | float = 0.0
    ) -> None:
        """``scaling`` is that of the last point."""
        self.point, self.residuals, jacobian = point, fit.residuals(point), fit.jacobian(point)
        self.sum = float(self.residuals @ self.residuals)
        errors = fit.weights * point.roundings[fit.terms]
        self.noise = float(np.linalg.norm(errors * (2 * abs(self.residuals) + errors)))
        """The error that rounding may leave in the sum."""
        self.range = float(np.square(jacobian * point.magnitudes).sum())
        """Roughly the sum, if each variable were off by its own size."""
        self.is_finite = bool(np.isfinite(np.square(jacobian).sum() + self.noise))
        self.jacobian = jacobian if self.is_finite else np.zeros(jacobian.shape)
        box, slope = point.program.box, self.residuals @ self.jacobian
        self._is_free = np.where(slope > 0, point.x > box.lower, point.x < box.upper)
        if projects:
            self._project_out(fit.is_linear & (point.x > box.lower) & (point.x < box.upper))
            self._is_free &= ~fit.is_linear
        # A variable on which the fit hardly depends must not leap far beyond its own size.
        least = np.maximum(np.sqrt(self.sum) / point.magnitudes, np.finfo(float).tiny)
        self.scaling = np.maximum(np.linalg.norm(self.jacobian, axis=0), np.maximum(least, scaling))
        self._factor()
        self.gain = float(self._reach @ self._reach)
        """What a full step would gain, if the residuals were linear."""

    def _project_out(self, variables: Array) -> None:
        basis = self.jacobian[:, variables]
        sizes = np.linalg.norm(basis, axis=0)
        left, values, _ = np.linalg.svd(basis / np.where(sizes > 0, sizes, 1), full_matrices=False)
        left = left[:, values > FIT.rank_cut]
        self.jacobian = self.jacobian - left @ (left.T @ self.jacobian)

    def _factor(self) -> None:
        scaled = (self.jacobian / self.scaling)[:, self._is_free]
        left, values, right = np.linalg.svd(scaled, full_matrices=False)
        is_kept = values > FIT.rank_cut
        self.has_full_rank = bool((values > FIT.degenerate).sum() == scaled.shape[1])
        self._values, self._directions = values[is_kept], right[is_kept]
        self._reach = (self.residuals @ left)[is_kept]

    @property
    def relative_gain(self) -> float:
        return self.gain / self.sum if self.gain else 0.0

    def length(self, step: Array) -> float:
        return float(np.linalg.norm((self.scaling * step)[self._is_free]))

    def predicted_gain(self, step: Array) -> float:
        change = self.jacobian @ step
        return float(-change @ (2 * self.residuals + change))

    def step(self, radius: float) -> tuple[Array, float]:
        """And its damping. A variable that it would take straight out of its bounds is held."""
        x, box = self.point.x, self.point.program.box
        while True:
            parts, damping = self._within(radius)
            step = np.zeros(x.size)
            step[self._is_free] = -parts @ self._directions / self.scaling[self._is_free]
            is_blocked = ((step < 0) & (x <= box.lower)) | ((step > 0) & (x >= box.upper))
            if not is_blocked.any():
                return step, damping
            self._is_free &= ~is_blocked
            self._factor()

    def _within(self, radius: float) -> tuple[Array, float]:
        """Newton's method on the inverse of the length, which nears its root from below."""
        damping, squares = 0.0, self._values**2
        while True:
            parts = self._values * self._reach / (squares + damping)
            length = np.linalg.norm(parts)
            if not length > RADIUS_TOLERANCE * radius:
                return parts, damping
            damping += (length / radius - 1) / (
                np.square(parts / length) @ (1 / (squares + damping))
            )
