"""Leaves far-from-active rows out of a subproblem, and checks them after the step."""

import numpy as np

from dccp_ext.arrays import Array
from dccp_ext.convex.settings import CONVEX
from dccp_ext.program.point import Point
from dccp_ext.program.program import Program
from dccp_ext.subproblem.formulation import ENFORCED, LEFT_OUT


def optional_rows(program: Program) -> Array:
    """The constraints that a subproblem can do without: nonconvex inequalities of the user's."""
    constraints = program.constraints
    is_row = np.arange(constraints.count) < program.row_count
    return np.flatnonzero(
        is_row & ~(constraints.is_convex | constraints.is_equality | constraints.is_domain)
    )


def is_crowded(program: Program) -> bool:
    """Whether very many rows compete for each of many variables, as in packing and layout."""
    count = program.variable_count
    return count >= CONVEX.crowd and optional_rows(program).size >= CONVEX.crowd * count


class Screen:
    def __init__(self, program: Program, rows: Array, quota: int) -> None:
        self._program, self._rows, self._quota = program, rows, quota
        self._was_active = np.zeros(rows.size, dtype=bool)

    @staticmethod
    def for_program(program: Program) -> "Screen | None":
        rows = optional_rows(program)
        quota = max(CONVEX.fewest_rows, int(CONVEX.rows_per_variable * program.variable_count))
        return Screen(program, rows, quota) if rows.size > 1.5 * quota else None

    def begin(self, centre: Point, penalties: Array) -> None:
        self._centre, self._penalties = centre, penalties
        nearness = (centre.residuals / centre.constraint_spreads)[self._rows]
        self._included = (nearness > 0) | self._was_active
        self._included[np.argpartition(-nearness, self._quota)[: self._quota]] = True

    def penalties(self) -> Array:
        penalties = self._penalties.copy()
        penalties[self._rows[~self._included]] = LEFT_OUT
        return penalties

    def include_all(self) -> bool:
        """Returns whether that adds any."""
        was_partial = not self._included.all()
        self._included[:] = True
        return was_partial

    def accepts(self, point: Point) -> bool:
        """Whether the rows left out cost little of the step's gain; if not, they come in."""
        nearness = (point.residuals / point.constraint_spreads)[self._rows]
        missed = (nearness > 0) & ~self._included & (self._penalties[self._rows] > 0)
        if not missed.any():
            return True
        if not (self._penalties[self._rows[missed]] == ENFORCED).any():
            before = self._centre.merit(self._penalties)
            promised = before - point.merit(self.penalties())
            if before - point.merit(self._penalties) > CONVEX.sufficient_decrease * promised > 0:
                return True
        candidates = np.flatnonzero(missed)
        self._included[candidates[np.argsort(-nearness[candidates])[: self._quota]]] = True
        return False

    def remember(self, multipliers: Array) -> None:
        pressure = multipliers[self._program.rows][self._rows]
        self._was_active = pressure > 1e-3 * pressure.max(initial=0)
