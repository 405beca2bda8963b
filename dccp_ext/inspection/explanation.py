"""`explain`: a model's tree, tagged with what a convex step does to each part."""

from collections.abc import Iterator, Sequence
from enum import Flag
from typing import Any

import cvxpy as cp
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.constraints import Equality, Inequality, NonNeg

from dccp_ext.inspection.acceptance import faults
from dccp_ext.inspection.compiled import Compiler, collected
from dccp_ext.inspection.settings import INSPECTION
from dccp_ext.inspection.tags import Curvature, cvxpy_tag
from dccp_ext.rules import tree, wording
from dccp_ext.rules.table import CONSTRAINTS, Relation, Rule, refusal_of, rule_for

KEPT = "convex, kept"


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
        self._compiler = Compiler(thing.constraints if isinstance(thing, cp.Problem) else [])
        self.remarks: list[str] = []
        self._at_fault = {id(fault.node) for fault in self.faults}
        self._inexact: set[int] = set()
        """The parts with an atom that may be convex, but that no subproblem holds as it is."""
        self._collected: tree.Seen = {}
        for node, operands in tree.bottom_up(thing, {}):
            if any(id(operand) in self._at_fault for operand in operands):
                self._at_fault.add(id(node))
            rule = rule_for(node)
            is_own = isinstance(rule, Rule) and not (rule.is_conic or node.is_constant())
            if is_own or any(id(operand) in self._inexact for operand in operands):
                self._inexact.add(id(node))
            if isinstance(rule, Rule) and rule.remark and not node.is_constant():
                remark = rule.remark(node) if len(self.remarks) < INSPECTION.most_siblings else ""
                self.remarks += [f"{wording.short(node)} {remark}."] if remark else []

    def shown(self, nodes: Sequence[Any]) -> list[int]:
        """The numbers of the siblings most worth a line: the refused, then the nonconvex."""

        def rank(number: int) -> tuple[bool, bool]:
            return id(nodes[number]) not in self._at_fault, nodes[number].is_dcp()

        return sorted(sorted(range(len(nodes)), key=rank)[: INSPECTION.most_siblings])

    def part(self, heading: str, part: Any) -> Iterator[str]:
        """An objective or a constraint."""
        roots = list(zip(part.args, _sides_of_part(part), strict=True))
        if id(part) in self._at_fault:
            verdict = "refused"
        elif part.is_dcp():
            verdict = "convex" if id(part) in self._inexact else KEPT
        else:
            verdict = "DC"
            if isinstance(part, Inequality | Equality) and collected([part.args[0], -part.args[1]]):
                tree.tag(part.expr, {})
                roots = [(part.expr, roots[0][1])]
        yield f"{heading}{wording.short(part)}  [{verdict}]"
        if verdict != KEPT:
            yield from self.lines(roots, 1)

    def lines(self, roots: list[tuple[Any, Side]], level: int) -> Iterator[str]:
        stack: list[tuple[Any, Side, int]] = [(node, side, level) for node, side in roots[::-1]]
        for _ in range(INSPECTION.most_lines):
            if not stack:
                return
            node, side, level = stack.pop()
            if isinstance(node, str):
                yield "  " * level + node
                continue
            tag, action, has_parts = self._judged(node, side)
            yield f"{'  ' * level}{wording.short(node)}  [{tag}{action and ': '}{action}]"
            if has_parts:
                below = self._below(node, side, level)
                stack += [(each, its_side, level + 1) for each, its_side in reversed(below)]
        yield from ["  " * level + "..."] if stack else []

    def _judged(self, node: Any, side: Side) -> tuple[Curvature, str, bool]:
        """Its tag, what a convex step does to it, and whether its parts are worth showing."""
        if id(node) in self._at_fault:
            action = "" if refusal_of(node) is None else "refused"
            return cvxpy_tag(node) or Curvature.UNKNOWN, action, True
        tag = cvxpy_tag(node) or Curvature.DC
        if tag in (Curvature.CONSTANT, Curvature.AFFINE):
            return tag, "", False
        is_plain = tag is not Curvature.DC and id(node) not in self._inexact
        solved = tag if is_plain else self._compiler.curvature(node)
        if solved is Curvature.AFFINE:
            return tag, "affine once compiled", False
        if solved is not Curvature.DC:
            found = "" if solved is tag else f"{solved.lower()} once compiled, "
            return tag, found + _kept_or_linearised(solved is Curvature.CONVEX, side), False
        if id(node) in self._collected:
            return tag, "like terms collected, then each kept or linearised", False
        return tag, _outer_action(node, side), True

    def _below(self, node: Any, side: Side, level: int) -> list[tuple[Any, Side]]:
        if not isinstance(node, cp.atoms.atom.Atom):
            return []
        if level >= INSPECTION.most_levels:
            return [("...", side)]
        args = node.args
        if isinstance(node, AddExpression) and id(node) not in self._at_fault:
            args = self._with_like_terms_joined(args)
        below = [(args[k], _side_of_argument(node, k, side)) for k in self.shown(args)]
        left_out = len(args) - len(below)
        return below + ([(f"... and {left_out} more", side)] if left_out else [])

    def _with_like_terms_joined(self, terms: list[Any]) -> list[Any]:
        if not (alike := set(collected(terms))):
            return terms
        tree.tag(joint := AddExpression([terms[number] for number in sorted(alike)]), {})
        self._collected[id(joint)] = joint
        if any(id(terms[number]) in self._inexact for number in alike):
            self._inexact.add(id(joint))
        return [joint, *(each for number, each in enumerate(terms) if number not in alike)]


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


def _outer_action(node: Any, side: Side) -> str:
    rule = rule_for(node)
    assert isinstance(rule, Rule)
    if not rule.is_conic or not (node.is_atom_convex() or node.is_atom_concave()):
        return rule.note
    if node.is_atom_affine():
        return ""
    return "outer atom " + _kept_or_linearised(node.is_atom_convex(), side)


def _kept_or_linearised(is_convex: bool, side: Side) -> str:
    if side is Side.BOTH:
        kept, linearised = ("above", "below") if is_convex else ("below", "above")
        return f"kept from {kept}, linearised from {linearised}"
    return "kept" if is_convex == (side is Side.ABOVE) else "linearised"


def explain(thing: cp.Expression | cp.Constraint | cp.Minimize | cp.Maximize | cp.Problem) -> str:
    """What a convex step keeps and what it linearises, and what is refused and why.

    A bare expression is read as one to minimise. Of a large model, the tree shows a sample in
    which refused and nonconvex parts come first. Where the Parameters have values, it goes by the
    compiled model, in which like terms are collected and bounds settle signs.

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
    lines += [str(fault) for fault in explainer.faults[: INSPECTION.most_siblings]] or ["Accepted."]
    return "\n".join(lines)
