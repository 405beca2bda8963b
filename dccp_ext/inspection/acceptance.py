"""`is_dc`: whether the table has a rule for every part of a model."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import cvxpy as cp

from dccp_ext.errors import DCError
from dccp_ext.rules import tree, wording
from dccp_ext.rules.table import Refusal, Rule, refusal_of, rule_for


@dataclass(frozen=True, eq=False)
class Fault:
    node: Any
    refusal: Refusal
    place: str

    def __str__(self) -> str:
        return wording.refused(self.node, self.refusal, self.place)


def _operands(node: Any) -> Sequence[Any]:
    if isinstance(rule := rule_for(node), Rule) and rule.definition is not None:
        return [*node.args, rule.definition(node)]
    return tree.children(node)


def faults(thing: Any) -> Iterator[Fault]:
    """The refused parts, each before any that contains it."""
    is_problem, seen = isinstance(thing, cp.Problem), tree.Seen()
    for owner, root in enumerate(tree.children(thing) if is_problem else [thing], start=-1):
        for node, _ in tree.bottom_up(root, seen, _operands):
            if isinstance(node, cp.Expression):
                node.is_constant()  # Cached, so that `refusal_of` does not recurse.
            if (refusal := refusal_of(node)) is not None:
                yield Fault(node, refusal, wording.place(thing, owner) if is_problem else "")


def require_dc(thing: Any) -> None:
    if (fault := next(faults(thing), None)) is not None:
        raise DCError(str(fault))


def is_dc(thing: cp.Expression | cp.Constraint | cp.Minimize | cp.Maximize | cp.Problem) -> bool:
    """Whether the DC methods accept an expression, a constraint, an objective or a problem.

    It looks at the form alone: Parameters need no value. `explain` says why not.

    Examples
    --------
    >>> import cvxpy as cp, dccp_ext as dc
    >>> x = cp.Variable(2)
    >>> dc.is_dc(cp.exp(x[0] * x[1]) == cp.norm(x)), dc.is_dc(cp.floor(x))
    (True, False)
    """
    return next(faults(tree.as_node(thing, "is_dc")), None) is None
