"""`explain`: a model's tree, tagged with what a convex step does to each part."""

from collections.abc import Iterator, Sequence
from enum import Flag
from typing import Any

import cvxpy as cp
from cvxpy.constraints import NonNeg

from dccp_ext.inspection.acceptance import faults
from dccp_ext.inspection.tags import Curvature, cvxpy_tag
from dccp_ext.rules import tree, wording
from dccp_ext.rules.table import CONSTRAINTS, Relation, Rule, refusal_of, rule_for

MOST_SIBLINGS = 12
MOST_LEVELS = 12
MOST_LINES = 40
"""For one objective or constraint."""


class Side(Flag):
    """From where a convex step has to bound an expression."""

    ABOVE = 1
    BELOW = 2
    BOTH = 3

    def flipped(self) -> "Side":
        return self if self is Side.BOTH else ~self


class _Explainer:
    def __init__(self, thing: Any) -> None:
        tree.tag(thing, {})
        self.faults = list(faults(thing))
        self.remarks: list[str] = []
        self._at_fault = {id(fault.node) for fault in self.faults}
        for node, operands in tree.bottom_up(thing, {}):
            if any(id(operand) in self._at_fault for operand in operands):
                self._at_fault.add(id(node))
            rule = rule_for(node)
            if isinstance(rule, Rule) and rule.remark and not node.is_constant():
                remark = rule.remark(node) if len(self.remarks) < MOST_SIBLINGS else ""
                self.remarks += [f"{wording.short(node)} {remark}."] if remark else []

    def shown(self, nodes: Sequence[Any]) -> list[int]:
        """The numbers of the siblings most worth a line: the refused, then the nonconvex."""

        def rank(number: int) -> tuple[bool, bool]:
            return id(nodes[number]) not in self._at_fault, nodes[number].is_dcp()

        return sorted(sorted(range(len(nodes)), key=rank)[:MOST_SIBLINGS])

    def part(self, heading: str, part: Any) -> Iterator[str]:
        """An objective or a constraint."""
        if id(part) in self._at_fault:
            verdict = "refused"
        else:
            verdict = "convex, kept" if part.is_dcp() else "DC"
        yield f"{heading}{wording.short(part)}  [{verdict}]"
        if verdict != "convex, kept":
            yield from self.lines(list(zip(part.args, _sides_of_part(part), strict=True)), 1)

    def lines(self, roots: list[tuple[Any, Side]], level: int) -> Iterator[str]:
        stack: list[tuple[Any, Side, int]] = [(node, side, level) for node, side in roots[::-1]]
        for _ in range(MOST_LINES):
            if not stack:
                return
            node, side, level = stack.pop()
            if isinstance(node, str):
                yield "  " * level + node
                continue
            is_at_fault = id(node) in self._at_fault
            tag = cvxpy_tag(node) or (Curvature.UNKNOWN if is_at_fault else Curvature.DC)
            action = _action(node, tag, side)
            yield f"{'  ' * level}{wording.short(node)}  [{tag}{action and ': '}{action}]"
            if tag is Curvature.DC or is_at_fault:
                below = self._below(node, side, level)
                stack += [(each, its_side, level + 1) for each, its_side in reversed(below)]
        yield from ["  " * level + "..."] if stack else []

    def _below(self, node: Any, side: Side, level: int) -> list[tuple[Any, Side]]:
        if not isinstance(node, cp.atoms.atom.Atom):
            return []
        if level >= MOST_LEVELS:
            return [("...", side)]
        numbers = self.shown(node.args)
        below = [(node.args[number], _side_of_argument(node, number, side)) for number in numbers]
        left_out = len(node.args) - len(below)
        return below + ([(f"... and {left_out} more", side)] if left_out else [])


def _sides_of_part(part: Any) -> list[Side]:
    if isinstance(part, cp.Minimize | cp.Maximize):
        return [Side.ABOVE if isinstance(part, cp.Minimize) else Side.BELOW]
    relation = CONSTRAINTS.get(type(part))
    if relation is Relation.INEQUALITY:
        sides = [Side.BELOW] if isinstance(part, NonNeg) else [Side.ABOVE, Side.BELOW]
        return sides[: len(part.args)]
    if relation is Relation.SECOND_ORDER:
        return [Side.BELOW, Side.BOTH]
    return [Side.BOTH] * len(part.args)


def _side_of_argument(atom: Any, number: int, side: Side) -> Side:
    if atom.is_incr(number):
        return side
    return side.flipped() if atom.is_decr(number) else Side.BOTH


def _action(node: Any, tag: Curvature, side: Side) -> str:
    if refusal_of(node) is not None:
        return "refused"
    if tag in (Curvature.CONSTANT, Curvature.AFFINE, Curvature.UNKNOWN):
        return ""
    if tag is Curvature.DC:
        if node.is_atom_affine():
            return ""
        if not (node.is_atom_convex() or node.is_atom_concave()):
            rule = rule_for(node)
            return rule.note if isinstance(rule, Rule) else ""
    is_convex = node.is_atom_convex() if tag is Curvature.DC else tag is Curvature.CONVEX
    subject = "outer atom " if tag is Curvature.DC else ""
    if side is Side.BOTH:
        kept, linearised = ("above", "below") if is_convex else ("below", "above")
        return f"{subject}kept from {kept}, linearised from {linearised}"
    return subject + ("kept" if is_convex == (side is Side.ABOVE) else "linearised")


def explain(thing: cp.Expression | cp.Constraint | cp.Minimize | cp.Maximize | cp.Problem) -> str:
    """What a convex step keeps and what it linearises, and what is refused and why.

    A bare expression is read as one to minimise. Of a large model, the tree shows a sample in
    which refused and nonconvex parts come first.

    Examples
    --------
    >>> import cvxpy as cp, dccp_ext as dc
    >>> x = cp.Variable(name="x")
    >>> print(dc.explain(cp.exp(x) - cp.abs(x)))
    exp(x) + -(abs(x))  [DC]
      exp(x)  [CONVEX: kept]
      -(abs(x))  [CONCAVE: linearised]
    Accepted.
    """
    thing = tree.as_node(thing, "explain")
    explainer = _Explainer(thing)
    if isinstance(thing, cp.Problem):
        lines = list(explainer.part("objective: ", thing.objective))
        constraints = thing.constraints
        numbers = explainer.shown(constraints)
        for number in numbers:
            lines += explainer.part(f"constraint {number}: ", constraints[number])
        if left_out := len(constraints) - len(numbers):
            lines.append(f"... and {left_out} more constraints")
    elif isinstance(thing, cp.Expression):
        lines = list(explainer.lines([(thing, Side.ABOVE)], 0))
    else:
        lines = list(explainer.part("", thing))
    lines += [f"Note: {remark}" for remark in dict.fromkeys(explainer.remarks)]
    lines += [str(fault) for fault in explainer.faults[:MOST_SIBLINGS]] or ["Accepted."]
    return "\n".join(lines)
