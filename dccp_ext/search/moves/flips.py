"""Tabu search over the discrete choices, with the other variables held."""

import numpy as np

from dccp_ext.arrays import Array
from dccp_ext.iteration.run import Run
from dccp_ext.program.point import Point
from dccp_ext.search.attempt import Attempt
from dccp_ext.search.moves.choices import Choices, choices_at
from dccp_ext.search.moves.samples import (
    Samples,
    can_be_sampled,
    most_samples,
    sampling_work,
    with_cones,
)
from dccp_ext.search.moves.trials import Trials
from dccp_ext.verdict.feasibility import tolerances

SHARE, THOROUGH_SHARE = 0.05, 1.0
"""Of the work so far, for a lone start and for one of many."""
HARD_WORK = 3e8
"""The least, with integers or with no feasible point, where steps cost far more than flips."""
STEP_WORK = 1e5
"""What a step of the walk costs, apart from its samples."""
PATIENCE = 10
"""Steps without a record, for each choice."""
LEAST_TENURE, TENURE_SHARE = 2, 0.15
"""A changed variable is held for a random number of steps, up to this share of the choices more."""
RISE, DECAY = 1.3, 0.97
"""Factors on the penalty of a row that a step violates, and of one that it does not."""
MOST_FAILURES = 4


def flip_choices(attempt: Attempt) -> None:
    """No step crosses the gap between two values of a discrete choice.

    1. Evaluate every flip and swap at once, with penalties on the rows.
    2. Make the best change that is not tabu, even uphill, and raise the violated rows' penalties.
    3. Repeat until the work is spent or records cease. Descend from the best feasible point.
    4. If other variables would have to follow a change, descend from the best single changes.
    """
    run, program = attempt.run, attempt.run.program
    if run.standings.best is None or not can_be_sampled(program):
        return
    if (choices := choices_at(point := run.standings.best.point)) is None:
        return
    work = (THOROUGH_SHARE if attempt.start.is_one_of_many else SHARE) * run.work
    if program.integers.size or not run.standings.has_feasible_point():
        work = max(work, HARD_WORK)
    trials, has_followers = Trials(attempt, work), choices.variables.size < point.x.size
    if (record := _walk(run, choices, point, work / (1 + has_followers))) is not None:
        trials.gains_from(Point(program, record))
    has_gained = has_followers
    while has_gained and trials.work_left > 0:
        points, _, samples = _neighbours(run, choices, run.standings.best.point.x)
        has_gained = any(
            trials.work_left > 0 and trials.gains_from(Point(program, points[each]))
            for each in np.argsort(samples.objectives)[:MOST_FAILURES]
        )


def _neighbours(run: Run, choices: Choices, x: Array) -> tuple[Array, Array, Samples]:
    """The points one change away, the two variables that each changes, and their values."""
    variables, values = choices.changes(x)
    if len(values) > (most := most_samples(run.program)):
        chosen = run.random.choice(len(values), most, replace=False)
        variables, values = variables[chosen], values[chosen]
    points = np.tile(x, (len(values), 1))
    np.put_along_axis(points, variables, values, axis=1)
    run.work += STEP_WORK + sampling_work(run.program, len(points))
    return points, variables, Samples(run.program, points)


def _walk(run: Run, choices: Choices, point: Point, work: float) -> Array | None:
    """Steps 1 to 3: the best feasible point on the way, if it beats the given one."""
    program, count, limit = run.program, choices.variables.size, run.work + work
    rows = np.flatnonzero(~np.isin(program.only_variable[program.rows], choices.variables))
    conditions = with_cones(program, rows)
    allowed = tolerances(point, run.settings.feas_tol)[conditions]
    penalties = least = point.objective_spread / point.condition_spreads[conditions] / count**0.5
    resolution = run.standings.resolution(point)
    to_beat = point.objective - resolution if run.standings.is_feasible(point) else np.inf
    x, record, free_at = choices.snapped(point.x), None, np.zeros(point.x.size)
    step = last_record = 0
    while run.work < limit and step - last_record < PATIENCE * count:
        if run.settings.seconds_left() <= 0:
            break
        step += 1
        points, variables, samples = _neighbours(run, choices, x)
        objectives, excess = samples.objectives, samples.excess(rows)
        is_violated = excess > allowed
        feasible = np.where(is_violated.any(axis=1), np.inf, objectives)
        if feasible[chosen := feasible.argmin()] < to_beat:
            record, to_beat, last_record = points[chosen], feasible[chosen] - resolution, step
            if program.is_constant[program.objective]:
                break
        else:
            is_tabu = (free_at[variables] > step).any(axis=1)
            noise = resolution * run.random.random(len(points))  # Breaks ties.
            chosen = np.where(is_tabu, np.inf, objectives + excess @ penalties + noise).argmin()
        x = points[chosen]
        tenure = LEAST_TENURE + run.random.integers(1 + int(TENURE_SHARE * count), endpoint=True)
        free_at[variables[chosen]] = step + tenure
        penalties = np.where(
            is_violated[chosen], RISE * penalties, np.maximum(DECAY * penalties, least)
        )
    return record
