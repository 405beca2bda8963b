"""The Jacobian and the Hessians of a user's function, from as few calls as will do."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from dccp_ext.arrays import Array
from dccp_ext.kernels.differences import EPSILON, Probe
from dccp_ext.kernels.settings import KERNELS


@dataclass(frozen=True)
class _Visit:
    inputs: Array
    jacobian: Array
    error: float
    """Of the Jacobian, relative to its size."""
    bends: Array | float = np.nan
    """The Hessians' diagonals, which central differences give for free."""


class Derivatives:
    """Each entry of the result has its own Hessian, which learns from every change of Jacobian.

    They start at zero, so a sum of squares sets out with Gauss-Newton steps.
    """

    def __init__(self, probe: Probe, may_be_modelled: bool) -> None:
        self._may_be_modelled = may_be_modelled and probe.callee.jac is None
        self.probe, self._places = probe, probe.places
        count, width = probe.places.shape
        self.has_hessians = count * width**2 <= KERNELS.most_hessian_entries
        self._hessians = np.zeros((count * self.has_hessians, width, width))
        self._is_stale = True
        self._visits: deque[_Visit] = deque(maxlen=KERNELS.remembered)
        self._anchor: _Visit | None = None
        """From where the next secant is drawn."""
        self._noise, self._count = EPSILON, 0
        self._zoom = 1.0
        """The inputs' scales over their sizes: small if they are measured from a far origin."""
        self._widths = probe.upper - probe.lower
        self._floors = np.minimum(self._widths, 1)
        """The inputs' scales, where they are near zero."""
        self._first_sizes: Array | None = None

    def value(self, inputs: Array) -> Array:
        if (centre := self._modelled_from(inputs)) is None:
            return self.probe.value(inputs)
        steps = (inputs - centre.inputs)[self._places]
        mean_slopes = centre.jacobian + self._turns(steps) / 2
        return np.asarray(self.probe.value(centre.inputs) + (mean_slopes * steps).sum(axis=1))

    def jacobian(self, inputs: Array) -> Array:
        if (centre := self._modelled_from(inputs)) is not None:
            return centre.jacobian + self._turns((inputs - centre.inputs)[self._places])
        probe, scales = self.probe, self._scales(inputs)
        reach = KERNELS.same_point * scales * (probe.callee.jac is None)
        for earlier in reversed(self._visits):
            if (abs(inputs - earlier.inputs) <= reach).all():
                return earlier.jacobian
        visit = self._differenced(inputs) if probe.callee.jac is None else self._given(inputs)
        if visit is None:
            return np.full(self._places.shape, np.nan)
        self._visits.append(visit)
        if self.has_hessians:
            self._learn(visit)
            if probe.callee.is_elementwise or self._forgets(visit):
                self._take_diagonals(visit.bends)
        return visit.jacobian

    def hessians(self, inputs: Array) -> Array:
        jacobian, probe = self.jacobian(inputs), self.probe
        is_cheap = probe.callee.is_elementwise or len(jacobian) == 1
        if probe.callee.jac is not None and is_cheap and self._is_stale:
            steps = probe.inward(inputs, EPSILON**0.5 * self._scales(inputs))
            for column in range(jacobian.shape[1]):
                moved, taken = probe.quotients(inputs, steps, column, of_jacobian=True)
                self._hessians[:, column] = (moved - jacobian) / taken[:, None]
            self._hessians = _finite(self._hessians + self._hessians.mT) / 2
            self._is_stale = False
        return self._hessians

    def bends(self, entries: Array, spread: Array) -> Array:
        """How far some entries leave their tangents when each input moves by its spread."""
        if not self.has_hessians:
            return np.zeros(entries.size)
        diagonals = np.diagonal(self._hessians, axis1=1, axis2=2)[entries]
        return np.asarray(np.linalg.norm(diagonals * spread**2, axis=1) / 2)

    def reaches(self, inputs: Array) -> Array:
        """The scales of the inputs that have shown one below the default; infinity for others."""
        self.jacobian(inputs)
        is_short = (self._floors < np.minimum(self._widths, 1)) | (self._zoom < 1)
        return np.where(is_short, self._scales(inputs), np.inf)[self._places]

    def _modelled_from(self, inputs: Array) -> _Visit | None:
        """So near its last Jacobian, a function's model is as right as it is, and has no noise."""
        if not (self._may_be_modelled and self._visits):
            return None
        centre = self._visits[-1]
        if np.isnan(centre.bends).all():  # Only central differences vouch for the Hessians.
            return None
        reach = KERNELS.model_reach * self._noise**0.5 * self._scales(centre.inputs)
        if (abs(self.probe.failed_at - centre.inputs) <= KERNELS.nan_margin * reach).all():
            return None
        return centre if (abs(inputs - centre.inputs) <= reach).all() else None

    def _turns(self, steps: Array) -> Array:
        return (self._hessians @ steps[..., None])[..., 0] if self.has_hessians else 0 * steps

    def _scales(self, inputs: Array) -> Array:
        return np.minimum(np.maximum(self._zoom * abs(inputs), self._floors), self._widths)

    def _has_value(self, inputs: Array) -> bool:
        return bool(np.isfinite(self.probe.value(inputs)[self.probe.used]).all())

    def _measure_noise(self, inputs: Array) -> None:
        """What vanishes on a closer look is no noise, but detail that the scales were blind to."""
        self._zoom, self._first_sizes = 1.0, None
        self._floors = np.minimum(
            np.where(inputs == 0, 1, np.minimum(abs(inputs), 1)), self._widths
        )
        self._noise, error = self.probe.noise(inputs, self._scales(inputs))
        while self._noise > KERNELS.suspect_noise and self._zoom > KERNELS.closest_zoom:
            closer = KERNELS.zoom * self._scales(inputs)
            noise, remaining = self.probe.noise(inputs, closer)
            if not 0 < remaining < KERNELS.zoom**0.5 * error:
                return
            self._noise, error = noise, remaining
            self._zoom, self._floors = KERNELS.zoom * self._zoom, KERNELS.zoom * self._floors

    def _given(self, inputs: Array) -> _Visit | None:
        probe = self.probe
        if not self._visits and not self._has_value(inputs):
            return None
        jacobian = probe.given_jacobian(inputs)
        if not self._visits and probe.callee.wrapper == "function":
            probe.check_jacobian(inputs, self._scales(inputs), jacobian)
        # A slope that is not finite would pass for zero, and the point for critical.
        for column in np.flatnonzero(~np.isfinite(jacobian[probe.used]).all(axis=0)):
            if self._has_value(inputs):
                steps = EPSILON**0.5 * self._scales(inputs)
                found, _ = probe.slopes(inputs, steps, int(column), is_central=False)
                jacobian[:, column] = np.where(
                    np.isfinite(jacobian[:, column]), jacobian[:, column], found
                )
        return _Visit(inputs, jacobian, KERNELS.same_point)

    def _differenced(self, inputs: Array) -> _Visit | None:
        if not self._has_value(inputs):
            return None
        probe, places = self.probe, self._places
        is_central = len(places) == 1
        if self._visits:
            move = abs(inputs - self._visits[-1].inputs) / self._scales(inputs)
            is_central = bool(move.max() < KERNELS.short_move)
        # What looked like noise may have been a pole nearby, so it is measured again now and then.
        self._count += 1
        is_doubted = self._noise > KERNELS.noisy or self._zoom < 1
        if self._count == 1 or (is_doubted and self._count.bit_count() == 1 < self._count / 2):
            self._measure_noise(inputs)
        is_central |= probe.callee.is_elementwise or self._noise > KERNELS.noisy
        share = self._noise ** (1 / 3 if is_central else 1 / 2)
        share *= KERNELS.short_central if is_central and self._noise <= KERNELS.noisy else 1
        jacobian, bends = np.empty((2, *places.shape))
        columns = np.arange(places.shape[1])
        for _ in range(2):
            scales = self._scales(inputs)
            for column in columns.tolist():
                found = probe.slopes(inputs, share * scales, column, is_central)
                jacobian[:, column], bends[:, column] = found
            # Later, measured diagonals would undo what secants have taught a full matrix.
            if self.has_hessians and (probe.callee.is_elementwise or not self._visits):
                self._take_diagonals(bends)
            self._rescale(inputs, jacobian)
            is_misjudged = abs(np.log(self._scales(inputs) / scales)) > np.log(
                KERNELS.misjudged_scale
            )
            if not (columns := np.flatnonzero(is_misjudged[places[probe.used]].any(axis=0))).size:
                break
        return _Visit(inputs, jacobian, self._noise / share, bends)

    def _forgets(self, visit: _Visit) -> bool:
        """Drop Hessians that dwarf what is measured here: they make any point a minimum."""
        if np.isnan(visit.bends).all():
            return False
        scales = self._scales(visit.inputs)[self._places]
        measured = np.fmax(abs(visit.bends) * scales, abs(visit.jacobian)) * scales
        learnt = abs(self._hessians) * scales[:, None] * scales[..., None]
        if learnt.max() <= KERNELS.outdated_hessian * np.nanmax(measured):
            return False
        self._hessians[:] = 0
        return True

    def _take_diagonals(self, bends: Array | float) -> None:
        np.copyto(np.einsum("ijj->ij", self._hessians), bends, where=np.isfinite(bends))

    def _rescale(self, inputs: Array, jacobian: Array) -> None:
        """An input's floor is the move that changes the result by its own size, if below one."""
        used = self.probe.used
        places = self._places[used]

        def by_input(entries: Array) -> Array:
            squares = np.broadcast_to(_finite(entries)[used] ** 2, places.shape)
            return np.sqrt(np.bincount(places.ravel(), squares.ravel(), inputs.size))

        sizes, slopes = by_input(self.probe.value(inputs)[:, None]), by_input(jacobian)
        if self._first_sizes is None:
            # A result may vanish by cancellation, which leaves its rounding as it was.
            self._first_sizes = np.maximum(sizes, slopes * self._scales(inputs))
        sizes = np.maximum(sizes, self._first_sizes)
        floors = np.fmin(sizes / slopes, 1)
        if self.has_hessians:
            floors = np.fmin(
                floors, np.sqrt(sizes / by_input(np.einsum("ijj->ij", self._hessians)))
            )
        self._floors = np.where(floors > 0, floors, self._floors)

    def _learn(self, visit: _Visit) -> None:
        """The symmetric update of rank one, in the inputs' scales; or BFGS, to stay definite."""
        if (anchor := self._anchor) is None:
            self._anchor = visit
            return
        scales = self._scales(visit.inputs)[self._places]
        steps = (visit.inputs - anchor.inputs)[self._places] / scales
        lengths = np.linalg.norm(steps, axis=1)
        is_long = lengths > KERNELS.secant_margin * max(visit.error, anchor.error)
        if not is_long.any():
            return
        self._anchor, turns = visit, _finite(visit.jacobian - anchor.jacobian) * scales
        expected = self._turns(steps * scales) * scales
        misses = turns - expected
        seen, foreseen = (turns * steps).sum(axis=1), (expected * steps).sum(axis=1)
        sizes = np.linalg.norm(misses, axis=1)
        is_off = np.linalg.norm(sizes) > KERNELS.stale_hessian * np.linalg.norm(turns)
        self._is_stale |= bool(is_off) or self.probe.callee.is_elementwise
        if len(turns) == 1 and 0 < seen[0] / foreseen[0] < 1:
            updates = [(turns, seen), (expected, -foreseen)]
        else:
            updates = [(misses, seen - foreseen)]
        for vectors, along in updates:
            is_long &= abs(along) > KERNELS.secant_angle * np.linalg.norm(vectors, axis=1) * lengths
        for vectors, along in updates:
            own = (vectors / scales)[is_long]
            self._hessians[is_long] += own[:, None] * (own / along[is_long, None])[..., None]


def _finite(values: Array) -> Array:
    return np.where(np.isfinite(values), values, 0)
