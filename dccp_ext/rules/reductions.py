"""Rules for the nonlinear atoms that reduce a vector, or an axis of an array."""

from functools import partial
from typing import Any

import numpy as np

from dccp_ext import cvxpy_internals
from dccp_ext.arrays import dense
from dccp_ext.conic.cones import Cone
from dccp_ext.kernels import vector
from dccp_ext.kernels.scalar import Square
from dccp_ext.rules.elementwise import absolute
from dccp_ext.rules.linear import along_axis, in_lines, scan
from dccp_ext.rules.products import reciprocal
from dccp_ext.tape.tape import Tape
from dccp_ext.tape.values import Complex, Data, Real, Signal, Value, parts, side_by_side


def _coordinates(atom: Any, tape: Tape, arg: Value) -> Signal:
    """The real numbers whose squares add up to each output's squared length."""
    if not isinstance(arg, Complex):
        return along_axis(atom, tape.signal(arg))
    return side_by_side(*(along_axis(atom, tape.signal(part)) for part in parts(arg)))


def largest(atom: Any, tape: Tape, arg: Signal) -> Signal:
    return tape.apply(vector.Max(), along_axis(atom, arg))


def smallest(atom: Any, tape: Tape, arg: Signal) -> Signal:
    return -largest(atom, tape, -arg)


def cummax(atom: Any, tape: Tape, arg: Signal) -> Signal:
    return in_lines(atom, arg, lambda lines: scan(lines, partial(tape.each, vector.Max())))


def norm1(atom: Any, tape: Tape, arg: Value) -> Signal:
    return along_axis(atom, absolute(atom, tape, arg)).sum()


def norm_inf(atom: Any, tape: Tape, arg: Value) -> Signal:
    return largest(atom, tape, absolute(atom, tape, arg))


def pnorm(atom: Any, tape: Tape, arg: Value) -> Signal:
    exponent = float(atom.p)
    if exponent == 2:
        return tape.apply(vector.Norm2(), _coordinates(atom, tape, arg))
    real = absolute(atom, tape, arg) if isinstance(arg, Complex) else tape.signal(arg)
    if exponent > 1:
        return tape.apply(vector.PNorm(exponent), along_axis(atom, real))
    return -tape.apply(vector.NegPNorm(exponent), along_axis(atom, real))


def geo_mean(atom: Any, tape: Tape, arg: Signal) -> Signal:
    weights = cvxpy_internals.geo_mean_weights(atom)
    entries = along_axis(atom, arg)[..., weights > 0]
    if entries.shape[-1] == 1:
        tape.require(Cone.NONNEG, -entries)
        return entries[..., 0]
    return -tape.apply(vector.NegGeoMean(tuple(weights[weights > 0].tolist())), entries)


def log_sum_exp(atom: Any, tape: Tape, arg: Signal) -> Signal:
    return tape.apply(vector.LogSumExp(), along_axis(atom, arg))


def _sum_largest(tape: Tape, entries: Signal, count: float) -> Signal:
    if count >= entries.shape[-1]:
        return entries.sum()
    return tape.apply(vector.SumLargest(count), entries)


def sum_largest(atom: Any, tape: Tape, arg: Signal) -> Signal:
    return _sum_largest(tape, along_axis(atom, arg), float(atom.k))


def dotsort(atom: Any, tape: Tape, arg: Signal, weights: Data) -> Signal:
    """Sorted weights make a staircase, each step of which is a sum of largest entries."""
    entries, given = arg.map(np.ravel), dense(tape.pin(weights)).ravel()
    ordered = -np.sort(-np.pad(given, (0, entries.shape[0] - given.size)))
    steps = ordered - np.append(ordered[1:], 0)
    counts = np.union1d(np.flatnonzero(steps), [steps.size - 1])
    return tape.add([_sum_largest(tape, entries, count + 1.0) * steps[count] for count in counts])


def quad_over_lin(atom: Any, tape: Tape, top: Value, bottom: Real) -> Signal:
    entries = _coordinates(atom, tape, top)
    divisor = bottom.map(lambda each: np.broadcast_to(each.squeeze(), atom.shape)[..., None])
    if isinstance(divisor, Data):
        weight = reciprocal(tape, divisor)
        assert isinstance(weight, Data)
        return tape.sum(tape.each(Square(), entries), weight)
    return tape.apply(vector.QuadOverLin(), side_by_side(entries, divisor))
