"""How messages name the parts of a model."""

from typing import Any

import cvxpy as cp

from dccp_ext.rules import sizes
from dccp_ext.rules.settings import READING
from dccp_ext.rules.spelling import spelt
from dccp_ext.rules.table import Refusal


def short(thing: Any) -> str:
    """An expression or a constraint on one line."""
    text, most = " ".join(spelt(thing).split()), READING.longest_name
    return text if len(text) <= most else text[: most - 3] + "..."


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
