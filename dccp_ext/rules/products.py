"""Rules for products, ratios and quadratic forms."""

from collections.abc import Callable
from functools import wraps
from typing import Any

import numpy as np
import scipy.sparse as sp

from dccp_ext.arrays import Array
from dccp_ext.kernels.indefinite import Product, Reciprocal
from dccp_ext.kernels.scalar import Square
from dccp_ext.rules import linear
from dccp_ext.rules.factoring import signed_squares
from dccp_ext.tape.tape import LiveForm, Tape
from dccp_ext.tape.values import (
    Complex,
    Data,
    Real,
    Signal,
    Value,
    parts,
    together,
)


def bilinear(rule: Callable[[Any, Tape, Real, Real], Signal]) -> Callable[..., Value]:
    """Extend a real bilinear rule to complex arguments."""

    @wraps(rule)
    def lower(atom: Any, tape: Tape, left: Value, right: Value) -> Value:
        if not (isinstance(left, Complex) or isinstance(right, Complex)):
            return rule(atom, tape, left, right)
        table = [[rule(atom, tape, a, b) for b in parts(right)] for a in parts(left)]
        if isinstance(left, Complex) and isinstance(right, Complex):
            return Complex(table[0][0] - table[1][1], table[0][1] + table[1][0])
        flat = [entry for row in table for entry in row]
        return Complex(*flat)

    return lower


def times(tape: Tape, left: Real, right: Real) -> Signal:
    """The product entry by entry, with broadcasting."""
    if isinstance(left, Data):
        return tape.signal(right) * left
    return left * right if isinstance(right, Data) else tape.each(Product(), left, right)


def dot(tape: Tape, left: Real, right: Real) -> Signal:
    """The sum of products along the last axis, with broadcasting."""
    if isinstance(left, Data):
        return tape.sum(tape.signal(right), left)
    return tape.sum(left, right) if isinstance(right, Data) else times(tape, left, right).sum()


@bilinear
def multiply(atom: Any, tape: Tape, left: Real, right: Real) -> Signal:
    return times(tape, left, right)


def _is_data_matrix(value: Real) -> bool:
    return isinstance(value, Data) and len(value.shape) == 2


@bilinear
def matmul(atom: Any, tape: Tape, left: Any, right: Any) -> Signal:
    if not left.shape or not right.shape:
        return times(tape, left, right)
    if _is_data_matrix(left) and len(right.shape) <= 2:
        product = tape.transform(left, tape.signal(right))
    elif _is_data_matrix(right) and len(left.shape) <= 2:
        flipped = tape.transform(
            right.map_as_stored(np.transpose), tape.signal(left).map(np.transpose)
        )
        product = flipped.map(np.transpose)
    else:
        rows = left.map(lambda a: np.atleast_2d(a)[..., None, :])
        columns = right.map(lambda b: b if b.ndim == 1 else b.swapaxes(-1, -2)[..., None, :, :])
        product = dot(tape, rows, columns)
    return product.reshape(*atom.shape)


@bilinear
def kron(atom: Any, tape: Tape, left: Any, right: Any) -> Signal:
    """Only the nonzeros of a constant factor are visited: it is often a large identity."""
    factors, entries = [], []
    for factor in (left, right):
        if _is_data_matrix(factor):
            rows, columns, values = tape.nonzeros(factor)
        else:
            rows, columns = np.indices(factor.shape).reshape(2, -1)
            values = factor.map(np.ravel)
        factors.append(values)
        entries.append((rows, columns))
    products = times(tape, factors[0].map(lambda a: a[:, None]), factors[1])
    wires = np.zeros(atom.shape, dtype=np.intp)
    rows, columns = (a[:, None] * n + b for a, b, n in zip(*entries, right.shape, strict=True))
    wires[rows, columns] = products.wires
    return Signal(tape, wires, products.depth)


@bilinear
def convolve(atom: Any, tape: Tape, left: Real, right: Real) -> Signal:
    short, long = sorted((left.map(np.ravel), right.map(np.ravel)), key=lambda each: each.shape)
    width = short.shape[0]
    windows = long.map(
        lambda line: np.lib.stride_tricks.sliding_window_view(np.pad(line, width - 1), width)
    )
    return dot(tape, short.map(np.flip), windows).reshape(*atom.shape)


def reciprocal(tape: Tape, value: Real) -> Real:
    return value.map(_inverted) if isinstance(value, Data) else tape.each(Reciprocal(), value)


def _inverted(values: Array) -> Array:
    if not values.all():
        raise ValueError("The model divides by a constant zero. Check the data in denominators.")
    return 1 / values


def divide(atom: Any, tape: Tape, top: Value, bottom: Value) -> Value:
    if not isinstance(bottom, Complex):
        return multiply(atom, tape, top, reciprocal(tape, bottom))
    if isinstance(bottom.real, Data) and isinstance(bottom.imag, Data):
        whole = Data(
            atom.args[1].value, (lambda: atom.args[1].value) if bottom.real.refresh else None
        )
        inverse = whole.map(_inverted)
        return multiply(atom, tape, top, Complex(inverse.map(np.real), inverse.map(np.imag)))
    size = tape.add([times(tape, part, part) for part in parts(bottom)])
    return divide(atom, tape, multiply(atom, tape, top, linear.conj(atom, tape, bottom)), size)


def quad_form(atom: Any, tape: Tape, vector: Value, matrix: Value) -> Signal:
    given = [part for part in parts(matrix) if isinstance(part, Data)]
    fixed = [part.value for part in given]
    halves = [tape.signal(part).map(np.ravel) for part in parts(vector)]
    entries = together(np.concatenate, halves)
    real, imag = fixed[0], fixed[1] if len(fixed) > 1 else None
    if isinstance(vector, Complex):
        blocks = [[real, None if imag is None else -imag], [imag, real]]
        real = sp.block_array([[b if b is None else sp.coo_array(b) for b in r] for r in blocks])
    squares = signed_squares((real + real.T) / 2)
    result = tape.sum(
        tape.each(Square(), tape.transform(Data(squares.factor), entries)), Data(squares.weights)
    )
    if squares.rest.nnz:
        upper = sp.triu(squares.rest, format="coo")
        weights = Data(np.where(upper.row == upper.col, 1, 2) * upper.data)
        result += tape.sum(times(tape, entries[upper.row], entries[upper.col]), weights)
    if any(part.refresh for part in given):
        tape.live_forms.append(LiveForm(result.wires, [half.wires for half in halves], given))
    return result.reshape(*atom.shape)
