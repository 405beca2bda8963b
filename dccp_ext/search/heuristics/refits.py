"""Looks for a better fit where the one at hand gives cause for doubt."""

import math
from collections.abc import Iterator
from enum import Enum, auto
from itertools import cycle

import numpy as np
from scipy.spatial import KDTree

from dccp_ext.arrays import Array
from dccp_ext.methods.default import LeastSquares
from dccp_ext.methods.fits.linearisation import Linearisation
from dccp_ext.methods.fits.settings import FIT
from dccp_ext.methods.fits.squares import SumOfSquares
from dccp_ext.methods.fits.steps import LevenbergMarquardt
from dccp_ext.program.point import Point
from dccp_ext.program.samples import can_be_sampled
from dccp_ext.search.guesses import Guesser
from dccp_ext.search.scheduler import Scheduler
from dccp_ext.search.settings import Allowance
from dccp_ext.termination.incumbent import Iterate
from dccp_ext.termination.reasons import Termination


class Doubt(Enum):
    NONE = auto()
    SOME = auto()
    """The data determine the answer, but it came from a guess, or may leave more than noise."""
    MUCH = auto()
    """There is no answer, or some of its variables could move without changing the fit."""


def refit(scheduler: Scheduler) -> None:
    """A fit can end on a plateau, with two of its parts merged, or on the wrong peak.

    1. Stop if there is no doubt of the answer.
    2. Take a few steps of variable projection: first from the start, and then from guesses.
    3. If they gain, finish that solve and go back to step 1.
    4. Stop if several in a row gain nothing, or more come back to a well-determined answer than
       there are nonlinear variables.
    """
    fit, origin = SumOfSquares.of(scheduler.program), scheduler.origin
    if fit is None or origin is None or scheduler.start.multipliers is not None:
        return
    doubt, failures, returns = _doubt(scheduler, fit), 0, 0
    is_slight = doubt is Doubt.SOME and scheduler.start.is_chosen
    scheduler.allow(Allowance(FIT.work_share, FIT.slight_work if is_slight else FIT.least_work))
    starts = _starts(scheduler, fit, origin.point)
    while doubt is not Doubt.NONE and failures < FIT.most_failures and scheduler.work_left > 0:
        incumbent, trial = scheduler.incumbent, Iterate(Point(fit.program, next(starts)))
        end = scheduler.explore(trial, LevenbergMarquardt(fit, True, FIT.trial_steps)).iterate.point
        best = incumbent.best.point if incumbent.best and incumbent.has_feasible_point() else None
        if best is None or incumbent.is_better(end, best):
            if end.is_inside and _gains_from(scheduler, fit, end):
                doubt, failures, returns = _doubt(scheduler, fit), 0, 0
                continue
        elif doubt is Doubt.SOME and not incumbent.is_better(best, end):
            returns += 1
            if returns > (~fit.is_linear).sum():
                return
        failures += 1


def _starts(scheduler: Scheduler, fit: SumOfSquares, origin: Point) -> Iterator[Array]:
    """After the start itself, guesses at some or all of the best point's entries."""
    start = scheduler.start
    if start.is_chosen and fit.is_linear.any():
        yield origin.x
    guesser = Guesser(fit, start.sample_box, start.given, scheduler.random)
    nonlinear = np.flatnonzero(~fit.is_linear)
    for share in cycle(FIT.redrawn_shares):
        first = (scheduler.incumbent.best or Iterate(origin)).point.x.copy()
        first[scheduler.random.permutation(nonlinear)[: math.ceil(share * nonlinear.size)]] = np.nan
        scheduler.spend(guesser.work)
        yield guesser.guess(first)


def _gains_from(scheduler: Scheduler, fit: SumOfSquares, point: Point) -> bool:
    """Steps that only creep towards infinity do not displace a critical point."""
    if not scheduler.incumbent.is_feasible(point):
        return scheduler.gains_from(point)
    outcome = scheduler.explore(Iterate(point), LeastSquares(fit))
    if outcome.termination is Termination.CRITICAL or scheduler.incumbent.answer() is None:
        scheduler.keep(outcome)
    return outcome.termination is Termination.CRITICAL


def _doubt(scheduler: Scheduler, fit: SumOfSquares) -> Doubt:
    if (answer := scheduler.incumbent.answer()) is None:
        return Doubt.MUCH
    model = Linearisation(fit, answer.point)
    if model.sum <= FIT.exact * model.range:
        return Doubt.NONE
    if not model.has_full_rank:
        return Doubt.MUCH
    if not can_be_sampled(fit.program):
        return Doubt.NONE
    has_few_data = model.residuals.size <= FIT.few_data * answer.point.x.size
    is_trusted = scheduler.start.is_chosen and not (has_few_data or _has_pattern(model))
    return Doubt.NONE if is_trusted else Doubt.SOME


def _has_pattern(model: Linearisation) -> bool:
    """Durbin and Watson's test for data in any order: neighbours have like rows of the Jacobian."""
    every = slice(None, None, model.residuals.size // FIT.most_compared + 1)
    rows, residuals = (model.jacobian / model.scaling)[every], model.residuals[every]
    pairs = KDTree(rows).query(rows, 2)[1]
    neighbours = np.where(pairs[:, 0] == np.arange(len(rows)), pairs[:, 1], pairs[:, 0])
    return bool(residuals @ residuals[neighbours] > FIT.pattern * residuals @ residuals)
