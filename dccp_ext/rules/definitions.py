"""Atoms written in other atoms."""

from typing import Any

import cvxpy as cp
import numpy as np

from dccp_ext.arrays import Array
from dccp_ext.rules.linear import grouped


def positions(expression: cp.Expression) -> Array:
    """The number of each entry, for `picked`."""
    return np.arange(expression.size).reshape(expression.shape)


def picked(expression: cp.Expression, numbers: Array) -> cp.Expression:
    """The entries with these numbers, in the shape of the numbers."""
    return shaped(cp.vec(expression, order="C")[numbers.ravel()], numbers.shape)


def shaped(expression: cp.Expression, shape: tuple[int, ...]) -> cp.Expression:
    return expression if expression.shape == shape else cp.reshape(expression, shape, order="C")


def reduced_rows(atom: Any, expression: cp.Expression) -> cp.Expression:
    """A row for each output of an axis atom, with the entries that it reduces."""
    return picked(expression, grouped(atom, positions(expression)).reshape(atom.size, -1))


def one_minus(atom: Any) -> cp.Expression:
    return 1 - atom.args[0]


def sinh(atom: Any) -> cp.Expression:
    return (cp.exp(atom.args[0]) - cp.exp(-atom.args[0])) / 2


def atanh(atom: Any) -> cp.Expression:
    return (cp.log1p(atom.args[0]) - cp.log1p(-atom.args[0])) / 2


def distance_ratio(atom: Any) -> cp.Expression:
    x, near, far = atom.args
    return cp.pnorm(x - near, 2) / cp.pnorm(x - far, 2)


def geometric_matmul(atom: Any) -> cp.Expression:
    return cp.exp(atom.A @ cp.log(atom.args[0]))


def prod(atom: Any) -> cp.Expression:
    """By halving, so that the depth is logarithmic."""
    if not (atom.size and atom.args[0].size):
        return cp.Constant(np.ones(atom.shape))
    rows = reduced_rows(atom, atom.args[0])
    while (count := rows.shape[1]) > 1:
        half = count // 2
        pairs = cp.multiply(rows[:, :half], rows[:, half : 2 * half])
        rows = cp.hstack([pairs, rows[:, -1:]]) if count % 2 else pairs
    return shaped(rows, atom.shape)


def cumprod(atom: Any) -> cp.Expression:
    """By doubling, so that the depth is logarithmic."""
    numbers = positions(atom.args[0])
    if numbers.size <= 1:
        return shaped(atom.args[0], atom.shape)
    lines = numbers.ravel() if atom.axis is None else np.moveaxis(numbers, atom.axis, -1)
    rows, reach = picked(atom.args[0], lines.reshape(-1, lines.shape[-1])), 1
    while reach < rows.shape[1]:
        rows = cp.hstack([rows[:, :reach], cp.multiply(rows[:, reach:], rows[:, :-reach])])
        reach *= 2
    return picked(rows, np.argsort(lines.ravel()).reshape(atom.shape))


def hinges(atom: Any) -> cp.Expression:
    """A table as a sum with a term for each knot. Only `split` can afford this."""
    x, xp, fp = atom.args
    if xp.size == 1:
        return cp.multiply(np.zeros(x.shape), x) + fp[0]
    turns = cp.diff(cp.hstack([0, cp.diff(fp) / cp.diff(xp), 0]))
    beyond = cp.pos(shaped(x, (1, x.size)) - shaped(xp, (xp.size, 1)))
    return shaped(turns @ beyond, x.shape) + fp[0]
