"""A SCIP model under construction, with each variable's value at our point."""

import math
from enum import IntFlag
from typing import Any

import pyscipopt

from dccp_ext.certify.quantity import Quantity, scale_for, total
from dccp_ext.certify.settings import CERTIFY


class Push(IntFlag):
    """The ways in which the objective and the constraints would like a quantity to move."""

    DOWN = 1
    UP = 2
    BOTH = 3


class Writer:
    def __init__(self) -> None:
        self.scip = pyscipopt.Model()
        self.scip.hideOutput()
        self.start: list[tuple[Any, float]] = []
        self.relaxed: set[object] = set()
        """The kinds of kernel, and the cones, that could not be written exactly."""

    def variable(
        self,
        value: float,
        scale: float = 1.0,
        lower: float = -math.inf,
        upper: float = math.inf,
        is_integer: bool = False,
    ) -> Quantity:
        variable = self.scip.addVar(
            lb=lower / scale, ub=upper / scale, vtype="I" if is_integer else "C"
        )
        self.start.append((variable, value / scale))
        return Quantity(variable, scale, value)

    def at_most_zero(self, quantity: Quantity) -> None:
        self.scip.addCons(_row(quantity) <= 0)

    def zero(self, quantity: Quantity) -> None:
        self.scip.addCons(_row(quantity) == 0)

    def named(self, quantity: Quantity, push: Push = Push.BOTH) -> Quantity:
        """The quantity in terms of one variable, tied only on the side that it is pushed to."""
        if quantity.is_linear and quantity.leaves <= 1:
            return quantity
        name = self.variable(quantity.value, scale_for(abs(quantity.scale)))
        if quantity.is_linear or push is Push.BOTH:
            self.zero(quantity - name)
        else:
            self.at_most_zero(quantity - name if push is Push.DOWN else name - quantity)
        return name

    def total(
        self, parts: list[Quantity], constant: float = 0.0, push: Push = Push.BOTH
    ) -> Quantity:
        """Their sum, with a variable for each stretch of a long nonlinear one."""
        curved = [each for each in parts if not each.is_linear]
        if len(curved) > CERTIFY.longest_sum:
            parts = [each for each in parts if each.is_linear]
            parts += [self.named(total(each), push) for each in stretches(curved)]
        return total(parts, constant)


def stretches(parts: list[Quantity]) -> list[list[Quantity]]:
    length = CERTIFY.longest_sum
    return [parts[first : first + length] for first in range(0, len(parts), length)]


def _row(quantity: Quantity) -> Any:
    size = min(max(abs(quantity.scale), 1.0), CERTIFY.largest_row)
    return quantity.expr * math.copysign(size, quantity.scale)
