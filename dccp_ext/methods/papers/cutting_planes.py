"""Lipp and Boyd's two rules for which nonconvex inequalities a subproblem holds."""

import numpy as np

from dccp_ext.arrays import Array
from dccp_ext.convex.screening import optional_rows
from dccp_ext.program.point import Point
from dccp_ext.program.program import Program


class CuttingPlanes:
    def __init__(self, program: Program, rule: str | int) -> None:
        """The rule is ``"violated"``, for every row violated so far, or a number of rows."""
        self._rows, self._rule = optional_rows(program), rule
        self._was_violated = np.zeros(self._rows.size, dtype=bool)

    def left_out(self, centre: Point) -> Array:
        residuals = centre.residuals[self._rows]
        is_held = residuals > 0
        if isinstance(self._rule, str):
            is_held = self._was_violated = is_held | self._was_violated
        else:
            is_held[np.argsort(-residuals)[: self._rule]] = True
        return self._rows[~is_held]
