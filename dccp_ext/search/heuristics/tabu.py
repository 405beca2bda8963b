"""Tabu search over discrete changes, with the other variables held."""

from typing import Protocol

import numpy as np

from dccp_ext.arrays import Array
from dccp_ext.program.point import Point
from dccp_ext.program.samples import Samples, most_samples, sampling_work, with_cones
from dccp_ext.search.scheduler import Scheduler
from dccp_ext.search.settings import SEARCH
from dccp_ext.termination.feasibility import tolerances


class Changes(Protocol):
    @property
    def variables(self) -> Array:
        """One entry or row for each thing that can change."""

    def snapped(self, x: Array) -> Array:
        """Where the walk sets out from."""

    def changes(self, x: Array) -> tuple[Array, Array]:
        """For each change, some variables and their new values."""


def neighbours(scheduler: Scheduler, choices: Changes, x: Array) -> tuple[Array, Array, Samples]:
    """The points one change away, the variables that each changes, and their values."""
    variables, values = choices.changes(x)
    if len(values) > (most := most_samples(scheduler.program)):
        chosen = scheduler.random.choice(len(values), most, replace=False)
        variables, values = variables[chosen], values[chosen]
    points = np.tile(x, (len(values), 1))
    np.put_along_axis(points, variables, values, axis=1)
    scheduler.spend(SEARCH.tabu_step_work + sampling_work(scheduler.program, len(points)))
    return points, variables, Samples(scheduler.program, points)


def walk(
    scheduler: Scheduler,
    choices: Changes,
    point: Point,
    rows: Array,
    work: float,
    prices: Array | None = None,
) -> Array | None:
    """The best feasible point on the way, if it beats the given one.

    1. Evaluate every change at once, with penalties on ``rows``, which are those it may violate.
    2. Make the best change that is not tabu, even uphill, and raise the violated rows' penalties.
    3. Repeat until the work is spent or records cease.

    With ``prices`` on the terms, their weighted sum stands for the objective.
    """
    program, count, limit = (
        scheduler.program,
        len(choices.variables),
        scheduler.counters.work + work,
    )
    constraints = with_cones(program, rows)
    allowed = tolerances(point, scheduler.settings.feas_tol)[constraints]
    penalties = least = point.objective_spread / point.constraint_spreads[constraints] / count**0.5
    resolution = scheduler.incumbent.resolution(point)
    value = point.objective if prices is None else point.terms @ prices
    to_beat = value - resolution if scheduler.incumbent.is_feasible(point) else np.inf
    x, record, free_at = choices.snapped(point.x), None, np.zeros(point.x.size)
    step = last_record = 0
    while scheduler.counters.work < limit and step - last_record < SEARCH.tabu_patience * count:
        if scheduler.settings.seconds_left() <= 0:
            break
        step += 1
        points, variables, samples = neighbours(scheduler, choices, x)
        objectives, excess = samples.objectives, samples.excess(rows)
        if prices is not None:
            objectives = np.where(np.isfinite(objectives), samples.terms @ prices, np.inf)
        is_violated = excess > allowed
        feasible = np.where(is_violated.any(axis=1), np.inf, objectives)
        if feasible[chosen := feasible.argmin()] < to_beat:
            record, to_beat, last_record = points[chosen], feasible[chosen] - resolution, step
            if program.is_constant[program.objective]:
                break
        else:
            is_tabu = (free_at[variables] > step).any(axis=1)
            noise = resolution * scheduler.random.random(len(points))  # Breaks ties.
            chosen = np.where(is_tabu, np.inf, objectives + excess @ penalties + noise).argmin()
        x = points[chosen]
        tenure = SEARCH.least_tenure + scheduler.random.integers(
            1 + int(SEARCH.tenure_share * count), endpoint=True
        )
        free_at[variables[chosen]] = step + tenure
        penalties = np.where(
            is_violated[chosen],
            SEARCH.tabu_rise * penalties,
            np.maximum(SEARCH.tabu_decay * penalties, least),
        )
    return record
