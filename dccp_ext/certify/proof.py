"""One run of SCIP's branch and bound on a translated program."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import pyscipopt

from dccp_ext.arrays import Array
from dccp_ext.certify.chatter import without_chatter
from dccp_ext.certify.threads import in_background
from dccp_ext.certify.translation import Translation
from dccp_ext.termination.reasons import Termination

GAP = 5e-5
"""Half the customary 1e-4, since the polish of SCIP's point gives a little of its value back."""
LOOSE_TOLERANCE = 1e-3
"""Our feasible point must be SCIP's to this tolerance, or its arithmetic has lost the model."""
REPORT_SECONDS = 0.01
"""How often the bound is looked at."""
GRACE_SECONDS = 0.3
"""How long SCIP is waited for once it should have stopped. While it sets up a large model it
can be deaf for a minute, so it runs in a thread, which is then left to end by itself."""
PARAMETERS = {
    # Our own search has done this heuristic's work, which can take seconds.
    "heuristics/multistart/freq": -1,
    # Narrower variables give tighter envelopes, so narrow them down the tree too.
    "propagating/obbt/freq": 5,
    # Multiplied out, the square of a sum is no longer seen to be nonnegative.
    "expr/pow/expandmaxexponent": 1,
    "misc/catchctrlc": False,
    "timing/statistictiming": False,
}
WITHOUT_INTEGERS = {"separating/aggregation/freq": -1}
"""These cuts come from rounding."""
BESIDE_POLES = {"misc/allowstrongdualreds": False, "misc/allowweakdualreds": False}
"""These would move a variable all the way to a pole, and then call the model infeasible."""
NO_LIMIT = 1e20
"""SCIP takes no longer time limit."""
INTERRUPTED = Termination.INTERRUPT.value
OUT_OF_TIME = "the time ran out"
REASONS = {
    "optimal": "SCIP finished its search",
    "gaplimit": "SCIP finished its search",
    "infeasible": "SCIP finished its search",
    "timelimit": OUT_OF_TIME,
    "nodelimit": "SCIP stopped at a limit on nodes",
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
    if math.isfinite(known) and not (translation.is_in_range and _hand_over(translation, known)):
        return Proof(-math.inf, "the model's numbers are beyond the range of SCIP's arithmetic")
    scip.setParams(PARAMETERS | _limits(scale, deadline - time.time()))
    if not scip.getNIntVars() + scip.getNBinVars():
        scip.setParams(WITHOUT_INTEGERS)
    if translation.has_poles:
        scip.setParams(BESIDE_POLES)
    run = _Run(translation, known)
    with without_chatter():
        has_ended = run.follow(deadline, report)
    if not has_ended:
        return Proof(run.bracket[1], INTERRUPTED if run.was_interrupted else OUT_OF_TIME)
    bound, reason = -math.inf, "SCIP found no bound"
    if run.failure is not None:
        bound, reason = run.bracket[1], f"SCIP gave up ({run.failure})"
    elif scip.getStatus() in REASONS:
        bound = min(_unscaled(scip, scip.getDualbound(), scale), known)
        reason = REASONS[scip.getStatus()]
    reason = INTERRUPTED if run.was_interrupted else reason
    proof = Proof(bound, reason)
    if scip.getNSols():
        best = scip.getBestSol()
        proof = Proof(bound, reason, translation.x_of(best), scip.getSolObjVal(best) * scale)
    scip.free()  # Its tree would otherwise wait for the garbage collector.
    return proof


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


def _limits(scale: float, seconds: float) -> dict[str, float]:
    gaps = {"limits/gap": GAP, "limits/absgap": GAP / max(scale, 1.0)}
    return gaps | ({"limits/time": max(seconds, 0.0)} if seconds < NO_LIMIT else {})


def _unscaled(scip: Any, value: float, scale: float) -> float:
    return math.copysign(math.inf, value) if scip.isInfinity(abs(value)) else value * scale


class _Run(pyscipopt.Eventhdlr):
    """SCIP at work in its own thread."""

    def __init__(self, translation: Translation, known: float) -> None:
        self._scale, self._is_exact = translation.objective_scale, not translation.writer.relaxed
        self.failure: Exception | None = None
        self.bracket, self.was_interrupted = (known, -math.inf), False
        translation.writer.scip.includeEventhdlr(self, "bracket", "follows the gap")

    def follow(self, deadline: float, report: Callable[[float, float], None]) -> bool:
        """Starts SCIP and waits. Returns whether it has ended."""
        reported = None
        end = in_background(self._optimise)
        while time.time() < deadline + GRACE_SECONDS:
            try:
                if self.was_interrupted:
                    self.model.interruptSolve()
                has_ended = end.wait(REPORT_SECONDS)
                if self.bracket != reported:
                    report(*(reported := self.bracket))
                if has_ended:
                    return True
            except KeyboardInterrupt:
                self.was_interrupted, deadline = True, min(deadline, time.time())
        return False

    def _optimise(self) -> None:
        try:
            self.model.optimizeNogil()
        except Exception as error:  # PySCIPOpt has no narrower class for numerical trouble.
            self.failure = error

    def eventinit(self) -> None:
        self.model.catchEvent(pyscipopt.SCIP_EVENTTYPE.GAPUPDATED, self)

    def eventexec(self, event: Any) -> None:
        scip, value = self.model, self.bracket[0]
        if self._is_exact:  # A point of a relaxed model need not be feasible.
            value = _unscaled(scip, scip.getPrimalbound(), self._scale)
        self.bracket = value, min(_unscaled(scip, scip.getDualbound(), self._scale), value)
