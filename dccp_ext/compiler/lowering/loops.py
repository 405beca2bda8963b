"""Lowers the expressions that a loop wrote all at once, along a new first axis.

Expressions that differ only in their operands share a pattern, and its rules run once for all of
them. What is left to do for each is one short walk.
"""

import math
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass, replace
from types import SimpleNamespace
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.binary_operators import DivExpression, MulExpression, multiply
from cvxpy.atoms.affine.index import index
from cvxpy.atoms.affine.promote import Promote
from cvxpy.atoms.affine.sum import Sum
from cvxpy.atoms.affine.unary_operators import NegExpression
from cvxpy.atoms.elementwise.power import Power, PowerApprox
from cvxpy.atoms.pnorm import Pnorm, PnormApprox

from dccp_ext.compiler.lowering.expressions import ExpressionLowering
from dccp_ext.compiler.settings import COMPILER
from dccp_ext.rules.table import RULES, Rule
from dccp_ext.tape.values import Data, Real, Signal, Value, data, together

POWERS = {Power, PowerApprox}
ENTRY_BY_ENTRY = {
    *(AddExpression, NegExpression, multiply, DivExpression, Promote),
    *(cp.abs, cp.exp, cp.log, cp.maximum, cp.minimum, cp.nlp.sin, cp.nlp.cos, cp.nlp.tanh),
}
REDUCTIONS = {
    *(Sum, Pnorm, PnormApprox, cp.norm1, cp.norm_inf),
    *(cp.max, cp.min, cp.quad_over_lin, cp.log_sum_exp),
}

Step = tuple[type, tuple[int, ...], int, Any]
"""An atom's class, shape, number of arguments and setting; or an operand's kind, shape, no
arguments and depth. A pattern lists them from the root down."""


@dataclass(slots=True)
class _Member:
    nodes: list[Any]
    """One for each step of its pattern."""
    owner: int
    operands: list[Any]


class Loops:
    def __init__(self, lowering: ExpressionLowering) -> None:
        self._lowering, self._tape = lowering, lowering.tape
        self._members: dict[tuple[Step, ...], list[_Member]] = defaultdict(list)

    def note(self, expression: cp.Expression) -> None:
        """Lower its operands, and file it under its pattern."""
        self._lowering.check_time()
        pattern: list[Step] = []
        nodes, operands, pending = [], [], [expression]
        while pending:
            if len(pattern) > COMPILER.most_pattern_nodes:
                return
            nodes.append(node := pending.pop())
            kind, setting = type(node), None
            if kind in POWERS and type(node.p) is cp.Constant:
                setting = node.p.value.item()
            elif kind in REDUCTIONS and node.axis is None:
                setting = getattr(node, "p", None)
            elif kind not in ENTRY_BY_ENTRY and not _is_matrix_product(node):
                operands.append(operand := self._operand(node))
                pattern.append((type(operand), node.shape, 0, getattr(operand, "depth", 0)))
                continue
            pattern.append((kind, node.shape, len(node.args), setting))
            pending += node.args[::-1]
        self._members[tuple(pattern)].append(_Member(nodes, self._tape.owner, operands))

    def lower_alike(self) -> None:
        """Whatever this leaves out is lowered alone later, where a fault can be placed."""
        for pattern, members in self._members.items():
            is_worthwhile = len(members) >= COMPILER.fewest_alike and len(pattern) > 1
            if not (is_worthwhile and all(_is_small(step[1]) for step in pattern)):
                continue
            operands = list(map(_stacked, zip(*(each.operands for each in members), strict=True)))
            if all(operand is not None for operand in operands):
                with suppress(ValueError, MemoryError):
                    self._lower(pattern, members, operands)

    def _operand(self, node: Any) -> Value:
        if type(node) is cp.Constant:
            return Data(node.value)
        if type(node) is index and type(whole := self._lowering.lower(node.args[0])) is Signal:
            return Signal(whole.tape, node.numeric([whole.wires]), whole.depth)
        return self._lowering.lower(node)

    def _lower(
        self, pattern: tuple[Step, ...], members: list[_Member], operands: list[Any]
    ) -> None:
        tape = self._tape
        values: list[Real] = []
        tape.owner, known = members[0].owner, len(tape.requirements)
        for node, (_, _, count, _) in zip(members[0].nodes[::-1], pattern[::-1], strict=True):
            if count:
                args = [values.pop() for _ in range(count)]
                values.append(self._atom(node, args))
            else:
                values.append(operands.pop())
        tape.requirements[known:] = [
            replace(domain, wires=wires, owner=member.owner)
            for domain in tape.requirements[known:]
            for member, wires in zip(members, domain.wires.reshape(len(members), -1), strict=True)
        ]
        if isinstance(result := values[0], Signal):
            for number, member in enumerate(members):
                self._lowering.remember(member.nodes[0], result[number])

    def _atom(self, node: Any, args: list[Real]) -> Real:
        """The node's rule, told of an atom that has one more axis."""
        kind, count = type(node), args[0].shape[0]
        shape = (count, *node.shape)
        if kind is Promote:
            return args[0].map(lambda each: np.repeat(each, node.size).reshape(shape))
        shapes = [(count, *each) for each in _argument_shapes(node)]
        numbers = [arg.value for arg in args if isinstance(arg, Data)]
        if len(numbers) == len(args):
            if kind in ENTRY_BY_ENTRY:
                return data(node.numeric(list(map(np.reshape, numbers, shapes))))
            each_alone = [node.numeric(list(own)) for own in zip(*numbers, strict=True)]
            return data(np.reshape(each_alone, shape))
        rule = RULES[kind]
        assert isinstance(rule, Rule)
        result = rule.lower(
            SimpleNamespace(
                shape=(count,) if kind in REDUCTIONS else shape, axis=1, p=getattr(node, "p", None)
            ),
            self._tape,
            *map(_reshaped, args, shapes),
            *(Data(setting.value) for setting in rule.settings(node)),
        )
        return _reshaped(result, shape)


def outline(expression: Any) -> tuple[type, ...]:
    """A part of its pattern that is quick to find."""
    return type(expression), *map(type, expression.args)


def _argument_shapes(node: Any) -> list[tuple[int, ...]]:
    """Such that a first axis can be put before them all."""
    shapes = [arg.shape for arg in node.args]
    if type(node) in REDUCTIONS:
        return [(-1,)] * len(shapes)
    if type(node) is MulExpression:
        return [(-1, shapes[0][-1]), (shapes[1][0], -1)]
    return [(1,) * (node.ndim - len(shape)) + shape for shape in shapes]


def _reshaped(value: Any, shape: tuple[int, ...]) -> Real:
    return value.map(lambda entries: entries.reshape(shape))


def _is_matrix_product(node: Any) -> bool:
    return type(node) is MulExpression and all(arg.shape for arg in node.args)


def _is_small(shape: tuple[int, ...]) -> bool:
    return len(shape) <= 2 and 0 < math.prod(shape) <= COMPILER.most_pattern_entries


def _stacked(operands: tuple[Any, ...]) -> Real | None:
    """None unless they are real signals, or finite real numbers that no Parameter enters."""
    if type(operands[0]) is Signal:
        return together(np.array, operands)
    if not all(
        type(each) is Data and each.refresh is None and not sp.issparse(each.value)
        for each in operands
    ):
        return None
    numbers = np.array([each.value for each in operands])
    return data(numbers) if np.isrealobj(numbers) and np.isfinite(numbers).all() else None
