"""What a method asks of one subproblem."""

from dataclasses import dataclass, field

import numpy as np

from dccp_ext.arrays import Array
from dccp_ext.program.point import SHARPEST_EDGE

ENFORCED = np.inf
LEFT_OUT = 0.0


@dataclass(frozen=True)
class Formulation:
    penalties: Array
    """For each constraint: the penalty on its slack, `ENFORCED` or `LEFT_OUT`."""
    proximal: Array | float = 0.0
    """Adds ``proximal / 2 * step^2`` for each variable."""
    radius: float = np.inf
    """No variable moves by more than this many times its scale."""
    balance: Array | None = None
    """For each term, a factor on its spread, which shifts how products are split."""
    keeps_convex_sides: bool = False
    """Whether ``convex == affine`` gets a slack only on its nonconvex side."""
    edge: float = SHARPEST_EDGE
    preference: float = 0.0
    """Breaks ties in a maximum towards its last argument if positive, its first if negative."""
    lipschitz: dict[int, Array] = field(default_factory=dict)
    """By a smooth batch's first column, the constants to use in place of its kernel's."""
    penalty_matrix: Array | None = None
    """Weighs the slack of semidefinite cones of its size, in place of the identity."""
    margins: Array | None = None
    """For each constraint, how far inside it to aim."""
    direction: Array | None = None
    """A linear cost on the variables, to minimise in place of the objective."""
    reach: float = np.inf
    """In spreads: the most of a penalised row's violation that one step sets out to remove."""
    gap: float = 0.0
    """How far short of the subproblem's optimum a step may end, in the objective's spread."""
