"""One start from beginning to end: place it, descend, improve, restart if need be, and judge."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Protocol

import numpy as np

from dccp_ext.convex import repair
from dccp_ext.convex.policy import Policy
from dccp_ext.local.run import INTERRUPTED, STOPPED_BY_CALLBACK, Halt, Record, Run, Settings
from dccp_ext.methods.default import DefaultMethod
from dccp_ext.methods.papers.handover import follow
from dccp_ext.program.point import Point
from dccp_ext.program.program import Program
from dccp_ext.program.stand_ins import linked_point
from dccp_ext.search.attempt import Attempt
from dccp_ext.search.finding import Finding, finding_of
from dccp_ext.search.known_points import Arrival, Lookout
from dccp_ext.search.stages import MOVES, STAGES, stays
from dccp_ext.search.starts import Draw, Start, drawn, first_sizes, flat, restarts, tilt
from dccp_ext.termination.incumbent import Iterate, Verdict


class Method(Protocol):
    """A paper's method with its parameters."""

    def policy(self, run: Run, start: Point) -> Policy: ...


class Search:
    def __init__(
        self,
        program: Program,
        method: Method | None,
        settings: Settings,
        start: Start,
        observe: Callable[[Record], bool] | None = None,
    ) -> None:
        self._run = Run(program, settings, np.random.default_rng(start.seed), observe)
        self._paper, self._start = None if program.is_convex else method, start
        self._origin: Point | None = None

    def find(self) -> Finding:
        with np.errstate(all="ignore"):
            self._default = default = DefaultMethod(self._run)
            if self._start.switches_lead and default.newton.is_available:
                default.newton_leads = not default.newton_leads
            self._run.observe = self._lookout = Lookout(self._run, self._start.known)
            try:
                self._search()
            except Halt as halt:
                return self._halted(halt)
            except KeyboardInterrupt:
                return self._halted(Halt("user_limit", INTERRUPTED))
            return self._judged()

    def _search(self) -> None:
        run, incumbent = self._run, self._run.incumbent
        self._attempt(self._start, self._paper)
        may_restart = (self._paper is None or run.settings.polish) and not run.program.is_convex
        fresh = restarts(self._start) if may_restart else []
        while not incumbent.has_feasible_point():
            if incumbent.best is not None:
                repair.projected(self._default.stepper, incumbent.best.point)  # Halts on a proof.
            if not fresh:
                break
            run.restarts += 1
            self._attempt(fresh.pop(0), None)

    def _attempt(self, start: Start, paper: Method | None) -> None:
        run = self._run
        if (point := self._placed(start)) is None:
            return
        self._origin, origin = point, Iterate(point, start.multipliers)
        run.consider(Iterate(point))
        attempt = Attempt(run, self._default, start, origin)
        if paper is None:
            with suppress(Arrival):
                if not stays(attempt):
                    self._default.descend(origin, start.first_penalty)
        else:
            follow(paper.policy(run, point), self._default, point)
        if run.settings.polish and not run.program.is_convex:
            self._improve(attempt)

    def _improve(self, attempt: Attempt) -> None:
        for stage in STAGES:
            with suppress(Arrival):
                stage(attempt)
        if self._paper is None and attempt.start.multipliers is None:
            for move in MOVES:
                if not self._lookout.has_arrived():
                    move(attempt)

    def _placed(self, start: Start) -> Point | None:
        """The start's point, moved inside every domain."""
        run, stepper = self._run, self._default.stepper
        x = drawn(run.program, start, run.random)
        if start.draw is Draw.CENTRAL and self._default.newton_leads:
            x = flat(run.program, start, x)
        program = run.program = run.program.for_start(
            tilt(run.program, start, x, run.random), first_sizes(run.program, start)
        )
        point = linked_point(program, x)
        run.consider(Iterate(point))
        if program.is_convex:
            return point
        if start.draw is Draw.VERTEX:
            point = repair.extreme_point(stepper, point)
        is_drawn, newton_leads = np.isnan(start.given).any(), self._default.newton_leads
        if is_drawn and program.has_matrix_products:
            point = repair.deep_inside(stepper, point)
        if start.draw is Draw.INSIDE or (is_drawn if newton_leads else program.denominators):
            point = repair.projected(stepper, point)
        return repair.inside_domain(stepper, point)

    def _halted(self, halt: Halt) -> Finding:
        """A limit that only cut short the look for a better critical point spoils nothing."""
        run = self._run
        was_stopped = halt.reason in (INTERRUPTED, STOPPED_BY_CALLBACK)
        has_answer = run.incumbent.answer(not run.settings.polish) is not None
        if halt.status == "user_limit" and not was_stopped and has_answer:
            return self._judged()
        finding = finding_of(run, Verdict(halt.status, halt.reason, run.incumbent.best))
        is_proved = halt.status == "infeasible"
        return replace(finding, multipliers=halt.certificate) if is_proved else finding

    def _judged(self) -> Finding:
        """A paper's own method may end wherever it ends; a polished one must beat its iterates."""
        run, failure = self._run, self._default.failure
        verdict = run.incumbent.verdict(not run.settings.polish, self._origin)
        if failure is not None and verdict.status in ("user_limit", "infeasible_inaccurate"):
            status = "user_limit" if run.history else "solver_error"
            verdict = Verdict(status, str(failure), verdict.iterate)
        return finding_of(run, verdict)
