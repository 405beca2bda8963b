"""Descents from the points that a move proposes, on a budget of work."""

import copy
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace

from dccp_ext.arrays import Array
from dccp_ext.convex import repair
from dccp_ext.local.run import STOPPED_BY_CALLBACK, Halt
from dccp_ext.newton.method import WARM
from dccp_ext.program.point import Point
from dccp_ext.search.attempt import HIGH_PENALTY, Attempt
from dccp_ext.search.known_points import Arrival
from dccp_ext.termination.incumbent import Iterate

MOST_STEPS = 150
"""A descent that takes more has met trouble, and is given up."""


class Trials:
    def __init__(self, attempt: Attempt, work: float) -> None:
        """A trial that has begun is finished, so the last one may overdraw ``work``."""
        self._run, self._method = attempt.run, attempt.method
        self._limit = self._run.work + work

    @property
    def work_left(self) -> float:
        return self._limit - self._run.work

    def gains_from(self, point: Point, is_near_the_end: bool = False) -> bool:
        """Descend from a point. Unless that improves the verdict, forget that it happened."""
        run, failure = self._run, self._method.failure
        incumbent, settings, before = run.incumbent, run.settings, copy.copy(run.incumbent)
        max_iter = min(settings.max_iter, len(run.history) + MOST_STEPS)
        run.settings = replace(settings, max_iter=max_iter)
        try:
            with suppress(Arrival):
                self._descend(point, is_near_the_end or self._method.newton_leads)
        except Halt as halt:
            if halt.status.startswith("unbounded") or halt.reason == STOPPED_BY_CALLBACK:
                raise
            if len(run.history) >= settings.max_iter or settings.seconds_left() <= 0:
                self._limit = run.work
        finally:
            run.settings = settings
        old, new = before.answer(), incumbent.answer()
        if new is not None and (old is None or incumbent.is_better(new.point, old.point)):
            return True
        if before.has_feasible_point():
            vars(incumbent).update(vars(before))
            self._method.failure = failure
        return False

    def gains_from_any(self, proposals: Iterable[Array]) -> bool:
        """Try them in turn, until one gains or the work is spent."""
        program = self._run.program
        return any(self.work_left > 0 and self.gains_from(Point(program, x)) for x in proposals)

    def _descend(self, proposed: Point, by_newton: bool) -> None:
        """Under a low barrier or high penalties, lest the steps lead back to the old point."""
        run, method = self._run, self._method
        if (point := repair.inside_domain(method.stepper, proposed)) is None:
            return
        if not (by_newton and run.is_critical(method.by_newton(Iterate(point), WARM))):
            method.by_convex_steps(Iterate(point), HIGH_PENALTY)
