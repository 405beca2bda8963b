"""What the compiler makes of a part of a model, which may be more than its form shows."""

from collections.abc import Sequence
from types import SimpleNamespace

import cvxpy as cp
import numpy as np
from cvxpy.constraints import Equality, Inequality

from dccp_ext.arrays import joined
from dccp_ext.compiler.compile import compile_program, rewritten_graph
from dccp_ext.compiler.graph import NonFiniteData, graph_of
from dccp_ext.compiler.lowering.expressions import ExpressionLowering
from dccp_ext.compiler.lowering.problem import lower_problem
from dccp_ext.errors import DCError
from dccp_ext.inspection.settings import INSPECTION
from dccp_ext.inspection.tags import Curvature
from dccp_ext.rules import tree
from dccp_ext.rules.settings import READING

NOT_COMPILED = (cp.error.ParameterError, ValueError, DCError, NonFiniteData, MemoryError)
"""Inspection needs no values and judges no data, so it then goes by the form."""


class Compiler:
    def __init__(self, constraints: Sequence[cp.Constraint]) -> None:
        """The bounds among the constraints count, as they settle signs."""
        self._bounds = list(filter(_is_bound, constraints))

    def curvature(self, expression: cp.Expression) -> Curvature:
        """``DC`` unless more is known."""
        if not _is_affordable([expression]):
            return Curvature.DC
        try:
            with np.errstate(all="ignore"):
                row = cp.Zero(expression)
                # A true Problem would warn of many subexpressions.
                lowered = lower_problem(
                    SimpleNamespace(objective=cp.Minimize(0), constraints=[row, *self._bounds])
                )
                compiled = compile_program(lowered)
        except NOT_COMPILED:
            return Curvature.DC
        if row.id not in lowered.duals:
            return Curvature.DC
        facts, requirement = compiled.program.facts, lowered.duals[row.id].requirement
        is_convex, is_concave = (
            compiled.terms_of(requirement, each).all()
            for each in (facts.is_convex, facts.is_concave)
        )
        if is_convex:
            return Curvature.AFFINE if is_concave else Curvature.CONVEX
        return Curvature.CONCAVE if is_concave else Curvature.DC


def collected(terms: Sequence[cp.Expression]) -> list[int]:
    """The numbers of the terms whose atoms are merged, cancelled or factored anew in their sum."""
    if not _is_affordable(terms):
        return []
    lowering = ExpressionLowering()
    tape = lowering.tape
    try:
        with np.errstate(all="ignore"):
            signals = [lowering.signal(each) for each in terms]
            total = tape.add(signals).wires
            wires = [total, *(np.broadcast_to(each.wires, total.shape) for each in signals)]
            roots = joined([each.ravel() for each in wires])
            graph = graph_of(tape, roots, np.full(roots.size, -1), np.zeros(roots.size, dtype=bool))
            graph = rewritten_graph(graph)
    except NOT_COMPILED:
        return []
    is_node = np.ones(graph.terms.shape[1], dtype=bool)
    is_node[joined([np.arange(2), *tape.variables])] = False
    # Each term is a root too, so that a rewrite of it alone does not count.
    entries = graph.terms[total.size : roots.size].tocoo()
    in_sum = graph.terms[entries.row % total.size, entries.col] if entries.nnz else entries.data
    is_changed = is_node[entries.col] & ~np.isclose(in_sum, entries.data, rtol=1e-9, atol=0)
    numbers = np.unique(entries.row[is_changed] // total.size)
    return numbers.tolist() if numbers.size > 1 else []


def _is_affordable(level: Sequence[cp.Expression]) -> bool:
    """A part is compiled once for each level shown, so a huge or deep one goes by its form."""
    visits = 0
    for _ in range(READING.deepest_walk):
        if (visits := visits + len(level)) > INSPECTION.most_compiled:
            return False
        if not (level := [each for node in level for each in tree.children(node)]):
            return True
    return False


def _is_bound(constraint: cp.Constraint) -> bool:
    if not (isinstance(constraint, Inequality | Equality) and constraint.expr.is_affine()):
        return False
    nodes = [node for node, _ in tree.bottom_up(constraint, {})]
    is_unset = any(isinstance(node, cp.Parameter) and node.value is None for node in nodes)
    return sum(isinstance(node, cp.Variable) for node in nodes) == 1 and not is_unset
