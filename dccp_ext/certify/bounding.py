"""From a local answer to a bound on the global optimum, and perhaps a better answer.

1. Translate the program for SCIP, in the scales of the local answer.
2. Give SCIP that answer, and let it branch until the gap closes or its time is up.
3. If SCIP ends with a better point, run our own search from there.
"""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import islice

import cvxpy as cp
import numpy as np

from dccp_ext.arrays import Array
from dccp_ext.certify.certificate import Certificate, gap_between, has_value
from dccp_ext.certify.proof import GAP, OUT_OF_TIME, Proof, prove
from dccp_ext.certify.relaxed_parts import relaxed_parts
from dccp_ext.certify.translation import Translation
from dccp_ext.iteration.run import INTERRUPTED, Record, Settings
from dccp_ext.program.point import Point
from dccp_ext.program.program import Program
from dccp_ext.search.finding import Finding
from dccp_ext.search.search import Search
from dccp_ext.search.starts import Start

DEFAULT_SECONDS = 30.0
"""For SCIP when there is no time_limit, since a gap can take for ever to close."""
POLISH_SHARE = 0.1
"""Of the time that time_limit leaves, the part that is kept for step 3."""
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
    observe: Callable[[Record], bool] | None
    """Sees the iterations of step 3."""

    def run(self, local: Finding, first: Start) -> tuple[Certificate, Finding | None]:
        """Returns the certificate, and what step 3 found."""
        seconds = DEFAULT_SECONDS
        if self.has_time_limit:
            seconds = (1 - POLISH_SHARE) * self.settings.seconds_left()
        proof, relaxed = self._prove(local, time.time() + seconds)
        was_interrupted = proof.reason == INTERRUPTED
        reason = f"{proof.reason}; relaxed: {relaxed}" if relaxed else proof.reason
        is_settled = (
            local.status == cp.OPTIMAL and proof.objective >= local.objective - local.resolution
        )
        polished = None
        if proof.x is not None and not is_settled:
            polished = self._polish(proof.x, first, was_interrupted)
        if polished is not None and _refutes(polished, proof.bound):
            return Certificate(-math.inf, REFUTED, was_interrupted), polished
        return Certificate(proof.bound, reason, was_interrupted), polished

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

    def _polish(self, x: Array, first: Start, was_interrupted: bool) -> Finding:
        settings = replace(self.settings, polish=True, accelerate=True)
        if was_interrupted:
            deadline = min(settings.deadline, time.time() + POLISH_SECONDS_AFTER_CTRL_C)
            settings = replace(settings, deadline=deadline)
        start = replace(first, given=x, first_penalty=STAY_NEAR, multipliers=None)
        return Search(self.program, None, settings, start, self.observe).find()


def _refutes(finding: Finding, bound: float) -> bool:
    """SCIP stays 1e-9 away from poles, for instance, and our search does not."""
    is_past = finding.objective < bound and gap_between(finding.objective, bound) > GAP
    return finding.status.startswith("unbounded") or (finding.is_feasible and is_past)
