"""Moves a piece of a minimum that serves little to where it would serve more."""

from itertools import zip_longest

import numpy as np

from dccp_ext.arrays import Array, joined
from dccp_ext.kernels.vector import LogSumExp, Max
from dccp_ext.newton.form.kinks import pressures_on
from dccp_ext.program.gradients import shortest_steps
from dccp_ext.program.point import Point
from dccp_ext.program.program import Program
from dccp_ext.program.samples import (
    Samples,
    can_be_sampled,
    most_samples,
    sampling_work,
    with_cones,
)
from dccp_ext.search.scheduler import Scheduler
from dccp_ext.search.settings import SEARCH

JUMPS = (1.0, 2.0)
"""A tangent's step reaches the zero of a norm, and twice that the zero of its square."""


def relocate_idle_pieces(scheduler: Scheduler) -> None:
    """No step moves a piece of a minimum that is never active, or trades one piece for another.

    1. For each node and each of its inactive pieces, move that piece's variables until it wins.
    2. Evaluate all those points, and keep the best for each set of variables.
    3. Solve from them in order. After a gain go to step 1, and stop after ten failures.
    """
    if not (pieces := _rival_pieces(scheduler.program))[0].size or not can_be_sampled(
        scheduler.program
    ):
        return
    scheduler.allow(SEARCH.pieces)
    has_gained = True
    while has_gained and scheduler.work_left > 0 and (answer := scheduler.incumbent.answer()):
        has_gained = scheduler.gains_from_any(
            _proposals(scheduler, answer.point, *pieces)[: SEARCH.piece_failures]
        )


def _rival_pieces(program: Program) -> tuple[Array, Array]:
    """The terms and the columns of maxima that are pushed up and have several varying pieces."""
    batches = [each for each in program.batches if isinstance(each.kernel, Max | LogSumExp)]
    terms, columns = [], []
    is_raised = pressures_on(program)[1] if batches else np.zeros(0)
    for batch in batches:
        varies = ~batch.args(program.is_constant)
        sole = np.where(varies, batch.args(program.only_variable), np.nan)
        is_of_one_variable = (np.nanmin(sole, axis=1) == np.nanmax(sole, axis=1)) & (
            np.nanmin(sole, axis=1) >= 0
        )
        has_rivals = is_raised[batch.columns] & (varies.sum(axis=1) > 1) & ~is_of_one_variable
        nodes, places = np.nonzero(varies & has_rivals[:, None])
        terms.append(batch.terms.start + nodes * batch.arity + places)
        columns.append(batch.columns.start + nodes)
    return joined(terms), joined(columns)


def _proposals(scheduler: Scheduler, point: Point, terms: Array, columns: Array) -> list[Array]:
    """Steps 1 and 2."""
    inactive = np.flatnonzero(point.terms[terms] < point.columns[columns])
    chosen = scheduler.random.permutation(inactive)[: most_samples(scheduler.program) // len(JUMPS)]
    if not chosen.size:
        return []
    terms, values = terms[chosen], point.terms[terms[chosen]]
    steps = shortest_steps(point, terms).toarray()
    to_tie, to_top = (
        point.columns[columns[chosen]] - values,
        scheduler.program.facts.upper[terms] - values,
    )
    jumps = steps * np.where(np.isfinite(to_top), to_top, SEARCH.overtaking * to_tie)[:, None]
    # The jumps that look best are often short ones, from which the local solve leads back.
    long_jumps = jumps[to_tie >= np.quantile(to_tie, SEARCH.long_jumps)]
    kinds = [np.vstack([each * some for each in JUMPS]) for some in (long_jumps, jumps)]
    kinds += [SEARCH.overtaking * to_tie[:, None] * steps]
    in_turn = zip_longest(*(_best_for_each_set(scheduler, point, each) for each in kinds))
    return [x for group in in_turn for x in group if x is not None]


def _best_for_each_set(scheduler: Scheduler, point: Point, steps: Array) -> list[Array]:
    program, rows = scheduler.program, np.arange(scheduler.program.row_count)
    points = np.clip(point.x + steps, program.box.lower, program.box.upper)
    samples = Samples(program, points)
    scheduler.spend(sampling_work(program, len(points)))
    penalties = point.objective_spread / point.constraint_spreads[with_cones(program, rows)]
    merits = samples.objectives + samples.excess(rows) @ penalties
    best: dict[bytes, Array] = {}
    for each in np.argsort(merits):
        if steps[each].any() and np.isfinite(merits[each]):
            best.setdefault((steps[each] != 0).tobytes(), points[each])
    return [program.clipped(x) for x in best.values()]
