"""Interval arithmetic on each kernel: from its arguments to its value, and back."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from dccp_ext.arrays import Array
from dccp_ext.kernels import indefinite, scalar, vector
from dccp_ext.kernels.base import Kernel
from dccp_ext.kernels.shared import Shared
from dccp_ext.rules import elementwise

Limits = tuple[Array, Array]
"""Lower and upper. Those of arguments have a row for each node."""
TINY = np.finfo(float).tiny


def values_within(kernel: Kernel, lower: Array, upper: Array) -> Limits:
    own = _FORWARD.get(kernel) or _FORWARD.get(type(kernel))
    least, most = own(kernel, lower, upper) if own else kernel.interval(lower, upper)
    # An underflow to zero would later cancel an infinite factor.
    is_lost = (least == 0) & (most == 0) & (lower < upper).all(axis=1)
    is_lost |= isinstance(kernel, scalar.Exp) & (most == 0)
    return np.where(is_lost, max(-TINY, kernel.lowest), least), np.where(is_lost, TINY, most)


def arguments_within(kernel: Kernel, values: Limits, args: Limits) -> Limits | None:
    """Limits that the arguments must meet, NaN for none; None if the kernel gives none at all."""
    own = _BACKWARD.get(type(kernel))
    return own and own(kernel, values[0][:, None], values[1][:, None], args)


def _product(first: Limits, second: Limits) -> Limits:
    corners = np.array([a * b for a in first for b in second])
    corners[np.isnan(corners)] = 0  # Zero times an infinite limit.
    return corners.min(axis=0), corners.max(axis=0)


def _inverse(lower: Array, upper: Array) -> Limits:
    is_positive, is_negative = lower >= 0, upper <= 0
    return (
        np.where(is_positive & ~is_negative | (upper < 0), 1 / upper, -np.inf),
        np.where(is_negative & ~is_positive | (lower > 0), 1 / lower, np.inf),
    )


def _rising(kernel: Kernel, lower: Array, upper: Array) -> Limits:
    return kernel.value(lower), kernel.value(upper)


def _wave(crest: float, kernel: Kernel, lower: Array, upper: Array) -> Limits:
    ends = np.nan_to_num([kernel.value(lower), kernel.value(upper)])

    def holds(phase: float) -> Array:
        first, last = ((each[:, 0] - phase) / (2 * np.pi) for each in (lower, upper))
        return np.asarray(np.ceil(first) <= last)

    least = np.where(holds(crest + np.pi), -1, ends.min(axis=0))
    return least, np.where(holds(crest), 1, ends.max(axis=0))


def _neg_entropy(kernel: Kernel, lower: Array, upper: Array) -> Limits:
    lower, upper = np.maximum(lower[:, 0], 0), np.maximum(upper[:, 0], 0)
    most = np.maximum(special.xlogy(lower, lower), special.xlogy(upper, upper))
    return -special.entr(np.clip(1 / np.e, lower, upper)), most


def _relative_entropy(kernel: Kernel, lower: Array, upper: Array) -> Limits:
    """It falls with b, and in a it is convex, with its least value at b / e."""
    (a_low, b_low), (a_high, b_high) = np.maximum(lower, 0).T, np.maximum(upper, 0).T
    most = np.maximum(special.rel_entr(a_low, b_low), special.rel_entr(a_high, b_low))
    return special.rel_entr(np.clip(b_high / np.e, a_low, a_high), b_high), most


_FORWARD: dict[object, Callable[[Any, Array, Array], Limits]] = {
    indefinite.Reciprocal: lambda _, lower, upper: _inverse(lower[:, 0], upper[:, 0]),
    scalar.NegEntropy: _neg_entropy,
    scalar.RelativeEntropy: _relative_entropy,
    elementwise.SIN: partial(_wave, np.pi / 2),
    elementwise.COS: partial(_wave, 0.0),
    elementwise.TANH: _rising,
    elementwise.ASINH: _rising,
    elementwise.NORMCDF: _rising,
}


def _of_size(least: Array, most: Array, args: Limits) -> Limits:
    """Numbers whose absolute value lies between these."""
    lower, upper = args
    return np.where(lower > -least, least, -most), np.where(upper < least, -least, most)


def _factors(kernel: Kernel, least: Array, most: Array, args: Limits) -> Limits:
    other = args[0][:, ::-1], args[1][:, ::-1]
    lower, upper = _product((least, most), _inverse(*other))
    is_free = (least <= 0) & (most >= 0) & (other[0] <= 0) & (other[1] >= 0)
    return np.where(is_free, -np.inf, lower), np.where(is_free, np.inf, upper)


def _base(kernel: scalar.Power, least: Array, most: Array, args: Limits) -> Limits:
    ends = (np.maximum(kernel.sign * np.array([least, most]), 0) + 0.0) ** (1 / kernel.exponent)
    return ends.min(axis=0), ends.max(axis=0)


def _at_most(kernel: Kernel, least: Array, most: Array, args: Limits) -> Limits:
    return np.full(most.shape, -np.inf), most


_BACKWARD: dict[object, Callable[[Any, Array, Array, Limits], Limits]] = {
    Shared: lambda _, least, most, args: (least, most),
    indefinite.Product: _factors,
    indefinite.Reciprocal: lambda _, least, most, args: _inverse(least, most),
    scalar.Abs: lambda _, least, most, args: _of_size(least, most, args),
    scalar.Square: lambda _, least, most, args: _of_size(least**0.5, most**0.5, args),
    scalar.Exp: lambda _, least, most, args: (np.log(least), np.log(most)),
    scalar.NegLog: lambda _, least, most, args: (np.exp(-most), np.exp(-least) + TINY),
    scalar.Power: _base,
    vector.Max: _at_most,
    vector.LogSumExp: _at_most,
    vector.Norm2: lambda _, least, most, args: (-most, most),
    vector.PNorm: lambda _, least, most, args: (-most, most),
}
