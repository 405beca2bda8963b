"""From a local answer to a bound on the global optimum, and perhaps a better answer.

1. Translate the program for SCIP, in the scales of the local answer.
2. Give SCIP that answer, and let it branch until the gap closes or its time is up.
3. If SCIP ends with a better point, or the local solve was cut short, search on from there.
4. If the time ran out on an open gap, try more starts: they find good points sooner than SCIP.
"""

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import islice

import cvxpy as cp
import numpy as np

from dccp_ext.certify.certificate import Certificate, gap_between, has_value
from dccp_ext.certify.proof import GAP, INTERRUPTED, OUT_OF_TIME, Proof, prove
from dccp_ext.certify.relaxed_parts import relaxed_parts
from dccp_ext.certify.translation import Translation
from dccp_ext.local.limits import Settings
from dccp_ext.local.run import Observer
from dccp_ext.program.point import Point
from dccp_ext.program.program import Program
from dccp_ext.search.finding import Finding
from dccp_ext.search.multistart import Job, best_start, search_from
from dccp_ext.search.rounds import planned
from dccp_ext.search.starts import Start

DEFAULT_SECONDS = 30.0
"""For all four steps when there is no time_limit, since a gap can take for ever to close."""
PROOF_SHARE, PROOF_SHARE_IF_UNFINISHED = 0.75, 0.5
"""Of the time that the local solve leaves, SCIP's part. The rest is for steps 3 and 4."""
MOST_FURTHER_STARTS = 20
POLISH_SECONDS_AFTER_CTRL_C = 0.5
STAY_NEAR = 1e4
"""Scales the polish's first penalties. Low ones could lead it away to a worse local optimum."""
MOST_NAMED = 3
REFUTED = "SCIP's arithmetic missed a point that is better than its bound"


@dataclass(frozen=True)
class Bounding:
    problem: cp.Problem
    program: Program
    settings: Settings
    has_time_limit: bool
    report: Callable[[float, float], None]
    """Sees the least objective and the bound as they move."""
    observer: Callable[[int], Observer | None]
    """Makes what sees the iterations of a start of steps 3 and 4."""
    report_start: Callable[[int, Finding], None]

    def run(self, starts: dict[int, Finding], first: Start) -> Certificate:
        """Adds the findings of steps 3 and 4 to ``starts``."""
        local, began = starts[best_start(starts)], time.time()
        seconds = self.settings.seconds_left() if self.has_time_limit else DEFAULT_SECONDS
        share = PROOF_SHARE_IF_UNFINISHED if local.status == cp.USER_LIMIT else PROOF_SHARE
        proof, relaxed = self._prove(local, began + share * seconds)
        was_interrupted = proof.reason == INTERRUPTED
        try:
            for start, deadline in self._further_starts(starts, first, proof, began + seconds):
                self._search(start, deadline, starts)
        except KeyboardInterrupt:
            was_interrupted = True
        if any(_refutes(each, proof.bound) for each in starts.values()):
            return Certificate(-math.inf, REFUTED, was_interrupted)
        reason = f"{proof.reason}; relaxed: {relaxed}" if relaxed else proof.reason
        return Certificate(proof.bound, reason, was_interrupted)

    def _prove(self, local: Finding, deadline: float) -> tuple[Proof, str]:
        def check_time() -> None:
            if time.time() > deadline:
                raise TimeoutError

        x = (
            self.program.clipped(np.zeros(self.program.variable_count))
            if local.x is None
            else local.x
        )
        known = local.objective if has_value(local) else math.inf
        try:
            with np.errstate(all="ignore"):
                translation = Translation(Point(self.program, x), check_time)
                parts = relaxed_parts(self.problem, translation.writer.relaxed, check_time)
                names = list(islice(parts, MOST_NAMED + 1))
            if len(names) > MOST_NAMED:
                names[-1] = "and more"
            return prove(translation, known, deadline, self.report), ", ".join(names)
        except TimeoutError:
            return Proof(-math.inf, f"{OUT_OF_TIME} before SCIP could start"), ""
        except KeyboardInterrupt:
            return Proof(-math.inf, INTERRUPTED), ""

    def _further_starts(
        self, starts: dict[int, Finding], first: Start, proof: Proof, end: float
    ) -> Iterator[tuple[Start, float]]:
        """Steps 3 and 4: each start with its deadline, in the light of the findings so far."""
        local, deadline = starts[best_start(starts)], self.settings.deadline
        is_settled = (
            local.status == cp.OPTIMAL and proof.objective >= local.objective - local.resolution
        )
        x = local.x if proof.x is None and local.status == cp.USER_LIMIT else proof.x
        if proof.reason == INTERRUPTED:
            deadline = min(deadline, time.time() + POLISH_SECONDS_AFTER_CTRL_C)
        if x is not None and not is_settled:
            yield replace(first, given=x, first_penalty=STAY_NEAR, multipliers=None), deadline
        count = max(starts) + 1 + (MOST_FURTHER_STARTS if proof.reason == OUT_OF_TIME else 0)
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
    """SCIP stays 1e-9 away from poles, for instance, and our search does not."""
    is_past = finding.objective < bound and gap_between(finding.objective, bound) > GAP
    return finding.status.startswith("unbounded") or (finding.is_feasible and is_past)
