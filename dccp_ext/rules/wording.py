"""How messages name the parts of a model."""

from typing import Any

import cvxpy as cp
from cvxpy.atoms.affine.add_expr import AddExpression

from dccp_ext.rules import sizes, tree
from dccp_ext.rules.settings import READING
from dccp_ext.rules.table import Refusal

SPELLINGS = {"PnormApprox(": "pnorm(", "PowerApprox(": "power(", "GeoMeanApprox(": "geo_mean("}


def short(thing: Any) -> str:
    """An expression or a constraint on one line."""
    text = " ".join(_name(thing, 3).split())
    for printed, written in SPELLINGS.items():
        text = text.replace(printed, written)
    return text if len(text) <= READING.longest_name else text[: READING.longest_name - 3] + "..."


def _name(node: Any, levels: int) -> str:
    """cvxpy's name, unless writing it would take long or overflow the stack."""
    if _is_small(node):
        return str(node)
    operands = tree.children(node)
    names = [_name(operand, levels - 1) for operand in operands[:3]] if levels else []
    names += ["..."] * (len(names) < len(operands))
    if isinstance(node, AddExpression):
        return " + ".join(names)
    return f"{type(node).__name__}({', '.join(names)})"


def _is_small(root: Any) -> bool:
    nodes = [root]
    for node in nodes:
        operands = tree.children(node)
        if len(nodes) + len(operands) > READING.most_nodes_named:
            return False
        nodes += operands
    return True


def place(problem: cp.Problem, owner: int) -> str:
    """The objective for -1, and otherwise that constraint."""
    if owner < 0:
        return "the objective"
    return f"constraint {owner} ({short(problem.constraints[owner])})"


def refused(node: Any, refusal: Refusal, where: str = "") -> str:
    where = f", in {where}," if where else ""
    return f"{short(node)}{where} is refused: {refusal.reason}. Instead, {refusal.way_out}."


def outgrown(problem: cp.Problem, error: MemoryError) -> str:
    """For a model that was read, and then took too much memory as its sums were multiplied out."""
    owner = getattr(error, "owner", None)
    if owner is None:
        return f"The model is too large to compile: {error}. Instead, {sizes.FOR_NESTED_SUMS}."
    whole = problem.objective.expr if owner < 0 else problem.constraints[owner]
    where = "the objective" if owner < 0 else f"constraint {owner}"
    return refused(whole, Refusal(str(error), sizes.FOR_NESTED_SUMS), where)
