"""What a method decides; the loop does the rest."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from dccp_ext.arrays import Array
from dccp_ext.conic.cones import Cone
from dccp_ext.local.run import Run
from dccp_ext.program.point import Point
from dccp_ext.subproblem.formulation import ENFORCED, Formulation
from dccp_ext.termination.incumbent import Iterate
from dccp_ext.termination.reasons import Termination


class Policy(ABC):
    name: ClassVar[str]
    inertia: float | None = None
    """A fixed extrapolation factor, in place of Nesterov's sequence."""
    screens_rows = True
    own_end = Termination.OWN_TEST
    """What it means when `update` stops the loop."""

    def __init__(self, run: Run, relax_convex: bool = False) -> None:
        self.run = run
        constraints = run.program.constraints
        self._always_enforced = constraints.is_convex & (constraints.is_domain | (not relax_convex))
        for batch in run.program.cones:
            self._always_enforced[batch.constraints] |= batch.cone in (Cone.EXP, Cone.POW)

    @abstractmethod
    def formulate(self, centre: Point) -> Formulation:
        """The subproblem to solve at this point."""

    @abstractmethod
    def update(self, previous: Iterate, current: Iterate, formulation: Formulation) -> bool:
        """Set the next penalties, and say whether the method's own test stops it."""

    @abstractmethod
    def raise_penalties(self) -> bool:
        """The subproblem ran away. Returns whether there was any penalty left to raise."""

    def relax(self) -> bool:
        """The subproblem is infeasible. Returns whether the next one will have more slacks."""
        return False

    def accepts(self, previous: Iterate, trial: Iterate, formulation: Formulation) -> bool:
        """If not, the loop asks for another subproblem."""
        return True

    def improve(self, previous: Iterate, trial: Iterate, formulation: Formulation) -> Iterate:
        """A better point than the subproblem's, if the method looks for one."""
        return trial

    def merit(self, point: Point, formulation: Formulation) -> float:
        return point.merit(formulation.penalties)

    def enforcing(self, penalties: Array | float, centre: Point) -> Array:
        """Penalties for all constraints, with those enforced that never get a slack."""
        in_domain = self.run.program.constraints.is_domain & (centre.residuals <= 0)
        return np.where(self._always_enforced | in_domain, ENFORCED, penalties)
