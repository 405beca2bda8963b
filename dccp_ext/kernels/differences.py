"""Finite differences of a user's function, within the limits of its inputs and around its NaNs.

Jacobians have the layout of ``places``: a row for each entry of the result, and a column for each
input of that entry. The inputs of one column move together, as no entry depends on two of them.
"""

import math
from collections import OrderedDict

import numpy as np

from dccp_ext.arrays import Array
from dccp_ext.atoms.calls import Callee, Part
from dccp_ext.kernels.settings import KERNELS

EPSILON = float(np.finfo(float).eps)


class Probe:
    def __init__(
        self, callee: Callee, places: Array, used: Array, lower: Array, upper: Array
    ) -> None:
        """``used`` are the entries of the result that the program reads."""
        self.callee, self.places, self.used = callee, places, used
        # An input that is fixed still has a slope, which only a step outside can show.
        self.lower = np.where(lower < upper, lower, -np.inf)
        self.upper = np.where(lower < upper, upper, np.inf)
        self.failed_at = np.full(lower.size, np.inf)
        """The last inputs at which the function had no value."""
        self._shapes = list(callee.slots.values())
        self._ends = np.cumsum([math.prod(shape) for shape in self._shapes])[:-1]
        self._values: OrderedDict[bytes, Array] = OrderedDict()

    def arrays(self, inputs: Array) -> list[Array]:
        return list(map(np.reshape, np.split(inputs, self._ends), self._shapes))

    def value(self, inputs: Array) -> Array:
        if (key := inputs.tobytes()) not in self._values:
            self._values[key] = self._fresh(inputs)
            if len(self._values) > KERNELS.remembered:
                self._values.popitem(last=False)
        self._values.move_to_end(key)
        return self._values[key]

    def given_jacobian(self, inputs: Array) -> Array:
        return self.callee.jacobian(self.arrays(inputs))

    def _fresh(self, inputs: Array) -> Array:
        values = self.callee.value(self.arrays(inputs)).ravel()
        if not np.isfinite(values[self.used]).all():
            self.failed_at = inputs
        return values

    def inward(self, inputs: Array, steps: Array) -> Array:
        """The steps, turned round where they would pass a limit."""
        return np.where(self._fits(inputs + steps), steps, -steps)

    def _fits(self, inputs: Array) -> Array:
        return np.asarray((self.lower <= inputs) & (inputs <= self.upper))

    def quotients(
        self, inputs: Array, steps: Array, column: int, of_jacobian: bool = False
    ) -> tuple[Array, Array]:
        """The difference quotients when one column's inputs move, and how far each did."""
        own, moved = self.places[:, column], inputs.copy()
        moved[own] = np.clip(inputs + steps, self.lower, self.upper)[own]
        taken = (moved - inputs)[own]
        if of_jacobian:
            return self.given_jacobian(moved), taken
        return (self._fresh(moved) - self.value(inputs)) / taken, taken

    def slopes(
        self, inputs: Array, steps: Array, column: int, is_central: bool
    ) -> tuple[Array, Array]:
        """One column of the Jacobian; and the second derivatives along it, or NaN."""
        steps = self.inward(inputs, 2 * steps) / 2
        first, near = self.quotients(inputs, steps, column)
        failed = self.places[self.used[~np.isfinite(first[self.used])], column]
        if failed.size:
            steps[failed] *= -1
            first, near = self.quotients(inputs, steps, column)
        if not is_central:
            return first, np.full(first.size, np.nan)
        is_open = self._fits(inputs - steps)
        is_open[failed] = False
        second, far = self.quotients(inputs, np.where(is_open, -steps, 2 * steps), column)
        bends = (second - first) / (far - near)
        return np.where(np.isfinite(bends), first - bends * near, first), 2 * bends

    def direction(self, inputs: Array, scales: Array, reach: float) -> Array:
        """A fixed mix of all inputs, along which there is room for so many scales."""
        mix = np.random.default_rng(0).uniform(0.5, 1, inputs.size)
        return self.inward(inputs, reach * mix * scales) / reach

    def noise(self, inputs: Array, scales: Array) -> tuple[float, float]:
        """The error in the values: relative to their size, and as it is.

        Fourth differences at close points hold nothing else (More and Wild, "Estimating
        Computational Noise").
        """
        noise, error, counts = EPSILON, 0.0, np.arange(1, 7)
        for spacing in KERNELS.noise_spacings:
            step = spacing * self.direction(inputs, scales, counts[-1] * spacing)
            step = (inputs + step) - inputs  # Evenly spaced, whatever the inputs' rounding.
            others = [self._fresh(inputs + count * step) for count in counts]
            values = np.array([self.value(inputs), *others])[:, self.used]
            if not np.isfinite(values).all():
                break
            if not np.diff(values, axis=0).any():
                continue
            error = float(np.linalg.norm(np.diff(values, 4, axis=0))) / math.sqrt(
                3 * math.comb(8, 4)
            )
            change = np.linalg.norm(np.ptp(values, axis=0))
            noise = float(error / max(np.linalg.norm(values[0]), change / (counts[-1] * spacing)))
            if change > 100 * error:
                break
        return max(noise, EPSILON), error

    def check_jacobian(self, inputs: Array, scales: Array, jacobian: Array) -> None:
        """One call if it is right. Kinks and noise widen what counts as right."""
        value, step = self.value(inputs), KERNELS.jac_steps[0]
        moves = step * self.direction(inputs, scales, step)
        predicted = jacobian * moves[self.places]
        error = abs(self._fresh(inputs + moves) - value - predicted.sum(axis=1))
        if (error <= KERNELS.jac_tolerance * abs(predicted).max(axis=1))[self.used].all():
            return
        size = abs(value) + np.nansum(abs(jacobian) * scales[self.places], axis=1)
        for column, given in enumerate(jacobian.T):
            steps = [side * each * scales for each in KERNELS.jac_steps for side in (1, -1)]
            found = np.array([self.quotients(inputs, each, column)[0] for each in steps])
            least, most = np.fmin.reduce(found), np.fmax.reduce(found)
            slack = (
                KERNELS.jac_tolerance * abs(given) + step * size / scales[self.places[:, column]]
            )
            excess = np.nan_to_num(np.maximum(least - given, given - most) - slack - (most - least))
            if (excess[self.used] > 0).any():
                row = self.used[excess[self.used].argmax()]
                raise self._wrong(inputs, row, column, given[row], np.nanmedian(found[:, row]))

    def _wrong(self, inputs: Array, row: int, column: int, given: float, found: float) -> Exception:
        def entry(number: int, shape: tuple[int, ...]) -> str:
            return str([int(k) for k in np.unravel_index(number, shape)]) if shape else ""

        callee, place = self.callee, self.places[row, column]
        slot = int(np.searchsorted(self._ends, place, side="right"))
        of_input = entry(place - np.append(0, self._ends)[slot], self._shapes[slot])
        what = (
            f"gives {given:.6g} for the derivative of result{entry(row, callee.shape or ())} by "
            f"args[{list(callee.slots)[slot]}]{of_input}, but differences give {found:.6g},"
        )
        return callee.fault(Part.JAC, what, self.arrays(inputs), "Mend it, or leave jac out.")
