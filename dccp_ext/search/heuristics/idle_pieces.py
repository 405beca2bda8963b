"""Moves a piece of a minimum that serves little to where it would serve more."""

from itertools import zip_longest

import numpy as np

from dccp_ext.arrays import Array, joined
from dccp_ext.kernels.vector import LogSumExp, Max
from dccp_ext.local.run import Run
from dccp_ext.newton.sides import pressures_on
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
from dccp_ext.search.attempt import Attempt
from dccp_ext.search.heuristics.trials import Trials

SHARE, LEAST_WORK = 4.0, 5e8
"""Of the work so far. Each trial is a descent, and several pieces may be out of place."""
MOST_FAILURES = 10
JUMPS = (1.0, 2.0)
"""A tangent's step reaches the zero of a norm, and twice that the zero of its square."""
LONG_JUMPS = 0.3
"""The quantile of the pieces' distances from winning, beyond which a jump counts as long."""
OVERTAKING = 1.5
"""Times the step at which a piece's tangent ties with the active piece."""


def relocate_idle_pieces(attempt: Attempt) -> None:
    """No step moves a piece of a minimum that is never active, or trades one piece for another.

    1. For each node and each of its inactive pieces, move that piece's variables until it wins.
    2. Evaluate all those points, and keep the best for each set of variables.
    3. Descend from them in order. After a gain go to step 1, and stop after ten failures.
    """
    run = attempt.run
    if not (pieces := _rival_pieces(run.program))[0].size or not can_be_sampled(run.program):
        return
    trials, has_gained = Trials(attempt, max(SHARE * run.work, LEAST_WORK)), True
    while has_gained and trials.work_left > 0 and (answer := run.incumbent.answer()):
        has_gained = trials.gains_from_any(_proposals(run, answer.point, *pieces)[:MOST_FAILURES])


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


def _proposals(run: Run, point: Point, terms: Array, columns: Array) -> list[Array]:
    """Steps 1 and 2."""
    inactive = np.flatnonzero(point.terms[terms] < point.columns[columns])
    chosen = run.random.permutation(inactive)[: most_samples(run.program) // len(JUMPS)]
    if not chosen.size:
        return []
    terms, values = terms[chosen], point.terms[terms[chosen]]
    steps = shortest_steps(point, terms).toarray()
    to_tie, to_top = (
        point.columns[columns[chosen]] - values,
        run.program.facts.upper[terms] - values,
    )
    jumps = steps * np.where(np.isfinite(to_top), to_top, OVERTAKING * to_tie)[:, None]
    # The jumps that look best are often short ones, from which the descent leads back.
    long_jumps = jumps[to_tie >= np.quantile(to_tie, LONG_JUMPS)]
    kinds = [np.vstack([each * some for each in JUMPS]) for some in (long_jumps, jumps)]
    kinds += [OVERTAKING * to_tie[:, None] * steps]
    in_turn = zip_longest(*(_best_for_each_set(run, point, each) for each in kinds))
    return [x for group in in_turn for x in group if x is not None]


def _best_for_each_set(run: Run, point: Point, steps: Array) -> list[Array]:
    program, rows = run.program, np.arange(run.program.row_count)
    points = np.clip(point.x + steps, program.box.lower, program.box.upper)
    samples = Samples(program, points)
    run.work += sampling_work(program, len(points))
    penalties = point.objective_spread / point.constraint_spreads[with_cones(program, rows)]
    merits = samples.objectives + samples.excess(rows) @ penalties
    best: dict[bytes, Array] = {}
    for each in np.argsort(merits):
        if steps[each].any() and np.isfinite(merits[each]):
            best.setdefault((steps[each] != 0).tobytes(), points[each])
    return [program.clipped(x) for x in best.values()]
