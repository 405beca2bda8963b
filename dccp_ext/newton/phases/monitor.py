"""What a local solve learns from the Newton steps: a record of each, and their best points."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from dccp_ext.arrays import Array
from dccp_ext.local.run import Run
from dccp_ext.newton.loop.adapter import Adapter
from dccp_ext.newton.loop.main import Phase
from dccp_ext.newton.loop.problem import BarrierProblem, State
from dccp_ext.program.point import Point
from dccp_ext.termination.criticality import size_of
from dccp_ext.termination.incumbent import Iterate


class Monitor:
    """A point of the program with its tangents costs as much as a step, and a termination test
    twice that. So it keeps plain states, and makes iterates only of the last and the best."""

    def __init__(self, run: Run, start: Iterate) -> None:
        self.run, point = run, start.point
        self.x, self.objective, self.violation = point.x, point.objective, point.violation
        self.spread = self.size = 1.0
        """The objective's spread as last measured, and what the duality gap is set against."""
        self.untested: Callable[[], object] | None = None
        """The termination test, if the present state might pass it and has not had it."""
        self._current: Iterate | None = start
        self._last: tuple[State, bool] | None = None
        self._best: tuple[tuple[bool, float], tuple[State, bool]] | None = None

    @cached_property
    def adapter(self) -> Adapter:
        return Adapter(self.run.program)

    def resize(self, spread: float) -> None:
        program, self.spread = self.run.program, spread
        self.size = (
            1.0 if program.is_constant[program.objective] else size_of(self.objective, spread)
        )

    @property
    def current(self) -> Iterate:
        if self._current is None:
            assert self._last is not None
            self._current = self._iterate_at(self.x, *self._last)
        return self._current

    def _iterate_at(self, x: Array, state: State, has_multipliers: bool) -> Iterate:
        point = Point(self.run.program, x)
        multipliers = self.adapter.multipliers(state) if has_multipliers else None
        return Iterate(point, None if multipliers is None else multipliers[: point.terms.size])

    def note(self, state: State, has_multipliers: bool = True) -> None:
        self._last, self._current, self.untested = (state, has_multipliers), None, None
        self.x, self.objective, self.violation = self.adapter.standing(state)
        self.resize(self.spread)
        is_infeasible = self.violation > self.run.settings.feas_tol
        rank = is_infeasible, self.violation if is_infeasible else self.objective
        if self._best is None or rank <= self._best[0]:
            self._best = rank, self._last

    def accept(self, iterate: Iterate) -> bool:
        """Makes it the current one, and says whether it is critical."""
        self._current = iterate
        self.run.consider(iterate)
        return self.run.is_critical(iterate)

    def test(self, problem: BarrierProblem, is_definite: bool, enough: float) -> bool:
        """The termination test of the present state: whether it is critical."""
        point, self.untested = Point(self.run.program, self.x), None
        self.resize(point.objective_spread)
        found = self.adapter.certificate(point, problem.state, problem.scales, enough)
        return self.accept(Iterate(point, found.multipliers, found.stationarity, None, is_definite))

    def record(self, phase: Phase, name: str, residual: float) -> None:
        run, problem = self.run, phase.problem
        run.work, problem.work = run.work + problem.work, 0.0
        run.report(
            *(name, self.x, self.objective, self.violation, residual),
            barrier=problem.mu,
            regularisation=phase.regularisation.primal,
            step_length=phase.search.length,
        )

    def close(self) -> None:
        """Hands the last point to the incumbent, and the best if it is clearly another."""
        if self._best is None:
            return
        if self.untested is not None:
            self.untested()
        elif self.current.stationarity == np.inf:
            self.run.consider(self.current)
        (is_infeasible, value), best = self._best
        is_tied = value >= self.objective - self.run.settings.tol * self.size and not is_infeasible
        if best is not self._last and not (is_tied and self.run.is_critical(self.current)):
            self.run.consider(self._iterate_at(self.adapter.x(best[0].unknowns), *best))
