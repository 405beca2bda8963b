"""The quickest re-solve: Parameters that set only constants, as a first state or a target does.

What is known of the terms is worked out once more, for any values of those constants. If that
loses no convexity, a re-solve writes the constants and the bounds, and keeps all the rest.
"""

from dataclasses import dataclass, replace

import numpy as np

from dccp_ext.arrays import Array, entry_rows
from dccp_ext.compiler.analysis import analyse, box_of
from dccp_ext.compiler.stencil import Stencil
from dccp_ext.program.program import Box, Program
from dccp_ext.tape.tape import Tape
from dccp_ext.tape.values import ONE_WIRE


@dataclass(frozen=True)
class LiveConstants:
    stencil: Stencil
    program: Program
    """With a place for each of them, and with facts that hold whatever they are."""
    variables: Array
    """Those that have a bound which a Parameter sets."""
    rows: Array
    """All the rows that bound those variables."""

    def refreshed(self, tape: Tape) -> Program | None:
        """None if some constant is not finite."""
        stencil, rows = self.stencil, self.rows
        values = stencil.entries.values(tape.live_weights())
        if not np.isfinite(values).all():
            return None
        program = self.program.with_constants(stencil.places, values[stencil.sources])
        if not rows.size:
            return program
        own = _box_from(program, rows)
        parts = [getattr(self.program.box, name).copy() for name in vars(own)]
        for part, new in zip(parts, vars(own).values(), strict=True):
            part[self.variables] = new[self.variables]
        return program.with_declared_box(Box(*parts))


def live_constants(program: Program, stencil: Stencil, is_bound: Array) -> LiveConstants | None:
    """``is_bound`` marks the rows that make the box. None if more than constants may change."""
    if (stencil.entries.wires != ONE_WIRE).any() or program.opposites:
        return None
    matrix, facts, constraints = stencil.matrix, program.facts, program.constraints
    is_live = np.zeros(matrix.shape[0], dtype=bool)
    is_live[entry_rows(matrix)[stencil.places]] = True
    box = _box_from(program, np.flatnonzero(is_bound & ~is_live[program.rows]))
    sole = facts.sole_variable, facts.sole_weight
    lasting = analyse(matrix, stencil.levels, box, sole, program.lifted, is_live)

    is_idle = constraints.is_implied.copy()
    is_idle[: program.row_count] &= lasting.upper[program.rows] <= 0
    defining = np.append(box.lower_row, box.upper_row)
    is_idle[defining[defining >= 0]] = False
    is_lost = (is_idle != constraints.is_implied)[: program.row_count] & ~is_bound
    has_idle_cones = constraints.is_implied[program.row_count :].any()
    is_as_convex = (lasting.is_convex == facts.is_convex) & (lasting.is_concave == facts.is_concave)
    if is_lost.any() or has_idle_cones or not is_as_convex.all():
        return None
    owners = facts.sole_variable[program.rows]
    variables = np.unique(owners[is_bound & is_live[program.rows]])
    rows = np.flatnonzero(is_bound & np.isin(owners, variables))
    constraints = replace(constraints, is_implied=is_idle)
    program = replace(program, facts=lasting, constraints=constraints, box=box)
    program = replace(program, matrix=matrix, levels=stencil.levels)
    return LiveConstants(stencil, program, variables, rows)


def _box_from(program: Program, rows: Array) -> Box:
    terms, facts, constraints = program.rows.start + rows, program.facts, program.constraints
    box = box_of(
        program.variable_count,
        facts.sole_variable[terms],
        facts.sole_weight[terms],
        program.row_constants[rows],
        constraints.is_equality[rows],
        constraints.role[rows],
    )
    numbers = np.append(rows, -1)
    return Box(box.lower, box.upper, numbers[box.lower_row], numbers[box.upper_row])
