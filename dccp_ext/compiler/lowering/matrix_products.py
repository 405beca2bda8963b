"""Finds the products of affine matrices in a matrix inequality.

They can be bounded in the semidefinite order, which is far tighter than entry by entry.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine import wraps
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.binary_operators import DivExpression, MulExpression, multiply
from cvxpy.atoms.affine.hstack import Hstack
from cvxpy.atoms.affine.promote import Promote
from cvxpy.atoms.affine.transpose import transpose
from cvxpy.atoms.affine.unary_operators import NegExpression
from cvxpy.atoms.affine.vstack import Vstack

from dccp_ext.arrays import Array, Sparse
from dccp_ext.compiler.lowering.expressions import ExpressionLowering
from dccp_ext.compiler.settings import COMPILER
from dccp_ext.program.program import MatrixSplit
from dccp_ext.tape.values import Signal, parts

Pair = tuple[cp.Expression, cp.Expression]


@dataclass(frozen=True)
class Separated:
    """``rest + sum(left @ right for left, right in pairs)``."""

    rest: cp.Expression
    pairs: list[Pair]

    def mapped(self, rest: cp.Expression, change: Callable[[Any, Any], Pair]) -> "Separated":
        return Separated(rest, [change(*pair) for pair in self.pairs])


class ProductFinder:
    def __init__(self, lowering: ExpressionLowering) -> None:
        self._lowering = lowering

    def separate(self, node: Any, level: int = 0) -> Separated:
        if node.ndim != 2 or level > COMPILER.deepest_product or self._degree(node) < 2:
            return Separated(node, [])
        kind = type(node)
        if kind is MulExpression and all(arg.ndim == 2 for arg in node.args):
            return self._matrix_product(node, level)
        if kind in (multiply, DivExpression):
            return self._scaled(node, level)
        if kind not in (AddExpression, NegExpression, transpose, Hstack, Vstack):
            is_wrap = isinstance(node, wraps.Wrap)
            return self.separate(node.args[0], level + 1) if is_wrap else Separated(node, [])
        if any(arg.ndim != 2 and self._degree(arg) > 1 for arg in node.args):
            return Separated(node, [])
        inner = [self.separate(arg, level + 1) for arg in node.args]
        rests = [each.rest for each in inner]
        if kind is NegExpression:
            return inner[0].mapped(-rests[0], lambda left, right: (-left, right))
        if kind is transpose:
            if node.axes is not None and tuple(node.axes) == (0, 1):
                return inner[0]
            return inner[0].mapped(rests[0].T, lambda left, right: (right.T, left.T))
        if kind is AddExpression:
            if any(each.pairs and each.rest.shape != node.shape for each in inner):
                return Separated(node, [])
            return Separated(AddExpression(rests), [p for each in inner for p in each.pairs])
        return _stacked(node, inner)

    def _degree(self, node: Any) -> int:
        """0 if constant, 1 if affine, and 2 otherwise."""
        signals = [p for p in parts(self._lowering.lower(node)) if isinstance(p, Signal)]
        return max((2 if signal.depth else 1 for signal in signals), default=0)

    def _matrix_product(self, node: Any, level: int) -> Separated:
        first, second = node.args
        degrees = self._degree(first), self._degree(second)
        if degrees == (1, 1):
            return Separated(cp.Constant(np.zeros(node.shape)), [(first, second)])
        if degrees[0] == 0:
            inner = self.separate(second, level + 1)
            return inner.mapped(first @ inner.rest, lambda left, right: (first @ left, right))
        if degrees[1] == 0:
            inner = self.separate(first, level + 1)
            return inner.mapped(inner.rest @ second, lambda left, right: (left, right @ second))
        return Separated(node, [])

    def _scaled(self, node: Any, level: int) -> Separated:
        is_ratio = type(node) is DivExpression
        for position in (1,) if is_ratio else (0, 1):
            factor, matrix = node.args[position], node.args[1 - position]
            factor = factor.args[0] if type(factor) is Promote else factor
            if factor.size != 1 or matrix.shape != node.shape:
                continue
            if self._degree(factor) == 0:
                weight, inner = 1 / factor if is_ratio else factor, self.separate(matrix, level + 1)
                pairs = [(cp.multiply(weight, left), right) for left, right in inner.pairs]
                return Separated(cp.multiply(weight, inner.rest), pairs)
            if not is_ratio and self._degree(factor) == self._degree(matrix) == 1:
                pair = cp.multiply(factor, np.eye(node.shape[0])), matrix
                return Separated(cp.Constant(np.zeros(node.shape)), [pair])
        return Separated(node, [])


def _stacked(node: Any, blocks: list[Separated]) -> Separated:
    axis = 1 if type(node) is Hstack else 0
    identity, start, pairs = np.eye(node.shape[axis]), 0, []
    for block in blocks:
        extent = block.rest.shape[axis] if block.rest.ndim == 2 else 1
        into = identity[start : start + extent]
        start += extent
        pairs += [(a, b @ into) if axis else (into.T @ a, b) for a, b in block.pairs]
    return Separated(type(node)(*(block.rest for block in blocks)), pairs)


def matrix_split(terms: Sparse, rest: Array, left: Array, right: Array) -> MatrixSplit:
    """Finds, by random probes, the column pairs that are alike or that form a convex square.

    ``A.T @ P + P @ A`` has each pair twice, and needs only half the Schur complement.
    """
    random = np.random.default_rng(0)
    probes = random.uniform(1, 2, (terms.shape[1], 2))
    probes[0] = 0
    images, mixes = terms @ probes, random.uniform(1, 2, (len(left), 2))
    (a, b), (c, d) = (np.einsum("ikp,ip->pk", images[side], mixes) for side in (left, right))
    is_square = np.isclose(a * d, b * c, rtol=1e-12, atol=0) & (a * c >= 0)
    signatures = a * d + b * c
    repeats = np.zeros(signatures.size)
    for pair in np.flatnonzero(~is_square):
        repeats[np.isclose(signatures, signatures[pair], rtol=1e-12, atol=0).argmax()] += 1
    return MatrixSplit(rest, left, right, repeats)
