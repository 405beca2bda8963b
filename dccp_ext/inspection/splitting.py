"""`split`: an expression as the difference of two convex ones."""

from collections.abc import Sequence
from typing import Any

import cvxpy as cp

from dccp_ext.errors import DCError
from dccp_ext.inspection.acceptance import require_dc
from dccp_ext.rules import tree, wording
from dccp_ext.rules.complex_parts import Parts, zeros
from dccp_ext.rules.splits import NoSplit, Split, filled, negated, sealed
from dccp_ext.rules.table import Rule, rule_for


class Splitter:
    """Splits accepted expressions, and remembers every subexpression that it meets."""

    def __init__(self) -> None:
        self._tagged: tree.Seen = {}
        self._visited: tree.Seen = {}
        self._scanned: tree.Seen = {}
        self._with_complex_leaves: set[int] = set()
        self._outcomes: dict[int, Split | Parts | NoSplit] = {}

    def split(self, expression: cp.Expression) -> Split:
        outcome = self._outcome(expression)
        if isinstance(outcome, Split):
            return outcome
        # An exception raised anew each time would otherwise grow its traceback.
        raise (
            outcome.with_traceback(None) if isinstance(outcome, NoSplit) else NoSplit(expression)
        )

    def obstacle(self, expression: cp.Expression) -> NoSplit | None:
        """Why the expression, or a part of a complex one, has no split."""
        outcome = self._outcome(expression)
        return outcome if isinstance(outcome, NoSplit) else None

    def is_complex(self, expression: cp.Expression) -> bool:
        """cvxpy does not cache this, so it is asked only where the answer could be yes."""
        for node, operands in tree.bottom_up(expression, self._scanned):
            if any(id(each) in self._with_complex_leaves for each in operands) or (
                not operands and node.is_complex()
            ):
                self._with_complex_leaves.add(id(node))
        return id(expression) in self._with_complex_leaves and bool(expression.is_complex())

    def tag(self, expression: cp.Expression) -> cp.Expression:
        tree.tag(expression, self._tagged)
        return expression

    def _outcome(self, expression: cp.Expression) -> Split | Parts | NoSplit:
        if id(expression) not in self._outcomes:
            for node, _ in tree.bottom_up(self.tag(expression), self._visited, self._operands):
                try:
                    self._outcomes[id(node)] = self._worked_out(node)
                except NoSplit as obstacle:
                    self._outcomes[id(node)] = obstacle.with_traceback(None)
        return self._outcomes[id(expression)]

    def _is_plain(self, node: Any) -> bool:
        """Whether cvxpy's own tag settles it."""
        is_curved = node.is_convex() or node.is_concave()
        return bool(node.is_affine() or (is_curved and not self.is_complex(node)))

    def _operands(self, node: Any) -> Sequence[Any]:
        return [] if self._is_plain(node) else tree.children(node)

    def _worked_out(self, node: Any) -> Split | Parts:
        if self._is_plain(node):
            if self.is_complex(node):
                return cp.real(node), cp.imag(node)
            return Split(node, None) if node.is_convex() else Split(None, negated(node))
        for arg in node.args:
            if obstacle := self.obstacle(arg):
                raise obstacle
        rule = rule_for(node)
        assert isinstance(rule, Rule)
        has_parts = any(isinstance(self._outcome(arg), tuple) for arg in node.args)
        if has_parts and rule.definition is not None:
            parts = self._parts(rule.definition(node))
        elif has_parts and rule.parts is not None:
            parts = rule.parts(node, *map(self._parts, node.args))
        else:
            return self._by_rule(node, rule)
        halves = [self.split(part) for part in parts]
        return parts if self.is_complex(node) else halves[0]

    def _by_rule(self, node: Any, rule: Rule) -> Split:
        try:
            return rule.split(node, lambda operand: self.split(operand).map(sealed))
        except NoSplit as obstacle:
            # Name the user's own atom, and not a piece of its definition.
            raise NoSplit(node, obstacle.way_out) from None

    def _parts(self, expression: cp.Expression) -> Parts:
        outcome = self._outcome(expression)
        if isinstance(outcome, NoSplit):
            raise outcome
        return outcome if isinstance(outcome, tuple) else (expression, zeros(expression.shape))


def no_split_error(obstacle: NoSplit) -> DCError:
    way_out = obstacle.way_out or (
        "dc.standard_form(problem) adds variables so that everything splits."
    )
    return DCError(
        f"No split of {wording.short(obstacle.node)} in the same variables is known. {way_out} "
        "Solving needs no split."
    )


def split(expr: cp.Expression) -> tuple[cp.Expression, cp.Expression]:
    """Two convex expressions ``g, h`` of the same shape as ``expr``, with ``g - h == expr``.

    Sums, linear maps of any sign, products and quadratic forms of affine terms, smooth atoms of
    affine terms, and maxima, minima, absolute values and largest eigenvalues of all these have
    a split. Parameters stay Parameters, and need no value.

    Parameters
    ----------
    expr
        A real expression, or a complex affine one.

    Raises
    ------
    DCError
        If no split in the same variables is known. `standard_form` then adds some.

    Examples
    --------
    >>> import cvxpy as cp, dccp_ext as dc
    >>> x, y = cp.Variable(value=3.0), cp.Variable(value=1.0)
    >>> g, h = dc.split(x * y)
    >>> g.is_convex(), h.is_convex(), float(g.value), float(h.value)
    (True, True, 4.0, 1.0)
    """
    expr, splitter = tree.as_expression(expr, "split"), Splitter()
    require_dc(expr)
    with tree.cvxpy_recursion():
        if splitter.tag(expr).is_affine():
            return expr, zeros(expr.shape)
        if splitter.is_complex(expr):
            raise DCError(
                f"{wording.short(expr)} is complex, so it has no convex parts. "
                "Split cp.real and cp.imag of it."
            )
        if obstacle := splitter.obstacle(expr):
            raise no_split_error(obstacle)
        halves = splitter.split(expr)
        g, h = (splitter.tag(filled(half, expr.shape)) for half in (halves.g, halves.h))
    return g, h
