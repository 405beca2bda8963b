"""Finds the user's own subexpressions behind a program's nodes.

The program does not know them, so the model is read again, a subexpression at a time.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from dccp_ext.arrays import Array, dense, joined
from dccp_ext.certify.formulas import LARGEST_EXACT_ORDER, is_exact, kind_of
from dccp_ext.certify.settings import CERTIFY
from dccp_ext.compiler.graph import multiplied_out, sum_wires
from dccp_ext.compiler.lowering.expressions import ExpressionLowering
from dccp_ext.kernels.base import Kernel
from dccp_ext.rules import tree, wording
from dccp_ext.tape.tape import Nodes, Requirement
from dccp_ext.tape.values import ONE_WIRE


class _Part(NamedTuple):
    """A subexpression or a constraint, with what it adds to its operands."""

    thing: Any
    place: str
    is_whole: bool
    nodes: list[Nodes]
    requirements: list[Requirement]

    def __str__(self) -> str:
        name = wording.short(self.thing)
        return f"{self.place} ({name})" if self.is_whole else f"{name} in {self.place}"


def relaxed_parts(problem: cp.Problem, relaxed: set[object], check_time: Callable[[], None]) -> str:
    def is_relaxed(part: _Part) -> bool:
        return (
            any(kind_of(each.kernel) in relaxed for each in part.nodes)
            or not all(is_exact(each.cone, each.wires.shape[-1]) for each in part.requirements)
            or _is_large_matrix_inequality(part.thing)
        )

    parts = _parts(problem, ExpressionLowering(check_time)) if relaxed else ()
    return _listed(filter(is_relaxed, parts))


def parts_with_node(
    problem: cp.Problem, kernel: Kernel, value: float, point: Mapping[cp.Variable, Any]
) -> str:
    """Those with a node of this kernel that has this value at the point.

    The compile may have made the node. Then those with any of its kernel, or else nothing.
    """
    lowering = ExpressionLowering()
    parts = list(_parts(problem, lowering))
    is_equal = np.isclose(_node_values(lowering, point), value, rtol=1e-9, atol=0)
    alike = [(part, each) for part in parts for each in part.nodes if each.kernel == kernel]
    same = [part for part, nodes in alike if is_equal[nodes.outputs].any()]
    return _listed(same or [part for part, _ in alike])


def _parts(problem: cp.Problem, lowering: ExpressionLowering) -> Iterator[_Part]:
    tape = lowering.tape
    seen: tree.Seen = {}
    for owner, root in enumerate([problem.objective, *problem.constraints], -1):
        place = "the objective" if owner < 0 else f"constraint {owner}"
        for part, _ in tree.bottom_up(root, seen):
            nodes, cones = len(tape.nodes), len(tape.requirements)
            if isinstance(part, cp.Expression):
                lowering.lower(part)
            yield _Part(part, place, part is root, tape.nodes[nodes:], tape.requirements[cones:])


def _node_values(lowering: ExpressionLowering, point: Mapping[cp.Variable, Any]) -> Array:
    """By wire. Variables of our own count as zero."""
    tape = lowering.tape
    x, values = np.zeros(tape.variable_count), np.zeros(tape.wire_count)
    for key, variable in lowering.variables.items():
        if variable in point:
            lowering.placements[key].write(x, dense(point[variable]))
    values[ONE_WIRE], values[joined(tape.variables)] = 1, x
    args = joined([nodes.args.ravel() for nodes in tape.nodes])
    terms, first = multiplied_out(args, tape.sums(), sum_wires(tape, tape.nodes)), 0
    for nodes in tape.nodes:
        own = terms[first : (first := first + nodes.args.size)] @ values
        values[nodes.outputs] = nodes.kernel.value(own.reshape(nodes.args.shape))
    return values


def _listed(parts: Iterable[_Part]) -> str:
    names: dict[str, None] = {}
    for part in parts:
        if len(names) == CERTIFY.most_named and str(part) not in names:
            return ", ".join([*names, "and more"])
        names[str(part)] = None
    return ", ".join(names)


def _is_large_matrix_inequality(part: object) -> bool:
    if not isinstance(part, cp.PSD):
        return isinstance(part, cp.OpRelEntrConeQuad)
    return bool(part.shape[-1] * (1 + part.expr.is_complex()) > LARGEST_EXACT_ORDER)
