"""The exchange of points in an optimal design, after Fedorov's "Theory of Optimal Experiments"."""

import numpy as np
from scipy.sparse.csgraph import connected_components

from dccp_ext.arrays import Array
from dccp_ext.methods.lead import has_curved_domain
from dccp_ext.program.gradients import incidence
from dccp_ext.program.point import Point
from dccp_ext.program.program import Program
from dccp_ext.program.samples import Samples, can_be_sampled, most_samples, sampling_work
from dccp_ext.search.scheduler import Scheduler
from dccp_ext.search.settings import SEARCH


def exchange_design_points(scheduler: Scheduler) -> None:
    """No step takes a point from a place that has too many to one that has too few.

    1. Move each point halfway between two points, or to a permutation of one's coordinates, and
       evaluate those designs.
    2. Solve from each point's best long and feasible move, best first. After a gain go to step 1.
    """
    program = scheduler.program
    if not has_curved_domain(program) or not can_be_sampled(program):
        return
    if not (points := _points(program)).size:
        return
    scheduler.allow(SEARCH.pieces)
    has_gained = True
    while has_gained and scheduler.work_left > 0 and (answer := scheduler.incumbent.answer()):
        has_gained = scheduler.gains_from_any(_proposals(scheduler, answer.point, points))


def _points(program: Program) -> Array:
    """A row for each: the variables that constraints join, if all such groups are of one size."""
    joins = incidence(program, np.arange(program.rows.start, program.rows.stop))
    count, labels = connected_components(joins.T @ joins)
    if count < 2 or np.ptp(np.bincount(labels)):
        return np.zeros((0, 0), dtype=np.intp)
    return np.argsort(labels, kind="stable").reshape(count, -1)


def _proposals(scheduler: Scheduler, point: Point, points: Array) -> Array:
    program, places = point.program, point.x[points]
    count = min(2 * len(points) ** 3, most_samples(program))
    moved, first, second = scheduler.random.integers(len(points), size=(3, count))
    designs = np.tile(point.x, (count, 1))
    targets = (places[first] + places[second]) / 2
    targets[::2] = scheduler.random.permuted(places[first[::2]], axis=1)
    designs[np.arange(count)[:, None], points[moved]] = targets
    samples = Samples(program, designs)
    scheduler.spend(sampling_work(program, count))
    violations = samples.excess(np.arange(program.row_count)).max(axis=1)
    objectives = np.where(violations <= scheduler.settings.feas_tol, samples.objectives, np.inf)
    # A short move would only be taken back.
    lengths = np.linalg.norm((designs - point.x) / program.units, axis=1)
    objectives[lengths < np.quantile(lengths, SEARCH.long_jumps)] = np.inf
    order = np.argsort(objectives)[: np.isfinite(objectives).sum()]
    return np.asarray(designs[order[np.sort(np.unique(moved[order], return_index=True)[1])]])
