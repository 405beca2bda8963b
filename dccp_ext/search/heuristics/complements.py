"""Switches which factor of a product that must vanish is the zero one."""

import numpy as np

from dccp_ext.arrays import Array, entry_rows, row_range
from dccp_ext.kernels.indefinite import Product
from dccp_ext.program.gradients import shortest_steps
from dccp_ext.program.point import Point
from dccp_ext.program.program import Program
from dccp_ext.program.samples import Samples, can_be_sampled, most_samples, sampling_work
from dccp_ext.search.scheduler import Scheduler
from dccp_ext.search.settings import SEARCH


def switch_complements(scheduler: Scheduler) -> None:
    """Where a b = 0 and b is not zero, no step can let a leave zero.

    1. For each such product, take the shortest step that zeroes b and releases a.
    2. Evaluate the Lagrangian at all those points, without the products' own rows.
    3. Solve from the lowest in order. After a gain go to step 1, and stop after four failures.
    """
    program = scheduler.program
    rows, factors = _vanishing_products(program)
    if not factors.size or not can_be_sampled(program):
        return
    scheduler.allow(SEARCH.complements)
    has_gained = True
    while has_gained and scheduler.work_left > 0 and (answer := scheduler.incumbent.answer()):
        chosen = scheduler.random.permutation(factors)[: most_samples(program)]
        if answer.multipliers is None or not (points := _switched(answer.point, chosen)).size:
            return
        weights = answer.multipliers.copy()
        weights[: program.objective] = weights[rows] = 0
        weights[program.facts.sole_variable >= 0], weights[program.objective] = 0, 1
        scheduler.spend(sampling_work(program, len(points)))
        lowest = np.argsort(Samples(program, points).terms @ weights)[: SEARCH.most_failures]
        has_gained = scheduler.gains_from_any(map(program.clipped, points[lowest]))


def _vanishing_products(program: Program) -> tuple[Array, Array]:
    """The terms of rows that hold nothing but products of one sign, and those products' factors."""
    batches = [each for each in program.batches if isinstance(each.kernel, Product)]
    first_factors = np.full(program.matrix.shape[1], -1)
    for batch in batches:
        first_factors[batch.columns] = np.arange(batch.terms.start, batch.terms.stop, 2)
    matrix = row_range(program.matrix, program.rows)
    rows, first = entry_rows(matrix), first_factors[matrix.indices]
    counts, lower = np.diff(matrix.indptr), program.facts.lower
    is_lone = (counts == 1) & program.constraints.is_equality[: counts.size]
    is_signed = (lower[first] >= 0) | (lower[first + 1] >= 0)
    fits = (first >= 0) & (is_lone[rows] | (is_signed & (matrix.data > 0)))
    is_own = np.bincount(rows, fits, counts.size) == counts
    first = first[is_own[rows]]
    return program.rows.start + np.flatnonzero(is_own), np.column_stack([first, first + 1])


def _switched(point: Point, factors: Array) -> Array:
    """Step 1, for the products that have exactly one zero factor."""
    program, spreads = point.program, point.tangents.term_spreads
    is_zero = abs(point.terms[factors]) <= SEARCH.zero_factor * spreads[factors]
    has_one = is_zero.sum(axis=1) == 1
    zero, other = (factors[has_one][each[has_one]] for each in (is_zero, ~is_zero))
    if not zero.size:
        return np.zeros((0, point.x.size))
    release = (
        np.where(program.facts.upper[zero] > 0, SEARCH.release, -SEARCH.release) * spreads[zero]
    )
    steps = shortest_steps(point, zero).toarray() * release[:, None]
    steps -= shortest_steps(point, other).toarray() * point.terms[other, None]
    return np.asarray(np.clip(point.x + steps, program.box.lower, program.box.upper))
