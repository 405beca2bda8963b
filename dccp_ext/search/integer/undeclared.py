"""The master problem, for choices that a continuous program makes without declaring them."""

import numpy as np

from dccp_ext.arrays import entry_rows, row_range
from dccp_ext.conic.choice import Solver
from dccp_ext.kernels.indefinite import Product
from dccp_ext.kernels.scalar import Abs
from dccp_ext.kernels.vector import Max
from dccp_ext.methods.default import StayingNear
from dccp_ext.newton.form.kinks import pressures_on
from dccp_ext.program.point import Point
from dccp_ext.program.program import Program
from dccp_ext.search.integer.nodes import Nodes
from dccp_ext.search.integer.pieces import complementary
from dccp_ext.search.integer.turns import take_turns
from dccp_ext.search.scheduler import Scheduler
from dccp_ext.search.settings import SEARCH
from dccp_ext.search.starts import Draw
from dccp_ext.termination.incumbent import Iterate


def choose_pieces(scheduler: Scheduler) -> None:
    """Where a b = 0 and b is not zero, no step lets a leave zero; nor does one cross a ridge.

    1. Give each such pair, and each piece of a nonconvex kink, a binary in the master problem.
    2. Solve from its points, with all of those binaries free and with a few, as for integers.

    Of many starts, only the second does so, and those that refine the best point so far.
    """
    program, start, incumbent = scheduler.program, scheduler.start, scheduler.incumbent
    if start.number != int(start.is_one_of_many) and start.draw is not Draw.SHAKEN:
        return
    for known in start.known[:1]:
        best = Iterate(Point(program, known.x), known.multipliers, known.stationarity)
        incumbent = incumbent.including(best)
    # For a lone start, kinks have cheaper heuristics; and they have no neighbourhoods.
    kinks = start.number == 1 and _nonconvex_kinks(program)
    count = _vanishing_products(program) + kinks
    if not 0 < count <= SEARCH.most_choices or not (root := incumbent.answer() or incumbent.best):
        return
    work = scheduler.allow(SEARCH.thorough_choices if start.is_one_of_many else SEARCH.choices)
    nodes = Nodes(scheduler, StayingNear(scheduler.newton_leads))
    ranges = nodes.propagate(nodes.box)
    if ranges is None or not (kinks or complementary(program, ranges).size):
        return
    with scheduler.working_on(program, work):
        scheduler.incumbent = incumbent
        take_turns(nodes, root, ranges, Solver(), work / nodes.node_work)
        found = nodes.best
    if found is not None and found.point is not root.point:
        scheduler.gains_from(Point(program, found.point.x), is_near_the_end=True)


def _vanishing_products(program: Program) -> int:
    """Those in rows that hold nothing else: one alone in an equality, or a sum of them."""
    matrix = row_range(program.matrix, program.rows)
    rows, counts = entry_rows(matrix), np.diff(matrix.indptr)
    is_lone = (counts == 1) & program.constraints.is_equality[: counts.size]
    fits = program.columns_of(Product)[matrix.indices] & (is_lone[rows] | (matrix.data > 0))
    return int(counts[np.bincount(rows, fits, counts.size) == counts].sum())


def _nonconvex_kinks(program: Program) -> int:
    """Those that are pushed up, or are folds in a wave of one variable."""
    batches = [each for each in program.batches if isinstance(each.kernel, Abs | Max)]
    if not batches:
        return 0
    is_wave = (program.only_variable >= 0) & ~(program.facts.is_convex | program.facts.is_concave)
    is_raised = pressures_on(program)[1]
    return sum(int((is_raised[b.columns] | b.args(is_wave).any(axis=1)).sum()) for b in batches)
