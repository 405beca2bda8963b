"""One run of SCIP's branch and bound on a translated program."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import Enum
from typing import Any

import pyscipopt

from dccp_ext.arrays import Array
from dccp_ext.certify.chatter import without_chatter
from dccp_ext.certify.settings import CERTIFY
from dccp_ext.certify.translation import Translation
from dccp_ext.scip_threads import Optimisation
from dccp_ext.termination.reasons import Termination

PARAMETERS = {
    # Our own search has done this heuristic's work, which can take seconds.
    "heuristics/multistart/freq": -1,
    # Narrower variables give tighter envelopes, so narrow them down the tree too.
    "propagating/obbt/freq": 5,
    # Multiplied out, the square of a sum is no longer seen to be nonnegative.
    "expr/pow/expandmaxexponent": 1,
    "timing/statistictiming": False,
}
WITHOUT_INTEGERS = {"separating/aggregation/freq": -1}
"""These cuts come from rounding."""
BESIDE_POLES = {"misc/allowstrongdualreds": False, "misc/allowweakdualreds": False}
"""These would move a variable all the way to a pole, and then call the model infeasible."""
NO_LIMIT = 1e20
"""SCIP takes no longer time limit."""


class Ending(Enum):
    """How a proof ended, with the user's sentence."""

    FINISHED = "SCIP finished its search"
    OUT_OF_TIME = "the time ran out"
    NODE_LIMIT = "SCIP stopped at a limit on nodes"
    INTERRUPTED = Termination.INTERRUPT.value
    NO_BOUND = "SCIP found no bound"
    GAVE_UP = "SCIP gave up"
    BEYOND_RANGE = "the model's numbers are beyond the range of SCIP's arithmetic"


ENDINGS = {
    "optimal": Ending.FINISHED,
    "gaplimit": Ending.FINISHED,
    "infeasible": Ending.FINISHED,
    "timelimit": Ending.OUT_OF_TIME,
    "nodelimit": Ending.NODE_LIMIT,
    "userinterrupt": Ending.INTERRUPTED,
}
"""By SCIP's status. After any other, such as ``unbounded``, its bound means nothing."""


@dataclass(frozen=True)
class Proof:
    bound: float
    ending: Ending
    detail: str = ""
    """For people alone: it follows the ending's sentence."""
    x: Array | None = None
    """SCIP's best point, which meets only its own tolerances and what was translated."""
    objective: float = math.inf


def prove(
    translation: Translation,
    known: float,
    deadline: float,
    report: Callable[[float, float], None],
    is_in_range: bool = True,
) -> Proof:
    """The bound holds for the points within SCIP's range, as the translation's own may not be.

    ``known`` is the objective at that point, or infinite if it is infeasible.
    """
    scip, scale = translation.writer.scip, translation.objective_scale
    if math.isfinite(known):
        if scip.isInfinity(abs(known / scale)) or (is_in_range and not _hand_over(translation)):
            return Proof(-math.inf, Ending.BEYOND_RANGE)
        scip.setObjlimit(known / scale)  # It prunes even if the point misses SCIP's tolerances.
    scip.setParams(PARAMETERS | _limits(scale, deadline - time.time()))
    if not scip.getNIntVars() + scip.getNBinVars():
        scip.setParams(WITHOUT_INTEGERS)
    if translation.point.program.has_poles:
        scip.setParams(BESIDE_POLES)
    watch = _Watch(translation, known)
    with without_chatter(), Optimisation(scip) as run:
        if not _follow(run, watch, deadline, report):
            proof = Proof(watch.bracket[1], Ending.OUT_OF_TIME)
        else:
            proof = _outcome(translation, run, watch, known)
    return replace(proof, ending=Ending.INTERRUPTED) if run.was_interrupted else proof


def _follow(
    run: Optimisation, watch: "_Watch", deadline: float, report: Callable[[float, float], None]
) -> bool:
    """Returns whether SCIP has ended."""
    reported, has_ended = None, False
    while not has_ended and time.time() < deadline + CERTIFY.grace_seconds:
        try:
            has_ended = run.has_ended()
            if watch.bracket != reported:
                report(*(reported := watch.bracket))
        except KeyboardInterrupt:
            run.was_interrupted = True
        if run.was_interrupted:
            deadline = min(deadline, time.time())
    return has_ended


def _outcome(translation: Translation, run: Optimisation, watch: "_Watch", known: float) -> Proof:
    scip, scale = translation.writer.scip, translation.objective_scale
    proof = Proof(-math.inf, Ending.NO_BOUND)
    if run.failure is not None:
        proof = Proof(watch.bracket[1], Ending.GAVE_UP, f" ({run.failure})")
    elif (ending := ENDINGS.get(scip.getStatus())) is not None:
        proof = Proof(min(_unscaled(scip, scip.getDualbound(), scale), known), ending)
    if not scip.getNSols():
        return proof
    best = scip.getBestSol()
    return replace(proof, x=translation.x_of(best), objective=scip.getSolObjVal(best) * scale)


def _hand_over(translation: Translation) -> bool:
    """Gives SCIP our point, and returns whether it sees the model as we do there."""
    scip, start = translation.writer.scip, translation.writer.start
    if any(math.isnan(value) for _, value in start):
        return True
    solution = scip.createOrigSol()
    for variable, value in start:
        solution[variable] = value
    scip.setParam("numerics/feastol", CERTIFY.loose_tolerance)
    agrees = scip.checkSol(solution, printreason=False, original=True)
    scip.resetParam("numerics/feastol")
    scip.addSol(solution)
    return bool(agrees)


def _limits(scale: float, seconds: float) -> dict[str, float]:
    gaps = {"limits/gap": CERTIFY.gap, "limits/absgap": CERTIFY.gap / max(scale, 1.0)}
    return gaps | ({"limits/time": max(seconds, 0.0)} if seconds < NO_LIMIT else {})


def _unscaled(scip: Any, value: float, scale: float) -> float:
    return math.copysign(math.inf, value) if scip.isInfinity(abs(value)) else value * scale


class _Watch(pyscipopt.Eventhdlr):
    """Notes the least objective and the bound, in SCIP's thread."""

    def __init__(self, translation: Translation, known: float) -> None:
        self._scale, self._is_exact = translation.objective_scale, not translation.writer.relaxed
        self.bracket = known, -math.inf
        translation.writer.scip.includeEventhdlr(self, "bracket", "follows the gap")

    def eventinit(self) -> None:
        self.model.catchEvent(pyscipopt.SCIP_EVENTTYPE.GAPUPDATED, self)

    def eventexec(self, event: Any) -> None:
        scip, value = self.model, self.bracket[0]
        if self._is_exact:  # A point of a relaxed model need not be feasible.
            value = _unscaled(scip, scip.getPrimalbound(), self._scale)
        self.bracket = value, min(_unscaled(scip, scip.getDualbound(), self._scale), value)
