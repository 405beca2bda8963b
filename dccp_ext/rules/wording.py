"""How messages name the parts of a model."""

from typing import Any

import cvxpy as cp

from dccp_ext.rules.table import Refusal

LONGEST_NAME = 120


def short(thing: Any) -> str:
    """An expression or a constraint on one line."""
    try:
        text = " ".join(str(thing).split())
    except RecursionError:
        return f"{type(thing).__name__}(...)"
    return text if len(text) <= LONGEST_NAME else text[: LONGEST_NAME - 3] + "..."


def place(problem: cp.Problem, owner: int) -> str:
    """The objective for -1, and otherwise that constraint."""
    if owner < 0:
        return "the objective"
    return f"constraint {owner} ({short(problem.constraints[owner])})"


def refused(node: Any, refusal: Refusal, where: str = "") -> str:
    where = f", in {where}," if where else ""
    return f"{short(node)}{where} is refused: {refusal.reason}. Instead, {refusal.way_out}."
