"""Rules for the atoms that are linear in all their arguments."""

import operator
from collections.abc import Callable
from functools import wraps
from typing import Any

import numpy as np

from dccp_ext.arrays import Array
from dccp_ext.tape.tape import Tape
from dccp_ext.tape.values import (
    Complex,
    Data,
    Real,
    Signal,
    Value,
    data,
    parts,
    side_by_side,
    together,
)


def on_each_part(rule: Callable[..., Signal]) -> Callable[..., Value]:
    """Extend a real linear rule to complex arguments."""

    @wraps(rule)
    def lower(atom: Any, tape: Tape, *args: Value) -> Value:
        if Complex not in map(type, args):
            return rule(atom, tape, *args)
        real = rule(atom, tape, *(parts(arg)[0] for arg in args))
        return Complex(real, rule(atom, tape, *(imag(atom, tape, arg) for arg in args)))

    return lower


def grouped(atom: Any, entries: Array) -> Array:
    """The entries that each output of an axis atom reduces, along a last axis."""
    if atom.axis is None:
        return entries.reshape((*atom.shape, -1), order="F")
    axes = np.atleast_1d(atom.axis)
    return np.moveaxis(entries, axes[::-1], range(-axes.size, 0)).reshape((*atom.shape, -1))


def along_axis(atom: Any, signal: Signal) -> Signal:
    return signal.map(lambda wires: grouped(atom, wires))


def in_lines(atom: Any, signal: Signal, run: Callable[[Signal], Signal]) -> Signal:
    """Apply a function along the last axis to the lines that a cumulative atom runs along."""
    flat = atom.axis is None or not signal.shape
    axis = 0 if flat else atom.axis
    lines = signal.map(lambda wires: wires.ravel() if flat else np.moveaxis(wires, axis, -1))
    return run(lines).map(lambda wires: np.moveaxis(wires, -1, axis).reshape(atom.shape))


def scan(running: Signal, combine: Callable[[Signal, Signal], Signal]) -> Signal:
    """Running results along the last axis, by doubling, so that the depth is logarithmic."""
    reach = 1
    while reach < running.shape[-1]:
        later = combine(running[..., reach:], running[..., :-reach])
        running = side_by_side(running[..., :reach], later)
        reach *= 2
    return running


@on_each_part
def rearrangement(atom: Any, tape: Tape, *args: Real) -> Signal:
    """Any atom that only moves entries about, or pads with zeros: run it on wire numbers."""
    result = together(atom.numeric, [tape.signal(arg) for arg in args])
    return result if result.shape == atom.shape else result.reshape(*atom.shape)


def indexed(atom: Any, tape: Tape, arg: Value) -> Value:
    """The commonest `rearrangement`, by the shortest way."""
    if type(arg) is Signal and (result := arg.map(lambda w: atom.numeric([w]))).shape == atom.shape:
        return result
    return rearrangement(atom, tape, arg)


@on_each_part
def promote(atom: Any, tape: Tape, arg: Real) -> Signal:
    return tape.signal(arg).map(lambda wires: np.full(atom.shape, wires.item()))


@on_each_part
def add(atom: Any, tape: Tape, *args: Real) -> Signal:
    return tape.add(args)


@on_each_part
def negate(atom: Any, tape: Tape, arg: Real) -> Signal:
    return -tape.signal(arg)


@on_each_part
def total(atom: Any, tape: Tape, arg: Real) -> Signal:
    return along_axis(atom, tape.signal(arg)).sum()


@on_each_part
def trace(atom: Any, tape: Tape, arg: Real) -> Signal:
    return tape.signal(arg).map(_diagonals).sum().reshape(*atom.shape)


def _diagonals(matrices: Array) -> Array:
    return np.diagonal(matrices, axis1=-2, axis2=-1)


@on_each_part
def cumsum(atom: Any, tape: Tape, arg: Real) -> Signal:
    return in_lines(atom, tape.signal(arg), _running_sums)


def _running_sums(entries: Signal) -> Signal:
    """By pairs (Brent and Kung), so that few sums are both long and much used."""
    count = entries.shape[-1]
    if count < 2:
        return entries
    at_odd = _running_sums(entries[..., : count - 1 : 2] + entries[..., 1::2])
    at_even = at_odd[..., : (count - 1) // 2] + entries[..., 2::2]
    wires = entries.wires.copy()
    wires[..., 1::2], wires[..., 2::2] = at_odd.wires, at_even.wires
    return Signal(entries.tape, wires, entries.depth)


def unchanged(atom: Any, tape: Tape, arg: Value) -> Value:
    return arg


def real(atom: Any, tape: Tape, arg: Value) -> Real:
    return parts(arg)[0]


def imag(atom: Any, tape: Tape, arg: Value) -> Real:
    return arg.imag if isinstance(arg, Complex) else data(np.zeros(arg.shape))


def conj(atom: Any, tape: Tape, arg: Value) -> Value:
    return Complex(arg.real, negated(arg.imag)) if isinstance(arg, Complex) else arg


def negated(value: Real) -> Real:
    return value.map_as_stored(operator.neg) if isinstance(value, Data) else -value
