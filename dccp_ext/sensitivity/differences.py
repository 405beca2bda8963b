"""Derivatives of the numbers that Parameters set, which the tape can only compute anew.

They are cheap, and nearly always linear or entry by entry, so differences serve.
"""

from collections.abc import Callable

import numpy as np

from dccp_ext.arrays import Array
from dccp_ext.sensitivity.errors import NoDerivative
from dccp_ext.sensitivity.settings import SENSITIVITY


class Differences:
    """Of a function at one point. ``rounding`` is its error, relative to its values."""

    def __init__(
        self,
        function: Callable[[Array], Array],
        point: Array,
        rounding: float,
        floors: Array | float = 0.0,
    ) -> None:
        self._function, self._point, self._value = function, point, function(point)
        self._sizes = np.maximum(np.nan_to_num(abs(point), posinf=0), 1)
        self._rounding = rounding * np.maximum(np.nan_to_num(abs(self._value), posinf=0), floors)

    def along(self, direction: Array, is_wanted: Array | None = None) -> Array:
        """The step shrinks until, for each value, the quotients on its two sides agree."""
        result = np.zeros(self._value.size)
        is_open = np.isfinite(self._value) & (True if is_wanted is None else is_wanted)
        if not (direction.any() and is_open.any()):
            return result
        step = SENSITIVITY.first_step / abs(direction / self._sizes).max()
        least = (
            SENSITIVITY.least_step
            * abs(self._point[direction != 0] / direction[direction != 0]).min()
        )
        noise, earlier = self._rounding / step, np.full((2, result.size), np.nan)
        for _ in range(SENSITIVITY.most_shrinkages):
            # Unequal steps show the curvature of an odd function too.
            ahead, behind = (self._quotients(direction, share * step) for share in (1, -0.5))
            estimate, gap = (ahead + 2 * behind) / 3, abs(ahead - behind)
            is_straight = gap <= np.maximum(SENSITIVITY.straight * abs(estimate), noise)
            # Where the slope is zero, the gap only shrinks with the step.
            is_smooth = (gap < earlier[1] / 10) & (abs(estimate - earlier[0]) < earlier[1] / 100)
            is_settled = is_open & np.isfinite(estimate) & (is_straight | is_smooth)
            result[is_settled], is_open = estimate[is_settled], is_open & ~is_settled
            if not is_open.any():
                return result
            step, earlier[:] = step / SENSITIVITY.shrinkage, (estimate, gap)
            if step < least or (self._rounding / step > SENSITIVITY.shrinkage * gap)[is_open].any():
                break
        raise NoDerivative("the model is not differentiable in a Parameter at its present value")

    def _quotients(self, direction: Array, step: float) -> Array:
        try:
            return (self._function(self._point + step * direction) - self._value) / step
        except ValueError:  # The step has left the values that some atom takes.
            return np.full(self._value.size, np.nan)

    def pulled_back(self, weights: Array, entries: Array, coordinates: Array) -> Array:
        """The gradient of the weighted values by some entries of the point.

        Where a value depends on just one entry of a group, three directions show which, and how.
        For the other values the group is split. ``coordinates`` place each entry in its array.
        """
        gradient, pending = np.zeros(entries.size), [(np.arange(entries.size), weights != 0)]
        random = np.random.default_rng(0)

        def along(group: Array, amounts: Array | float, is_wanted: Array) -> Array:
            direction = np.zeros(self._point.size)
            direction[entries[group]] = amounts * self._sizes[entries[group]]
            return self.along(direction, is_wanted)

        while pending:
            group, is_wanted = pending.pop()
            if group.size < SENSITIVITY.fewest_grouped:
                for entry in group[:, None]:
                    gradient[entry] += weights @ along(entry, 1.0, is_wanted)
                continue
            base, check = random.uniform(1, 2, (2, group.size))
            marks = 1 + np.arange(group.size) / group.size
            plain = along(group, base, is_wanted)
            own = np.flatnonzero(plain)
            marked, checked = (
                along(group, base * each, plain != 0)[own] / plain[own] for each in (marks, check)
            )
            found = np.clip(np.rint((marked - 1) * group.size), 0, group.size - 1).astype(np.intp)
            is_sole = (
                np.maximum(abs(marked - marks[found]), abs(checked - check[found]))
                < SENSITIVITY.sole
            )
            np.add.at(
                gradient, group[found[is_sole]], ((weights * plain)[own] / base[found])[is_sole]
            )
            if not is_sole.all():
                is_left = np.zeros(weights.size, dtype=bool)
                is_left[own[~is_sole]] = True
                splits = [
                    _halves(group, each[group]) for each in coordinates if np.ptp(each[group])
                ]
                if len(splits) > 1:  # Along the axis that parts the entries of the most values.
                    splits.sort(
                        key=lambda halves: (
                            -np.logical_and(
                                *(
                                    along(half, random.uniform(1, 2, half.size), is_left)
                                    for half in halves
                                )
                            ).sum()
                        )
                    )
                pending += [(half, is_left) for half in splits[0]]
        return np.asarray(gradient / self._sizes[entries])


def _halves(group: Array, coordinates: Array) -> tuple[Array, Array]:
    """Every other slice, so that neighbours part."""
    is_odd = np.unique(coordinates, return_inverse=True)[1] % 2 == 1
    return group[~is_odd], group[is_odd]
