"""Rules for the functions that we add to cvxpy's: special ones, tables and the user's own."""

from typing import Any

import numpy as np

from dccp_ext.arrays import Array, dense
from dccp_ext.atoms.interpolation import checked_table, polyline
from dccp_ext.conic.cones import Cone
from dccp_ext.kernels.black_box import BlackBox
from dccp_ext.kernels.scalar import Exp, NegLog
from dccp_ext.kernels.special import ATAN
from dccp_ext.kernels.tables import convex_table, sums_from
from dccp_ext.kernels.vector import NegGeoMean
from dccp_ext.rules.products import reciprocal, times
from dccp_ext.tape.settings import TAPE
from dccp_ext.tape.tape import Tape
from dccp_ext.tape.values import ZERO_WIRE, Data, Real, Signal, data, side_by_side


def asin(atom: Any, tape: Tape, arg: Signal) -> Signal:
    """By the half-angle formula, whose root gives the domain and its infinite slopes."""
    cosine = -tape.each(NegGeoMean((0.5, 0.5)), arg + 1.0, -arg + 1.0)
    return tape.each(ATAN, times(tape, arg, reciprocal(tape, cosine + 1.0))) * 2.0


def acos(atom: Any, tape: Tape, arg: Signal) -> Signal:
    return -asin(atom, tape, arg) + np.pi / 2


def power(atom: Any, tape: Tape, base: Real, exponent: Real) -> Signal:
    """``exp(y log x)``. The entries of x that are zero by their data stay out of the logarithm."""
    logarithm: Real
    if isinstance(base, Data):
        is_zero = tape.pin(base.map(lambda x: x == 0))
        logarithm = base.map(_logarithm)
    else:
        is_zero = base.wires == ZERO_WIRE
        logarithm = -tape.each(NegLog(), base + data(is_zero))
    result = tape.each(Exp(), times(tape, logarithm, exponent))
    if not is_zero.any():
        return result
    is_zero = np.broadcast_to(is_zero, atom.shape)
    exponents = tape.signal(exponent).map(lambda wires: np.broadcast_to(wires, atom.shape)[is_zero])
    tape.require(Cone.NONNEG, -exponents)
    return result * data(~is_zero)


def _logarithm(base: Array) -> Array:
    if (base < 0).any():
        raise ValueError(f"power: the base must not be negative, but holds {base.min()}.")
    return np.asarray(np.log(base + (base == 0)))


def interp(atom: Any, tape: Tape, arg: Signal, xp: Data, fp: Data) -> Signal:
    """One convex table takes the kinks that turn up, and another those that turn down.

    Their argument runs from -2 to 2 across the table, and their values are of order one. That
    tells the compiler the sizes of the variables, and so puts starts inside the table.
    """
    table = checked_table(tape.pin(xp), tape.pin(fp))
    line = polyline(*table, *atom.reach)
    middle, width = sum(line.ends) / 2, float(np.ptp(line.ends)) / 4 or 1.0
    height = float(np.ptp(line.heights)) / 2 or 1.0
    # Measured from the middle, knots that crowd at zero would lose their digits.
    origin = 0.0 if np.diff(line.kinks).min(initial=np.inf) < 1e-6 * width else middle
    position, centre = (arg - origin) * (1 / width), (middle - origin) / width
    kinks, turns = (line.kinks - origin) / width, line.turns * (width / height)
    slope = line.slopes[np.searchsorted(kinks, centre)] * (width / height)
    terms: list[Real] = [data(np.interp(middle, *table) / height)]
    for sign in (-1.0, 1.0):
        if (is_own := sign * turns > 0).any():
            slopes = sums_from(sign * turns[is_own], int(np.searchsorted(kinks[is_own], centre)))
            # The last table takes the linear part too, so that a monotone table is seen to be so.
            is_last = sign > 0 or is_own.all()
            half = convex_table(kinks[is_own], slopes + is_last * sign * slope)
            at_centre = float(half.value(np.array([[centre]]))[0])
            terms.append((tape.each(half, position) - at_centre) * sign)
    straight = [] if kinks.size else [(position - centre) * slope]
    return tape.add([*terms, *straight]) * height


def call(atom: Any, tape: Tape, *args: Real) -> Signal:
    """A node for each entry of the result. Arguments with no variables are not differentiated."""
    fixed = [dense(tape.pin(arg)) if isinstance(arg, Data) else None for arg in args]
    signals = [arg for arg in args if isinstance(arg, Signal)]
    entries = side_by_side(*(signal.map(np.ravel) for signal in signals))
    width = len(signals) if atom.callee.is_elementwise else entries.shape[0]
    tape.budget.check(TAPE.argument_bytes * atom.size * width)
    kernel = BlackBox(atom.callee.bound(fixed), atom.lipschitz)
    rows = side_by_side(entries[kernel.places], tape.signal(data(kernel.tags))[:, None])
    return tape.apply(kernel, rows).reshape(*atom.shape)
