"""Convex steps that stop before they cost far more than the Newton steps that could follow."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from dccp_ext.conic.cones import Cone
from dccp_ext.conic.data import ConicProgram, ConicSolution
from dccp_ext.convex.settings import CONVEX
from dccp_ext.convex.stepper import Stepper
from dccp_ext.local.run import Run
from dccp_ext.newton.kkt.plan import DENSE_SPEED, plan_for
from dccp_ext.subproblem.model import Subproblem

RATION, FIRST_RATION = 7e8, 5e9
"""A few seconds of subproblems; and more, if the method could otherwise take no step at all."""
FACTORISATIONS = 20
"""In a typical conic solve."""
SMALL_SYSTEM = 300
"""With fewer unknowns, no amount of fill matters."""


class OutOfWork(Exception):
    """The next subproblem was not attempted."""


class RationedStepper(Stepper):
    """It does not turn to a second solver either, as those that remain may take minutes."""

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        self._solver: str | None = None
        self._of_fill: float | None = None

    def _call(self, model: Subproblem, name: str, options: dict[str, Any]) -> ConicSolution:
        run, program, self._solver = self.run, model.conic, self._solver or name
        room = RATION - run.work if run.history else FIRST_RATION - run.work
        of_entries = CONVEX.entry_work * (program.matrix.nnz + program.squares.nnz)
        if of_entries > room or name != self._solver:
            raise OutOfWork
        if self._of_fill is None:
            self._of_fill = FACTORISATIONS * factor_work(program, room / FACTORISATIONS)
        if self._of_fill > room:
            raise OutOfWork
        solution = super()._call(model, name, options)
        work = max(self._of_fill, of_entries) * max(solution.factorisations / FACTORISATIONS, 1)
        run.work += work - of_entries  # The entries are counted already.
        return solution


def factor_work(program: ConicProgram, enough: float) -> float:
    """Of one step of an interior solver, as far as that is below ``enough``."""
    work = float((program.cones.sizes[Cone.PSD] ** 3.0).sum() / 3 / DENSE_SPEED)
    if (width := program.cost.size) < SMALL_SYSTEM:
        return work
    rows = sp.vstack([program.matrix, program.squares], format="csr")
    size = width + rows.shape[0]
    pattern = sp.vstack([sp.csr_array((width, width)), rows], format="csr")
    pattern.resize(size, size)
    lower = (abs(pattern) + sp.eye_array(size, format="csr")).tocoo()
    own_rows, own_columns = (np.asarray(each, dtype=np.intp) for each in (lower.col, lower.row))
    return work + plan_for(own_rows, own_columns, size, enough).work
