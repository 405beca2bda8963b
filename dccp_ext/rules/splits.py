"""How an atom splits into two convex expressions, given how its arguments do.

A rule takes the atom and a function that splits any other expression. The first line of each
rule's docstring says when it applies, and goes into the manual's table of atoms.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, TypeAlias

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.atoms.affine.binary_operators import MulExpression
from cvxpy.atoms.affine.unary_operators import NegExpression
from cvxpy.atoms.affine.wraps import nonneg_wrap

from dccp_ext.atoms.known_convex import KnownConvex
from dccp_ext.atoms.special import Asin
from dccp_ext.rules.complex_parts import zeros
from dccp_ext.rules.definitions import picked, positions, reduced_rows, shaped
from dccp_ext.rules.factoring import signed_squares
from dccp_ext.rules.settings import READING

Term: TypeAlias = cp.Expression | None
"""A convex expression, or None for zero."""


class NoSplit(Exception):
    """No split of ``node`` in the same variables is known."""

    def __init__(self, node: cp.Expression, way_out: str = "") -> None:
        self.node, self.way_out = node, way_out
        """The way out, if new variables would not help."""


@dataclass(frozen=True, eq=False)
class Split:
    """``g - h``."""

    g: Term
    h: Term

    def __neg__(self) -> "Split":
        return Split(self.h, self.g)

    def map(self, rising: Callable[[cp.Expression], cp.Expression]) -> "Split":
        """Through a linear map with no negative weights."""
        return Split(*(None if half is None else rising(half) for half in (self.g, self.h)))


SplitOf = Callable[[cp.Expression], Split]
SplitRule = Callable[[Any, SplitOf], Split]


def filled(term: Term, shape: tuple[int, ...]) -> cp.Expression:
    if term is None:
        return zeros(shape)
    return term if term.shape == shape else cp.broadcast_to(term, shape)


def negated(expression: cp.Expression) -> cp.Expression:
    return expression.args[0] if isinstance(expression, NegExpression) else -expression


def _total(*terms: Term) -> Term:
    present = [term for term in terms if term is not None]
    if len(present) <= 1:
        return present[0] if present else None
    shape = np.broadcast_shapes(*{term.shape for term in present})
    return AddExpression([filled(term, shape) for term in present])


def sealed(half: cp.Expression) -> cp.Expression:
    """The same, but under a first power if there are many affine atoms at its top.

    To build an atom, cvxpy copies the terms of sums and walks through affine atoms with no memory.
    Halves share their parts, so nesting would make both exponential. A power stops both.
    """
    top = [half]
    for node in top:
        top += node.args[: READING.most_open_nodes] if isinstance(node, AffAtom) else []
        if len(top) > READING.most_open_nodes:
            with suppress(RecursionError):  # A user's own deep affine chain is better left open.
                return cp.power(half, 1)
            break
    return half


def _sum(splits: Sequence[Split], shape: tuple[int, ...]) -> Split:
    total = Split(_total(*(each.g for each in splits)), _total(*(each.h for each in splits)))
    return total.map(lambda half: filled(half, shape))


def _require_affine(atom: Any) -> None:
    if not all(arg.is_affine() for arg in atom.args):
        raise NoSplit(atom)


def by_composition(atom: Any, split: SplitOf) -> Split:
    """where cvxpy finds it convex or concave"""
    raise NoSplit(atom)


def unchanged(atom: Any, split: SplitOf) -> Split:
    """if its arguments do"""
    return split(atom.args[0])


def imag(atom: Any, split: SplitOf) -> Split:
    """if its arguments do"""
    return Split(None, None)  # A complex argument is taken apart before it comes here.


def add(atom: Any, split: SplitOf) -> Split:
    """if its arguments do"""
    return _sum([split(arg) for arg in atom.args], atom.shape)


def negate(atom: Any, split: SplitOf) -> Split:
    """if its arguments do"""
    return -split(atom.args[0])


def linear(atom: Any, split: SplitOf) -> Split:
    """if its arguments do"""

    def half(terms: list[Term]) -> Term:
        if all(term is None for term in terms):
            return None
        return atom.copy([filled(t, arg.shape) for t, arg in zip(terms, atom.args, strict=True)])

    splits = [split(arg) for arg in atom.args]
    return Split(half([each.g for each in splits]), half([each.h for each in splits]))


def product(atom: Any, split: SplitOf) -> Split:
    """if one factor is constant and the other splits, or both are affine"""
    left, right = atom.args
    if left.is_constant():
        return _weighted(atom, left, split(right), lambda weight, half: atom.copy([weight, half]))
    if right.is_constant():
        return _weighted(atom, right, split(left), lambda weight, half: atom.copy([half, weight]))
    _require_affine(atom)
    if type(atom) is not MulExpression:
        return Split(cp.square(left + right) / 4, cp.square(left - right) / 4)
    rows, columns = np.atleast_2d(positions(left))[..., None, :], positions(right)
    if right.ndim > 1:
        columns = columns.swapaxes(-1, -2)[..., None, :, :]
    rows, columns = (each.reshape(atom.size, -1) for each in np.broadcast_arrays(rows, columns))
    if atom.size > 1 or left.shape != right.shape:
        left, right = picked(left, rows), picked(right, columns)
    axis = 1 if atom.size > 1 else None
    squares = Split(cp.square(left + right), cp.square(left - right))
    return squares.map(lambda half: shaped(cp.sum(half, axis=axis), atom.shape) / 4)


def _weighted(
    atom: Any, weights: Any, split: Split, apply: Callable[[Any, Any], cp.Expression]
) -> Split:
    def times(nonneg: cp.Expression) -> Split:
        return split.map(lambda half: apply(nonneg, half))

    if weights.is_nonneg():
        return times(weights)
    if weights.is_nonpos():
        return -times(negated(weights))
    if isinstance(weights, cp.Constant) and sp.issparse(weights.value):
        above, below = (cp.Constant((sign * weights.value).maximum(0)) for sign in (1, -1))
    else:
        above, below = cp.pos(weights), cp.neg(weights)
    return _sum([times(above), -times(below)], atom.shape)


def ratio(atom: Any, split: SplitOf) -> Split:
    """if the denominator is constant, or is affine with a known sign under a constant"""
    top, bottom = atom.args
    if bottom.is_constant():
        return split(cp.multiply(top, 1 / bottom))
    inverse = signed_inverse(bottom)
    if inverse is None or not (top.is_constant() and inverse.is_dcp()):
        raise NoSplit(atom)
    return split(cp.multiply(top, inverse))


def signed_inverse(expression: cp.Expression) -> cp.Expression | None:
    """The reciprocal by a convex atom, if the sign is known."""
    if expression.is_complex():
        return None
    if expression.is_nonneg():
        return cp.inv_pos(expression)
    return -cp.inv_pos(-expression) if expression.is_nonpos() else None


def quad_form(atom: Any, split: SplitOf) -> Split:
    """if the vector is affine"""
    _require_affine(atom)
    vector, matrix = cp.vec(atom.args[0], order="C"), atom.args[1]
    if vector.is_complex() or matrix.is_complex():
        return split(cp.real(cp.conj(vector) @ (matrix @ vector)))
    if matrix.parameters():
        return split(vector @ (matrix @ vector))
    squares = signed_squares(matrix.value)

    def half(weights: Any) -> Term:
        rows = sp.diags_array(np.sqrt(np.maximum(weights, 0))) @ squares.factor.tocsr()
        return cp.sum_squares(rows[weights > 0] @ vector) if (weights > 0).any() else None

    factored = Split(half(squares.weights), half(-squares.weights))
    if not squares.rest.nnz:
        return factored
    return _sum([factored, split(vector @ (squares.rest @ vector))], ())


def _larger(first: Split, second: Split, shape: tuple[int, ...]) -> Split:
    """``max(g1 - h1, g2 - h2) = max(g1 + h2, g2 + h1) - (h1 + h2)``."""
    sides = _total(first.g, second.h), _total(second.g, first.h)
    both = Split(cp.maximum(*(filled(side, shape) for side in sides)), _total(first.h, second.h))
    return both.map(lambda half: filled(half, shape))


def _largest_of(splits: list[Split], shape: tuple[int, ...]) -> Split:
    while len(splits) > 1:
        pairs = [_larger(a, b, shape) for a, b in zip(splits[::2], splits[1::2], strict=False)]
        splits = pairs + splits[2 * len(pairs) :]
    return splits[0]


def maximum(atom: Any, split: SplitOf) -> Split:
    """if its arguments do"""
    return _largest_of([split(arg) for arg in atom.args], atom.shape)


def minimum(atom: Any, split: SplitOf) -> Split:
    """if its arguments do"""
    return -_largest_of([-split(arg) for arg in atom.args], atom.shape)


def _columns(rows: Split, first: int, count: int) -> Split:
    return rows.map(lambda half: half[:, first : first + count])


def _along_axis(atom: Any, entries: Split) -> Split:
    """The largest entries by halving, which keeps the size near linear."""
    rows, count = entries.map(lambda half: reduced_rows(atom, half)), atom.args[0].size // atom.size
    while count > 1:
        # With an odd count the middle entry is in both halves, which does no harm.
        half = (count + 1) // 2
        halves = _columns(rows, 0, half), _columns(rows, count - half, half)
        rows, count = _larger(*halves, (atom.size, half)), half
    return rows.map(lambda column: shaped(column, atom.shape))


def largest(atom: Any, split: SplitOf) -> Split:
    """if its arguments do"""
    return _along_axis(atom, split(atom.args[0]))


def smallest(atom: Any, split: SplitOf) -> Split:
    """if its arguments do"""
    return -_along_axis(atom, -split(atom.args[0]))


def absolute(atom: Any, split: SplitOf) -> Split:
    """if its argument is real and splits"""
    inner, shape = split(atom.args[0]), atom.args[0].shape
    larger = cp.maximum(filled(inner.g, shape), filled(inner.h, shape))
    return Split(2 * larger, _total(inner.g, inner.h))


def norm1(atom: Any, split: SplitOf) -> Split:
    """if its argument is real and splits"""
    sizes = absolute(atom, split)
    return sizes.map(lambda half: cp.sum(half, axis=atom.axis, keepdims=atom.keepdims))


def norm_inf(atom: Any, split: SplitOf) -> Split:
    """if its argument is real and splits"""
    return _along_axis(atom, absolute(atom, split))


def spectral(atom: Any, split: SplitOf) -> Split:
    """if its argument is real and splits

    The atom is a maximum of sums of the entries of G - H with weights between -1 and 1, so
    adding all entries of G + H makes it convex. See Theorem 3 of Dolgopolik, "DC Semidefinite
    Programming and Cone Constrained DC Optimization".
    """
    inner = split(atom.args[0])
    entries = filled(_total(inner.g, inner.h), atom.args[0].shape)
    h = cp.sum(entries, axis=(entries.ndim - 2, entries.ndim - 1) if atom.shape else None)
    return Split(KnownConvex(atom + h), h)


def power(atom: Any, split: SplitOf) -> Split:
    """where cvxpy finds it convex or concave, or with an affine base and a Parameter exponent"""
    _require_affine(atom)

    def is_concave() -> float | None:
        return None if atom.p.value is None else float(0 < atom.p.value < 1)

    concave = cp.CallbackParam(is_concave, nonneg=True)
    return Split(KnownConvex((1 - concave) * atom), KnownConvex(-concave * atom))


def xexp(atom: Any, split: SplitOf) -> Split:
    """if its argument is affine"""
    _require_affine(atom)
    return Split(cp.xexp(nonneg_wrap(atom.args[0])), None)


def arcsine(atom: Any, split: SplitOf) -> Split:
    """if its argument is affine

    Beyond its tangent at zero, the arcsine rises convexly on the right and falls concavely on
    the left.
    """
    _require_affine(atom)
    (x,) = atom.args
    right, left = (Asin(side) - side for side in (cp.pos(x), cp.neg(x)))
    halves = Split(KnownConvex(right) + x, KnownConvex(left))
    return (
        halves
        if isinstance(atom, Asin)
        else _sum([-halves, split(cp.Constant(np.pi / 2))], x.shape)
    )


def smooth(lipschitz: float | None) -> SplitRule:
    """The rule for an atom whose slope has this Lipschitz constant."""

    def rule(atom: Any, split: SplitOf) -> Split:
        """if its argument is affine and a Lipschitz constant is known"""
        if lipschitz is None:
            way_out = "Give it a Lipschitz constant, in dc.smooth or dc.register_rule."
            raise NoSplit(atom, way_out)
        _require_affine(atom)
        (arg,) = atom.args
        h = (cp.square(arg) if atom.shape else cp.sum_squares(arg)) * (lipschitz / 2)
        return Split(KnownConvex(atom + h), h)

    return rule


def smooth_function(atom: Any, split: SplitOf) -> Split:
    """if its argument is affine and a Lipschitz constant is known"""
    return smooth(atom.lipschitz)(atom, split)


def through(expand: Callable[[Any], cp.Expression]) -> SplitRule:
    """The rule for an atom that equals an expression in other atoms."""

    def rule(atom: Any, split: SplitOf) -> Split:
        """if what it is written as does"""
        return split(expand(atom))

    return rule
