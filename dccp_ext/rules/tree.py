"""Walks over cvxpy's trees that use no recursion and visit a shared subtree once."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import cvxpy as cp
from cvxpy.transforms.partial_optimize import PartialProblem

from dccp_ext.rules.settings import READING

Seen = dict[int, Any]
"""Nodes by their `id`. Holding a node keeps its `id` from being reused."""


def children(node: Any) -> Sequence[Any]:
    """What a problem, an objective, a constraint or an expression is made of."""
    if isinstance(node, PartialProblem):
        return []
    return [node.objective, *node.constraints] if isinstance(node, cp.Problem) else node.args


def bottom_up(
    root: Any, seen: Seen, operands_of: Callable[[Any], Sequence[Any]] = children
) -> Iterator[tuple[Any, Sequence[Any]]]:
    """Each node not yet seen, with its operands, and after them."""
    stack: list[tuple[Any, Sequence[Any] | None]] = [(root, None)]
    while stack:
        node, operands = stack.pop()
        if operands is not None:
            yield node, operands
        elif id(node) not in seen:
            seen[id(node)] = node
            operands = operands_of(node)
            stack.append((node, operands))
            for operand in reversed(operands):
                stack.append((operand, None))


def tag(root: Any, seen: Seen) -> None:
    """Have cvxpy work out signs and curvature. It caches them, so it need not recurse."""
    for node, _ in bottom_up(root, seen):
        if isinstance(node, cp.Expression) and node.args:
            node.is_constant()
            node.is_nonneg()
            node.is_nonpos()
            node.is_convex()
            node.is_concave()


def suits_cvxpy(root: Any) -> bool:
    """Whether cvxpy's own walks take time in proportion to the tree, and fit on the stack.

    They recurse, and visit a shared subtree each time that it is used.
    """
    visits: dict[int, float] = {}
    depths: dict[int, int] = {}
    for node, operands in bottom_up(root, {}):
        visits[id(node)] = 1.0 + sum([visits[id(each)] for each in operands])
        depths[id(node)] = 1 + max([depths[id(each)] for each in operands], default=0)
    return depths[id(root)] <= READING.deepest_walk and visits[
        id(root)
    ] <= READING.most_visits * len(visits)


def as_node(thing: Any, caller: str) -> Any:
    """A part of a model as it is, and numbers as a constant."""
    if isinstance(thing, cp.Problem | cp.Minimize | cp.Maximize | cp.Constraint):
        return thing
    return as_expression(thing, caller, "an expression, a constraint, an objective or a problem")


def as_expression(thing: Any, caller: str, wanted: str = "an expression") -> cp.Expression:
    if thing is not None:  # NumPy would read it as NaN.
        with suppress(TypeError, ValueError):
            return cp.Expression.cast_to_const(thing)
    raise TypeError(f"{caller} takes {wanted}, not {type(thing).__name__}.")


@contextmanager
def cvxpy_recursion() -> Iterator[None]:
    """Around code that builds expressions, whose constructors look all the way down."""
    try:
        yield
    except RecursionError:
        raise RecursionError(
            "The model is nested more deeply than cvxpy's own recursion can follow. Raise "
            "sys.setrecursionlimit, or give some intermediate results variables of their own."
        ) from None
