"""One run of SCIP's branch and bound on a translated program."""

import math
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import pyscipopt

from dccp_ext.arrays import Array
from dccp_ext.certify.chatter import without_chatter
from dccp_ext.certify.translation import Translation
from dccp_ext.iteration.run import INTERRUPTED

GAP = 5e-5
"""Half the customary 1e-4, since the polish of SCIP's point gives a little of its value back."""
LOOSE_TOLERANCE = 1e-3
"""Our feasible point must be SCIP's to this tolerance, or its arithmetic has lost the model."""
REPORT_SECONDS = 0.01
"""The least time between two reports of the bound."""
PARAMETERS = {
    # Our own search has done this heuristic's work, which can take seconds.
    "heuristics/multistart/freq": -1,
    # Narrower variables give tighter envelopes, so narrow them down the tree too.
    "propagating/obbt/freq": 5,
    "timing/statistictiming": False,
}
WITHOUT_INTEGERS = {"separating/aggregation/freq": -1}
"""These cuts come from rounding."""
OUT_OF_TIME = "the time ran out"
REASONS = {
    "optimal": "SCIP finished its search",
    "gaplimit": "SCIP finished its search",
    "infeasible": "SCIP finished its search",
    "timelimit": OUT_OF_TIME,
    "userinterrupt": INTERRUPTED,
}
"""By SCIP's status. After any other, such as ``unbounded``, its bound means nothing."""


@dataclass(frozen=True)
class Proof:
    bound: float
    reason: str
    x: Array | None = None
    """SCIP's best point, which meets only its own tolerances and what was translated."""
    objective: float = math.inf


def prove(
    translation: Translation, known: float, deadline: float, report: Callable[[float, float], None]
) -> Proof:
    """``known`` is the objective at the translation's point, or infinite if that is infeasible."""
    scip, scale = translation.writer.scip, translation.objective_scale
    if math.isfinite(known) and not _hand_over(translation, known):
        return Proof(-math.inf, "the model's numbers are beyond the range of SCIP's arithmetic")
    scip.setParams(PARAMETERS | _limits(scale, deadline - time.time()))
    if not scip.getNIntVars() + scip.getNBinVars():
        scip.setParams(WITHOUT_INTEGERS)
    tracker = _Tracker(translation, known, report)
    scip.includeEventhdlr(tracker, "bracket", "follows the gap")
    try:
        with without_chatter():
            scip.optimizeNogil()
        status = scip.getStatus()
    except Exception as error:  # PySCIPOpt has no narrower class for numerical trouble.
        return Proof(tracker.bound, f"SCIP gave up ({error})")
    bound = (
        min(_unscaled(scip, scip.getDualbound(), scale), known) if status in REASONS else -math.inf
    )
    reason = REASONS.get(status, "SCIP found no finite bound")
    if not scip.getNSols():
        return Proof(bound, reason)
    best = scip.getBestSol()
    return Proof(bound, reason, translation.x_of(best), scip.getSolObjVal(best) * scale)


def _hand_over(translation: Translation, known: float) -> bool:
    """Gives SCIP our point, and returns whether it sees the model as we do there."""
    scip, start = translation.writer.scip, translation.writer.start
    # The limit prunes even if the point just misses SCIP's tolerances.
    scip.setObjlimit(known / translation.objective_scale)
    if any(math.isnan(value) for _, value in start):
        return True
    solution = scip.createOrigSol()
    for variable, value in start:
        solution[variable] = value
    scip.setParam("numerics/feastol", LOOSE_TOLERANCE)
    agrees = scip.checkSol(solution, printreason=False, original=True)
    scip.resetParam("numerics/feastol")
    scip.addSol(solution)
    return bool(agrees)


def _limits(scale: float, seconds: float) -> dict[str, Any]:
    parameters = {
        "limits/gap": GAP,
        "limits/absgap": GAP / max(scale, 1.0),
        # SCIP takes over the process's Ctrl-C while it runs, which only one thread may do.
        "misc/catchctrlc": threading.current_thread() is threading.main_thread(),
    }
    return parameters | ({"limits/time": max(seconds, 0.0)} if math.isfinite(seconds) else {})


def _unscaled(scip: Any, value: float, scale: float) -> float:
    return math.copysign(math.inf, value) if scip.isInfinity(abs(value)) else value * scale


class _Tracker(pyscipopt.Eventhdlr):
    def __init__(
        self, translation: Translation, known: float, report: Callable[[float, float], None]
    ) -> None:
        self._scale, self._report = translation.objective_scale, report
        self._known, self._is_exact = known, not translation.writer.relaxed
        self.bound, self._next_report = -math.inf, 0.0

    def eventinit(self) -> None:
        self.model.catchEvent(pyscipopt.SCIP_EVENTTYPE.GAPUPDATED, self)

    def eventexec(self, event: Any) -> None:
        scip, now = self.model, time.time()
        if now < self._next_report:
            return
        self._next_report = now + REPORT_SECONDS
        value = self._known
        if self._is_exact:  # A point of a relaxed model need not be feasible.
            value = _unscaled(scip, scip.getPrimalbound(), self._scale)
        self.bound = min(_unscaled(scip, scip.getDualbound(), self._scale), value)
        self._report(value, self.bound)
