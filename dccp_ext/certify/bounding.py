"""From a local answer to a bound on the global optimum, and perhaps a better answer.

1. Translate the program for SCIP, in a stable form and in the scales of the local answer.
2. Bound the points that are beyond SCIP's range, by intervals.
3. Give SCIP the answer, and let it branch until the gap closes or its time is up.
4. If either met a better point, or the local solve was cut short, search on from there.
5. If the time ran out on an open gap, try more starts: they find good points sooner than SCIP.
"""

import math
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import cvxpy as cp
import numpy as np

from dccp_ext.arrays import Array, dense
from dccp_ext.certify.certificate import Certificate, gap_between, has_value
from dccp_ext.certify.extremes import bound_extremes
from dccp_ext.certify.naming import parts_with_node, relaxed_parts
from dccp_ext.certify.proof import Ending, Proof, prove
from dccp_ext.certify.settings import CERTIFY
from dccp_ext.certify.stable_forms import in_stable_form
from dccp_ext.certify.translation import BeyondRange, Translation
from dccp_ext.certify.trusted_range import TrustedRange
from dccp_ext.local.limits import Settings
from dccp_ext.local.run import Observer
from dccp_ext.program.point import Point
from dccp_ext.program.program import Program
from dccp_ext.search.finding import Finding
from dccp_ext.search.multistart import Job, best_start, search_from
from dccp_ext.search.rounds import planned
from dccp_ext.search.starts import Start

REFUTED = "SCIP's arithmetic missed a point that is better than its bound"


