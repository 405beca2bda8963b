"""A lookup table as an atom."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from dccp_ext.arrays import Array, dense
from dccp_ext.atoms.base import NonconvexAtom


@dataclass(frozen=True)
class Polyline:
    """A table within its argument's reach: it goes on straight beyond the outermost kinks."""

    ends: tuple[float, float]
    """Of the part of the table that is within reach."""
    heights: Array
    """All the values that it takes at its ends and knots, from left to right."""
    kinks: Array
    slopes: Array
    """Before the first kink, and after each."""

    @property
    def turns(self) -> Array:
        return np.diff(self.slopes)


def checked_table(xp: Any, fp: Any) -> tuple[Array, Array]:
    xp, fp = dense(xp).astype(float), dense(fp).astype(float)
    for name, entries in (("xp", xp), ("fp", fp)):
        if (faulty := np.flatnonzero(~np.isfinite(entries))).size:
            k = faulty[0]
            raise ValueError(f"interp: {name}[{k}] is {entries[k]}. Drop that row of the table.")
    if (faulty := np.flatnonzero(np.diff(xp) <= 0)).size:
        k = faulty[0] + 1
        fault, way_out = "is below", "Sort the table by xp"
        if xp[k] == xp[k - 1]:
            fault, way_out = "repeats", "Drop one of them, or move them apart for a steep step"
        raise ValueError(
            f"interp: xp must rise, but xp[{k}] = {xp[k]} {fault} xp[{k - 1}] = {xp[k - 1]}. "
            f"{way_out}."
        )
    return xp, fp


def polyline(xp: Array, fp: Array, least: float, most: float) -> Polyline:
    """A turn that rounding in the table could explain is no kink."""
    widths = np.diff(xp)
    slopes = np.diff(fp) / widths
    noise = 4 * np.finfo(float).eps * (abs(fp[1:]) + abs(fp[:-1]) + abs(slopes * xp[1:])) / widths
    slopes, noise = np.pad(slopes, 1), np.pad(noise, 1)
    is_inside = (least < xp) & (xp < most)
    is_kink = is_inside & (abs(np.diff(slopes)) > noise[1:] + noise[:-1])
    first = slopes[np.searchsorted(xp, least, side="right")]
    left, right = np.clip([xp[0], xp[-1]], least, most)
    heights = np.interp([left, *xp[is_inside], right], xp, fp)
    return Polyline((left, right), heights, xp[is_kink], np.append(first, slopes[1:][is_kink]))


class Interp(NonconvexAtom):
    """Its arguments are ``x``, ``xp`` and ``fp``."""

    label = "interp"

    def name(self) -> str:
        return f"interp({self.args[0].name()}, {self.args[1].size} knots)"

    def validate_arguments(self) -> None:
        _, xp, fp = self.args
        if any(arg.is_complex() for arg in self.args):
            raise ValueError("interp takes real arguments, not complex ones.")
        if not (xp.is_constant() and fp.is_constant()):
            raise ValueError(
                "interp: xp must be numbers or a Parameter, and so must fp unless x is numbers."
            )
        _check_shapes(xp, fp)
        if not (xp.parameters() or fp.parameters()):
            checked_table(xp.value, fp.value)

    def shape_from_args(self) -> tuple[int, ...]:
        return tuple(self.args[0].shape)

    def numeric(self, values: list[Array]) -> Any:
        return np.interp(dense(values[0]), *checked_table(*values[1:]))

    @cached_property
    def reach(self) -> tuple[float, float]:
        """Limits on all entries of ``x``, from the variables' attributes."""
        x = self.args[0]
        if x.is_affine() and x.size:
            lower, upper = map(dense, x.get_bounds())
            return float(np.fmax(lower.min(), -np.inf)), float(np.fmin(upper.max(), np.inf))
        return (0.0 if x.is_nonneg() else -np.inf), (0.0 if x.is_nonpos() else np.inf)

    @cached_property
    def _line(self) -> Polyline | None:
        _, xp, fp = self.args
        if xp.parameters() or fp.parameters():
            return None
        return polyline(*checked_table(xp.value, fp.value), *self.reach)

    def sign_from_args(self) -> tuple[bool, bool]:
        if self._line is None:
            return self.args[2].is_nonneg(), self.args[2].is_nonpos()
        return bool((self._line.heights >= 0).all()), bool((self._line.heights <= 0).all())

    def is_atom_convex(self) -> bool:
        return self._line is not None and bool((self._line.turns >= 0).all())

    def is_atom_concave(self) -> bool:
        return self._line is not None and bool((self._line.turns <= 0).all())

    def is_incr(self, idx: int) -> bool:
        return idx == 0 and self._line is not None and bool((self._line.slopes >= 0).all())

    def is_decr(self, idx: int) -> bool:
        return idx == 0 and self._line is not None and bool((self._line.slopes <= 0).all())


def _check_shapes(xp: cp.Expression, fp: cp.Expression) -> None:
    if xp.ndim != 1 or xp.shape != fp.shape or not xp.size:
        raise ValueError(
            f"interp: xp and fp must be vectors of one length, not of shapes {xp.shape} and "
            f"{fp.shape}."
        )


def _linear_in_table(x: Array, xp: cp.Expression, fp: cp.Expression) -> cp.Expression:
    _check_shapes(xp, fp)
    knots, _ = checked_table(xp.value, np.zeros(xp.size))
    places = np.interp(x.ravel(), knots, np.arange(knots.size))
    columns = np.concatenate([np.floor(places), np.ceil(places)]).astype(np.intp)
    weights = np.concatenate([1 - places % 1, places % 1])
    matrix = sp.csr_array((weights, (np.tile(np.arange(x.size), 2), columns)), (x.size, xp.size))
    return cp.reshape(matrix @ fp, x.shape, order="C")


def interp(
    x: cp.Expression | ArrayLike, xp: cp.Expression | ArrayLike, fp: cp.Expression | ArrayLike
) -> cp.Expression:
    """A lookup table for each entry of ``x``, with straight lines between its knots.

    As in ``np.interp``, it is constant beyond the first and the last knot. It is tagged convex or
    concave if it is so wherever the ``bounds`` and signs of the variables let ``x`` be.

    Parameters
    ----------
    x
        Any real DC expression.
    xp
        The knots, which must be finite and rise strictly. Numbers or a Parameter.
    fp
        The values at the knots. Numbers or a Parameter; or any expression, if ``x`` and ``xp``
        are numbers.

    Examples
    --------
    >>> import cvxpy as cp, dccp_ext as dc
    >>> x = cp.Variable(bounds=[0, 3])
    >>> cost = dc.interp(x, [0, 1, 3], [2, 1, 5])
    >>> print(dc.curvature(cost), round(dc.solve(cp.Problem(cp.Minimize(cost))).value, 6))
    CONVEX 1.0
    """
    at, knots, values = (
        each if isinstance(each, cp.Expression) else cp.Constant(np.asarray(each))
        for each in (x, xp, fp)
    )
    if isinstance(at, cp.Constant) and isinstance(knots, cp.Constant) and not values.is_constant():
        return _linear_in_table(dense(at.value), knots, values)
    return Interp(at, knots, values)
