"""Flips and swaps of the discrete choices."""

import numpy as np

from dccp_ext.program.point import Point
from dccp_ext.program.samples import (
    can_be_sampled,
)
from dccp_ext.search.attempt import Attempt
from dccp_ext.search.heuristics.choices import choices_at
from dccp_ext.search.heuristics.tabu import neighbours, walk
from dccp_ext.search.heuristics.trials import Trials

SHARE, THOROUGH_SHARE = 0.05, 1.0
"""Of the work so far, for a lone start and for one of many."""
HARD_WORK = 3e8
"""The least, with integers or with no feasible point, where steps cost far more than flips."""
MOST_FAILURES = 4


def flip_choices(attempt: Attempt) -> None:
    """No step crosses the gap between two values of a discrete choice.

    1. Walk through flips and swaps by tabu search, and descend from the best feasible point.
    2. If other variables would have to follow a change, descend from the best single changes.
    """
    run, program = attempt.run, attempt.run.program
    if run.incumbent.best is None or not can_be_sampled(program):
        return
    if (choices := choices_at(point := run.incumbent.best.point)) is None:
        return
    work = (THOROUGH_SHARE if attempt.start.is_one_of_many else SHARE) * run.work
    if program.integers.size or not run.incumbent.has_feasible_point():
        work = max(work, HARD_WORK)
    trials, has_followers = Trials(attempt, work), choices.variables.size < point.x.size
    rows = np.flatnonzero(~np.isin(program.only_variable[program.rows], choices.variables))
    if (record := walk(run, choices, point, rows, work / (1 + has_followers))) is not None:
        trials.gains_from(Point(program, record), is_near_the_end=not has_followers)
    has_gained = has_followers
    while has_gained and trials.work_left > 0:
        points, _, samples = neighbours(run, choices, run.incumbent.best.point.x)
        has_gained = trials.gains_from_any(points[np.argsort(samples.objectives)[:MOST_FAILURES]])
