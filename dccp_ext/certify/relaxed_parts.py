"""Finds the user's own subexpressions behind what a translation had to relax."""

from collections.abc import Callable, Iterator

import cvxpy as cp

from dccp_ext.certify.formulas import LARGEST_EXACT_ORDER, is_exact, kind_of
from dccp_ext.compiler.lowering.expressions import ExpressionLowering
from dccp_ext.rules import tree, wording


def relaxed_parts(
    problem: cp.Problem, relaxed: set[object], check_time: Callable[[], None]
) -> Iterator[str]:
    """The program does not know them, so the model is read again, a subexpression at a time."""
    lowering = ExpressionLowering(check_time)
    tape = lowering.tape
    seen: tree.Seen = {}
    for owner, root in enumerate([problem.objective, *problem.constraints] if relaxed else [], -1):
        place = "the objective" if owner < 0 else f"constraint {owner}"
        for part, _ in tree.bottom_up(root, seen):
            if isinstance(part, cp.Expression):
                nodes, cones = len(tape.nodes), len(tape.requirements)
                lowering.lower(part)
                is_relaxed = any(kind_of(each.kernel) in relaxed for each in tape.nodes[nodes:])
                is_relaxed |= not all(
                    is_exact(each.cone, each.wires.shape[-1]) for each in tape.requirements[cones:]
                )
            else:
                is_relaxed = _is_large_matrix_inequality(part)
            if is_relaxed:
                yield (
                    f"{place} ({wording.short(part)})"
                    if part is root
                    else f"{wording.short(part)} in {place}"
                )


def _is_large_matrix_inequality(part: object) -> bool:
    if not isinstance(part, cp.PSD):
        return isinstance(part, cp.OpRelEntrConeQuad)
    return bool(part.shape[-1] * (1 + part.expr.is_complex()) > LARGEST_EXACT_ORDER)
