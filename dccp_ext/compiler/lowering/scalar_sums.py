"""Reads a scalar sum such as ``3 * x[0] - x[1] + 2`` in one go.

Models that are written entry by entry consist mostly of these, and a rule for each sign, factor
and index would take several times as long.
"""

import math
from collections.abc import Container
from dataclasses import dataclass, field
from typing import Any

import cvxpy as cp
from cvxpy.atoms.affine.binary_operators import multiply
from cvxpy.atoms.affine.index import index
from cvxpy.atoms.affine.unary_operators import NegExpression

from dccp_ext.compiler.settings import COMPILER
from dccp_ext.tape.tape import Tape
from dccp_ext.tape.values import ONE_WIRE, Signal, Value


@dataclass(slots=True)
class ScalarSum:
    operands: list[Any] = field(default_factory=list)
    """What has to be lowered first."""
    weights: list[float] = field(default_factory=list)
    picks: list[Any] = field(default_factory=list)
    """For each operand, the index atom that takes an entry of it, or None."""
    constant: float = 0.0

    @staticmethod
    def of(node: Any, lowered: Container[int]) -> "ScalarSum":
        result = ScalarSum()
        for term in node.args:
            weight = 1.0
            for _ in range(COMPILER.most_factors):
                if id(term) in lowered:
                    break
                if type(term) is NegExpression:
                    weight, term = -weight, term.args[0]
                elif type(term) is multiply and (factor := _number(term.args[0])) is not None:
                    weight, term = weight * factor, term.args[1]
                else:
                    break
            if (number := _number(term)) is not None:
                result.constant += weight * number
                continue
            is_entry = type(term) is index and type(term.args[0]) is cp.Variable
            result.operands.append(term.args[0] if is_entry else term)
            result.picks.append(term if is_entry else None)
            result.weights.append(weight)
        return result

    def lowered(self, tape: Tape, values: list[Value]) -> Signal | None:
        """None unless all operands are real signals."""
        terms, depth = [(ONE_WIRE, self.constant)] if self.constant else [], 0
        for value, pick, weight in zip(values, self.picks, self.weights, strict=True):
            if type(value) is not Signal:
                return None
            terms.append(
                ((pick.numeric([value.wires]) if pick is not None else value.wires).item(), weight)
            )
            depth = max(depth, value.depth)
        if len(dict(terms)) < len(terms):  # Added up at once, they would hide what cancels.
            terms = [(tape.scalar_sum([term], depth).wires.item(), 1.0) for term in terms]
        return tape.scalar_sum(terms, depth) if values else None


def _number(node: Any) -> float | None:
    """Of a scalar, if it is a finite real constant."""
    if type(node) is cp.Constant and type(number := node.value.item()) is float:
        return number if math.isfinite(number) else None
    return None
