"""`standard_form`: an equivalent problem, with more variables, in which everything splits."""

from collections import deque
from collections.abc import Sequence
from typing import Any

import cvxpy as cp

from dccp_ext.inspection.acceptance import require_dc
from dccp_ext.inspection.splitting import Splitter, no_split_error
from dccp_ext.rules import tree
from dccp_ext.rules.restatements import variable_like
from dccp_ext.rules.table import CONSTRAINTS, Relation, Rule, rule_for


class _Rewriter:
    def __init__(self) -> None:
        self.added: deque[cp.Constraint] = deque()
        """Constraints that define the new variables, and have yet to be rewritten themselves."""
        self._splitter = Splitter()
        self._visited: tree.Seen = {}
        self._rewritten: dict[int, cp.Expression] = {}
        self._lifted: dict[int, tuple[cp.Variable, cp.Expression]] = {}

    def expression(self, root: cp.Expression) -> cp.Expression:
        for node, operands in tree.bottom_up(root, self._visited, self._operands):
            new = self._atom(node) if operands else node
            # cvxpy knows a product of imaginary factors to be real, but not one of our variables.
            if self._splitter.is_complex(new) and not self._splitter.is_complex(node):
                new = cp.real(new)
            self._rewritten[id(node)] = new
        return self._rewritten[id(root)]

    def constraint(self, constraint: cp.Constraint) -> cp.Constraint:
        relation, args = CONSTRAINTS[type(constraint)], []
        for arg in map(self.expression, constraint.args):
            is_direct = relation in _OF_DC_ARGUMENTS and not self._splitter.is_complex(arg)
            args.append(arg if is_direct else self._affine(arg))
        return _with_args(constraint, args)

    def definitions(self) -> list[cp.Constraint]:
        """The added constraints. A complex one that is not affine becomes two real ones."""
        done = []
        while self.added:
            constraint = self.added.popleft()
            if self._splitter.is_complex(constraint.expr):
                difference = self.expression(constraint.expr)
                done += [cp.real(difference) == 0, cp.imag(difference) == 0]
            else:
                done.append(self.constraint(constraint))
        return done

    def _operands(self, node: Any) -> Sequence[Any]:
        return tree.children(node) if self._splitter.obstacle(node) else []

    def _atom(self, node: Any) -> cp.Expression:
        rule, args = rule_for(node), [self._rewritten[id(arg)] for arg in node.args]
        assert isinstance(rule, Rule)
        if rule.definition is not None:
            return self.expression(rule.definition(node))
        node = _with_args(node, args)
        if not self._splitter.obstacle(node):
            return node
        if rule.restate is not None:
            restated, constraints = rule.restate(node)
            self.added.extend(constraints)
            return self.expression(restated)
        node = _with_args(node, [self._affine(arg) for arg in args])
        if obstacle := self._splitter.obstacle(node):
            raise no_split_error(obstacle)
        return node

    def _affine(self, expression: cp.Expression) -> cp.Expression:
        if self._splitter.tag(expression).is_affine():
            return expression
        if id(expression) not in self._lifted:
            variable = variable_like(expression)
            self._lifted[id(expression)] = variable, expression
            self.added.append(variable == expression)
        return self._lifted[id(expression)][0]


_OF_DC_ARGUMENTS = (
    Relation.INEQUALITY,
    Relation.EQUALITY,
    Relation.SECOND_ORDER,
    Relation.SEMIDEFINITE,
)


def _with_args(node: Any, args: list[cp.Expression]) -> Any:
    is_same = all(new is old for new, old in zip(args, node.args, strict=True))
    return node if is_same else node.copy(args)


def standard_form(problem: cp.Problem) -> cp.Problem:
    """An equivalent problem whose objective and constraints all have a `split`.

    Where a composition has none, its argument becomes a new variable, tied by an equality. The
    result shares the problem's variables and Parameters. Its first constraints correspond to the
    problem's, in order. If the variables have values, the new ones start at theirs.

    Parameters
    ----------
    problem
        Any problem for which `is_dc` is true.

    Raises
    ------
    DCError
        If the problem is refused, or has a smooth function with no Lipschitz constant.

    Examples
    --------
    >>> import cvxpy as cp, dccp_ext as dc
    >>> x, y = cp.Variable(), cp.Variable()
    >>> standard = dc.standard_form(cp.Problem(cp.Minimize(cp.exp(x * y))))
    >>> standard.objective.is_dcp(), len(standard.variables()), len(standard.constraints)
    (True, 3, 1)
    """
    if not isinstance(problem, cp.Problem):
        raise TypeError(f"standard_form takes a cvxpy Problem, not {type(problem).__name__}.")
    require_dc(problem)
    rewriter = _Rewriter()
    with tree.cvxpy_recursion():
        objective = _with_args(problem.objective, [rewriter.expression(problem.objective.expr)])
        constraints = [rewriter.constraint(each) for each in problem.constraints]
        return cp.Problem(objective, constraints + rewriter.definitions())
