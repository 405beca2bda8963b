"""Flips and swaps of the discrete choices."""

from dataclasses import replace

import numpy as np

from dccp_ext.program.point import Point
from dccp_ext.program.samples import can_be_sampled
from dccp_ext.search.heuristics.choices import choices_at
from dccp_ext.search.heuristics.tabu import neighbours, walk
from dccp_ext.search.scheduler import Scheduler
from dccp_ext.search.settings import SEARCH


def flip_choices(scheduler: Scheduler) -> None:
    """No step crosses the gap between two values of a discrete choice.

    1. Walk through flips and swaps by tabu search, and solve from the best feasible point.
    2. If other variables would have to follow a change, solve from the best single changes.
    """
    program = scheduler.program
    if scheduler.incumbent.best is None or not can_be_sampled(program):
        return
    if (choices := choices_at(point := scheduler.incumbent.best.point)) is None:
        return
    allowance = SEARCH.thorough_flips if scheduler.start.is_one_of_many else SEARCH.flips
    if not scheduler.incumbent.has_feasible_point():
        allowance = replace(allowance, least=SEARCH.hard_flips)
    work, has_followers = scheduler.allow(allowance), choices.variables.size < point.x.size
    rows = np.flatnonzero(~np.isin(program.only_variable[program.rows], choices.variables))
    if (record := walk(scheduler, choices, point, rows, work / (1 + has_followers))) is not None:
        scheduler.gains_from(Point(program, record), is_near_the_end=not has_followers)
    has_gained = has_followers
    while has_gained and scheduler.work_left > 0 and (best := scheduler.incumbent.best):
        points, _, samples = neighbours(scheduler, choices, best.point.x)
        has_gained = scheduler.gains_from_any(
            points[np.argsort(samples.objectives)[: SEARCH.most_failures]]
        )
