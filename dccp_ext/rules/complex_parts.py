"""The real and imaginary parts of an atom, as real expressions in those of its arguments."""

from typing import Any

import cvxpy as cp
import numpy as np

Parts = tuple[cp.Expression, cp.Expression]


def zeros(shape: tuple[int, ...]) -> cp.Expression:
    return cp.Constant(np.zeros(shape))


def linear(atom: Any, *args: Parts) -> Parts:
    return atom.copy([arg[0] for arg in args]), atom.copy([arg[1] for arg in args])


def unchanged(atom: Any, arg: Parts) -> Parts:
    return arg


def real(atom: Any, arg: Parts) -> Parts:
    return arg[0], zeros(atom.shape)


def imag(atom: Any, arg: Parts) -> Parts:
    return arg[1], zeros(atom.shape)


def conj(atom: Any, arg: Parts) -> Parts:
    return arg[0], -arg[1]


def bilinear(atom: Any, left: Parts, right: Parts) -> Parts:
    def product(first: cp.Expression, second: cp.Expression) -> cp.Expression:
        vanishes = any(isinstance(each, cp.Constant) and each.is_zero() for each in (first, second))
        return zeros(atom.shape) if vanishes else atom.copy([first, second])

    (a, b), (c, d) = left, right
    return product(a, c) - product(b, d), product(a, d) + product(b, c)


def ratio(atom: Any, top: Parts, bottom: Parts) -> Parts:
    (a, b), (c, d) = top, bottom
    if atom.args[1].is_real():
        return a / c, b / c
    size = cp.square(c) + cp.square(d)
    c, d = c / size, d / size
    return cp.multiply(a, c) + cp.multiply(b, d), cp.multiply(b, c) - cp.multiply(a, d)