@dataclass(frozen=True)
class Bounding:
    problem: cp.Problem
    program: Program
    values: Callable[[Array], Mapping[cp.Variable, Any]]
    """Reads the user's variables from a point."""
    settings: Settings
    has_time_limit: bool
    report: Callable[[float, float], None]
    """Sees the least objective and the bound as they move."""
    observer: Callable[[int], Observer | None]
    """Makes what sees the iterations of a start of steps 4 and 5."""
    report_start: Callable[[int, Finding], None]

    def run(self, starts: dict[int, Finding], first: Start) -> Certificate:
        """Adds the findings of steps 4 and 5 to ``starts``."""
        local, began = starts[best_start(starts)], time.time()
        seconds = self.settings.seconds_left() if self.has_time_limit else CERTIFY.default_seconds
        is_unfinished = local.status == cp.USER_LIMIT
        share = CERTIFY.proof_share_if_unfinished if is_unfinished else CERTIFY.proof_share
        try:
            with np.errstate(all="ignore"):
                proof = self._prove(local, began + share * seconds)
        except TimeoutError:
            proof = Proof(-math.inf, Ending.OUT_OF_TIME, " before SCIP could start")
        except KeyboardInterrupt:
            proof = Proof(-math.inf, Ending.INTERRUPTED)
        was_interrupted = proof.ending is Ending.INTERRUPTED
        try:
            for start, deadline in self._further_starts(starts, first, proof, began + seconds):
                self._search(start, deadline, starts)
        except KeyboardInterrupt:
            was_interrupted = True
        if any(_refutes(each, proof.bound) for each in starts.values()):
            return Certificate(-math.inf, REFUTED, was_interrupted)
        return Certificate(proof.bound, proof.ending.value + proof.detail, was_interrupted)

    def _prove(self, local: Finding, deadline: float) -> Proof:
        """Steps 1 to 3."""

        def check_time() -> None:
            if time.time() > deadline:
                raise TimeoutError

        program = in_stable_form(self.program, check_time)
        x = program.clipped(np.zeros(program.variable_count)) if local.x is None else local.x
        point, known = Point(program, x), local.objective if has_value(local) else math.inf
        try:
            translation = Translation(point, check_time)
        except BeyondRange as fault:
            return Proof(-math.inf, Ending.BEYOND_RANGE, f": {self._name(point, fault.column)}")
        relaxed = relaxed_parts(self.problem, translation.writer.relaxed, check_time)
        trusted, seconds = (
            TrustedRange(translation),
            CERTIFY.interval_share * (deadline - time.time()),
        )
        extremes = bound_extremes(trusted, known, time.time() + seconds)

        def report(objective: float, bound: float) -> None:
            self.report(objective, min(bound, extremes.bound))

        proof = prove(translation, known, deadline, report, trusted.holds(point))
        if extremes.bound < proof.bound < known and proof.ending is Ending.FINISHED:
            # With a lower value to beat, propagation cuts off far more.
            again = bound_extremes(
                trusted, proof.bound, min(time.time() + seconds, self.settings.deadline)
            )
            extremes = replace(extremes, bound=max(extremes.bound, again.bound))
        detail = proof.detail + (f"; relaxed: {relaxed}" if relaxed else "")
        if extremes.column and (
            extremes.bound < proof.bound or proof.ending is Ending.BEYOND_RANGE
        ):
            name = self._name(point, extremes.column)
            detail += (
                f"; beyond SCIP's range in part of the box, and bounded there by intervals: {name}"
            )
        if extremes.x is not None and extremes.objective < proof.objective:
            proof = replace(proof, x=extremes.x, objective=extremes.objective)
        return replace(proof, bound=min(proof.bound, extremes.bound), detail=detail)

    def _name(self, point: Point, column: int) -> str:
        """The user's words for a variable or a node."""
        for batch in point.program.batches:
            if batch.columns.start <= column < batch.columns.stop:
                value, values = float(point.columns[column]), self.values(point.x)
                return parts_with_node(self.problem, batch.kernel, value, values) or "a product"
        marked = self.values(np.eye(1, point.x.size, column - 1)[0]).items()
        return next((each.name() for each, value in marked if dense(value).any()), "a long sum")

    def _further_starts(
        self, starts: dict[int, Finding], first: Start, proof: Proof, end: float
    ) -> Iterator[tuple[Start, float]]:
        """Steps 4 and 5: each start with its deadline, in the light of the findings so far."""
        local, deadline = starts[best_start(starts)], self.settings.deadline
        is_settled = (
            local.status == cp.OPTIMAL and proof.objective >= local.objective - local.resolution
        )
        x = local.x if proof.x is None and local.status == cp.USER_LIMIT else proof.x
        if proof.ending is Ending.INTERRUPTED:
            deadline = min(deadline, time.time() + CERTIFY.polish_seconds_after_ctrl_c)
        if x is not None and not is_settled:
            yield (
                replace(first, given=x, first_penalty=CERTIFY.stay_near, multipliers=None),
                deadline,
            )
        count = (
            max(starts)
            + 1
            + (CERTIFY.most_further_starts if proof.ending is Ending.OUT_OF_TIME else 0)
        )
        for number in range(max(starts) + 1, count):
            best = starts[best_start(starts)]
            is_closed = has_value(best) and best.objective <= proof.bound + best.resolution
            was_stopped = starts[number - 1].termination.is_by_user
            if is_closed or was_stopped or time.time() >= end:
                return
            numbers, earlier = range(number, number + 1), [best, *starts.values()]
            yield next(planned(self.program, first, numbers, count, earlier, True)), end

    def _search(self, start: Start, deadline: float, starts: dict[int, Finding]) -> None:
        settings = replace(self.settings, polish=True, accelerate=True, deadline=deadline)
        job, number = Job(self.program, None, settings, 1), max(starts) + 1
        _, starts[number] = search_from(job, number, start, self.observer(number))
        self.report_start(number, starts[number])


def _refutes(finding: Finding, bound: float) -> bool:
    """A last guard: SCIP's tolerances can lose a point even within its range."""
    is_past = finding.objective < bound and gap_between(finding.objective, bound) > CERTIFY.gap
    return finding.status.startswith("unbounded") or (finding.is_feasible and is_past)
