"""The convex relaxation of concave penalties: the l1 problem, for a sum of roots or logarithms."""

from dataclasses import replace

import numpy as np

from dccp_ext.arrays import Array, row_range
from dccp_ext.convex.stepper import OneStep
from dccp_ext.kernels.indefinite import Product
from dccp_ext.kernels.scalar import NegLog, Power
from dccp_ext.newton.form.kinks import pressures_on
from dccp_ext.program.point import Point
from dccp_ext.program.program import Program
from dccp_ext.search.scheduler import Scheduler
from dccp_ext.subproblem.formulation import ENFORCED, LEFT_OUT, Formulation
from dccp_ext.termination.incumbent import Iterate
from dccp_ext.termination.reasons import Termination


def level_the_weights(scheduler: Scheduler) -> None:
    """A concave penalty's tangents favour whichever entries happened to be large at the start.

    1. Stop unless this is the first start, or if it gave each penalty's entries one slope anyway.
    2. Give them all the slope at their mean, and minimise under the convex constraints.
    3. Solve from there.
    """
    program = scheduler.program
    penalties = [] if scheduler.start.number else _concave_penalties(program)
    if (origin := scheduler.origin) is None or (best := scheduler.incumbent.best) is None:
        return
    if all(np.ptp(origin.point.terms[terms]) == 0 for _, terms in penalties):
        return
    centre = Point(program, best.point.x)
    slopes = centre.tangents.term_slopes.copy()
    for kernel, terms in penalties:
        mean = centre.terms[terms].mean() or centre.tangents.term_spreads[terms].mean()
        slopes[terms] = kernel.slope(np.array([[mean]]))[0, 0]
    centre.tangents = replace(centre.tangents, term_slopes=slopes)
    formulation = Formulation(np.where(program.constraints.is_convex, ENFORCED, LEFT_OUT))
    relaxed = scheduler.explore(Iterate(centre), OneStep(formulation))
    if relaxed.termination is Termination.FINISHED:
        scheduler.gains_from(relaxed.iterate.point)


def _concave_penalties(program: Program) -> list[tuple[Power | NegLog, Array]]:
    """Each kernel of roots or logarithms that are pressed down to a floor, with their arguments."""
    penalties, is_in_factor = [], np.zeros(program.matrix.shape[1], dtype=bool)
    for batch in reversed(program.batches):
        kernel = batch.kernel
        if isinstance(kernel, Product):
            is_in_factor[row_range(program.matrix, batch.terms).indices] = True
        if isinstance(kernel, NegLog) or (isinstance(kernel, Power) and 0 < kernel.exponent < 1):
            # These kernels are the negated functions.
            is_pressed, is_raised = pressures_on(program)[:, batch.columns]
            has_floor = (program.facts.lower[batch.terms] > 0) | isinstance(kernel, Power)
            # A factor, as in x log x, is no penalty.
            nodes = np.flatnonzero(
                is_raised & ~is_pressed & has_floor & ~is_in_factor[batch.columns]
            )
            if nodes.size:
                penalties.append((kernel, batch.terms.start + nodes))
    return penalties
