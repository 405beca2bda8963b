"""Exchanges the places of items that must keep apart, as in a layout or a schedule."""

from dataclasses import dataclass

import numpy as np

from dccp_ext.arrays import Array
from dccp_ext.convex.screening import optional_rows
from dccp_ext.program.gradients import incidence
from dccp_ext.program.program import Program
from dccp_ext.program.samples import can_be_sampled
from dccp_ext.search.heuristics.tabu import neighbours, walk
from dccp_ext.search.scheduler import Scheduler
from dccp_ext.search.settings import SEARCH

FEWEST_ITEMS = 3


@dataclass(frozen=True)
class Items:
    variables: Array
    """A row of coordinates for each item."""

    def snapped(self, x: Array) -> Array:
        return x

    def changes(self, x: Array) -> tuple[Array, Array]:
        first, second = (self.variables[each] for each in np.triu_indices(len(self.variables), 1))
        return np.hstack([first, second]), x[np.hstack([second, first])]


def exchange_items(scheduler: Scheduler) -> None:
    """No step takes one item through another.

    1. Walk through exchanges by tabu search, and solve from the best feasible point.
    2. Failing that, solve from the best single exchanges, since others may have to make room.
    3. After a gain go to step 1.
    """
    program = scheduler.program
    if (items := items_of(program)) is None or not can_be_sampled(program):
        return
    work, rows = scheduler.allow(SEARCH.exchanges), np.arange(program.row_count)
    has_gained = True
    while has_gained and scheduler.work_left > 0 and (best := scheduler.incumbent.best):
        record = walk(scheduler, items, best.point, rows, SEARCH.walk_share * work)
        points, _, samples = neighbours(scheduler, items, best.point.x)
        proposals = [*points[np.argsort(samples.objectives)[: SEARCH.most_failures]]]
        proposals = proposals if record is None else [record, *proposals]
        has_gained = scheduler.gains_from_any(map(program.clipped, proposals))


def items_of(program: Program) -> Items | None:
    """Sets of variables that share all their concave rows, if most pairs of sets have such a row.

    None also if the objective cannot tell the items apart, as in a packing of equal circles.
    """
    rows = program.rows.start + optional_rows(program)
    rows = rows[program.facts.is_concave[rows]]
    if min(rows.size, program.objective_variable_count) < FEWEST_ITEMS:
        return None
    members = incidence(program, rows)
    # Equal sums of random numbers mark equal sets of rows.
    marks = members.T @ np.random.default_rng(0).integers(2**30, size=rows.size)
    degrees = members.sum(axis=0)
    own = np.flatnonzero((degrees > 1) & (degrees < rows.size))
    if not own.size:
        return None
    _, groups, sizes = np.unique(marks[own], return_inverse=True, return_counts=True)
    size = np.bincount(sizes).argmax()
    order = np.argsort(groups, kind="stable")
    variables = own[order][sizes[groups[order]] == size].reshape(-1, size)
    count, pairs = len(variables), (members[:, variables[:, 0]].sum(axis=1) == 2).sum()
    return Items(variables) if count >= FEWEST_ITEMS and 4 * pairs > count * (count - 1) else None
