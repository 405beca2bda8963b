"""A paper's steps, and when and how the default method takes over from them."""

from dataclasses import dataclass
from typing import Protocol

from dccp_ext.convex.loop import Loop
from dccp_ext.convex.policy import Policy
from dccp_ext.convex.stepper import Stepper
from dccp_ext.local.outcome import End
from dccp_ext.local.run import Run
from dccp_ext.methods.default import DefaultMethod, NewtonFirst
from dccp_ext.methods.papers.rationing import OutOfWork, RationedStepper
from dccp_ext.newton.method import COLD
from dccp_ext.program.point import Point
from dccp_ext.termination.incumbent import Iterate
from dccp_ext.termination.reasons import Termination

CLOSE = 1e-4
"""A violation this small beside its constraint's size is only the curvature of the last step."""
CREEPING_ITERATIONS = 20
"""So many such steps in a row are creeping along the constraints."""
MOTIONLESS = 1e-6
MOTIONLESS_ITERATIONS = 100
"""So many steps that move this little are only waiting for penalties to grow."""
MOST_WORK = 3e9
"""Some ten seconds of subproblems."""


class Method(Protocol):
    """A paper's method with its parameters."""

    def policy(self, run: Run, start: Point) -> Policy: ...


@dataclass(frozen=True)
class PaperSteps:
    """Until the paper's own test stops them. With ``polish``, they stop too when they creep along
    the constraints, stand still, or have used half the iterations or their work."""

    method: Method
    newton_leads: bool

    def __call__(self, run: Run, start: Iterate) -> End:
        is_rationed = run.settings.polish and self.newton_leads
        stepper = RationedStepper(run) if is_rationed else Stepper(run)
        loop = Loop(stepper, self.method.policy(run, start.point))
        handover = Handover(run, start.point)
        try:
            return loop.run(Iterate(start.point), handover if run.settings.polish else None)
        except OutOfWork:
            return End(Iterate(handover.latest), Termination.WORK_BUDGET)


@dataclass(frozen=True)
class Polish:
    """The default method, from where a paper's steps ended short of a critical point.

    1. Where Newton steps lead, take those. If they fail, or the paper's steps ran out of work
       and so may have stopped anywhere, solve from their start too.
    2. Elsewhere, solve under the penalties that the multipliers call for, and then low ones.
    """

    newton_leads: bool
    first: Point
    after: Termination

    def __call__(self, run: Run, start: Iterate) -> End:
        default = DefaultMethod(self.newton_leads)
        if not self.newton_leads:
            if (end := default(run, start)).termination is Termination.CRITICAL:
                return end
            # On dependent equalities the multipliers follow the penalties, and keep them high.
            return default(run, Iterate(start.point))
        if start.point is not self.first:
            end = NewtonFirst(True, COLD)(run, Iterate(start.point))
            was_cut_short = self.after is Termination.WORK_BUDGET
            if end.termination is Termination.CRITICAL and not was_cut_short:
                return end
        return default(run, Iterate(self.first))


class Handover:
    """The method keeps going while its penalties still shape the answer."""

    def __init__(self, run: Run, start: Point) -> None:
        self._run, self.latest = run, start
        self._creeping = self._motionless = 0

    def __call__(self, previous: Point, current: Point) -> bool:
        self.latest = current
        is_close = (current.residuals <= CLOSE * current.constraint_spreads).all()
        is_still = (abs(current.x - previous.x) <= MOTIONLESS * current.scales).all()
        self._creeping = self._creeping + 1 if is_close else 0
        self._motionless = self._motionless + 1 if is_still else 0
        return (
            self._creeping >= CREEPING_ITERATIONS
            or self._motionless >= MOTIONLESS_ITERATIONS
            or 2 * len(self._run.history) >= self._run.budget.steps
            or self._run.work >= MOST_WORK
        )
