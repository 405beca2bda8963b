"""When and how the default method takes over from a paper's."""

from dccp_ext.convex.loop import Loop, SubproblemFailure
from dccp_ext.convex.policy import Policy
from dccp_ext.local.run import Run
from dccp_ext.methods.default import DefaultMethod
from dccp_ext.methods.papers.rationing import OutOfWork, RationedStepper
from dccp_ext.newton.method import COLD
from dccp_ext.program.point import Point
from dccp_ext.termination.incumbent import Iterate

CLOSE = 1e-4
"""A violation this small beside its constraint's size is only the curvature of the last step."""
CREEPING_ITERATIONS = 20
"""So many such steps in a row are creeping along the constraints."""
MOTIONLESS = 1e-6
MOTIONLESS_ITERATIONS = 100
"""So many steps that move this little are only waiting for penalties to grow."""
MOST_WORK = 3e9
"""Some ten seconds of subproblems."""


def follow(policy: Policy, default: DefaultMethod, start: Point) -> None:
    """A paper's steps, and with ``polish`` the default method from where they end.

    1. Take the paper's steps until its own test stops them. With ``polish``, stop too when they
       creep along the constraints, stand still, or have used half the iterations or their work.
    2. Where Newton steps lead, take those. If they fail, or the paper's steps ran out of work
       and so may have stopped anywhere, descend from the start too.
    3. Elsewhere, descend under the penalties that the multipliers call for, and then low ones.
    """
    run = policy.run
    is_rationed = run.settings.polish and default.newton_leads
    loop = Loop(RationedStepper(run) if is_rationed else default.stepper, policy)
    handover, was_cut_short = Handover(run, start), False
    try:
        end = loop.run(Iterate(start), handover if run.settings.polish else None)
    except OutOfWork:
        end, was_cut_short = Iterate(handover.latest), True
    except SubproblemFailure as failure:
        default.failure, end = failure, run.incumbent.best or Iterate(start)
    if not run.settings.polish or run.is_critical(end):
        return
    if default.newton_leads:
        if end.point is not start:
            end = default.by_newton(Iterate(end.point), COLD)
        if was_cut_short or not run.is_critical(end):
            default.descend(Iterate(start))
    elif not run.is_critical(default.descend(end)):
        # On dependent equalities the multipliers follow the penalties, and keep them high.
        default.descend(Iterate(end.point))


class Handover:
    """The method keeps going while its penalties still shape the answer."""

    def __init__(self, run: Run, start: Point) -> None:
        self._run, self.latest = run, start
        self._last_iteration = (len(run.history) + run.settings.max_iter + 1) // 2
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
            or len(self._run.history) >= self._last_iteration
            or self._run.work >= MOST_WORK
        )
