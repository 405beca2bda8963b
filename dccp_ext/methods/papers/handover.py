"""When polishing takes over from a paper's method that has not stopped by its own test."""

from dccp_ext.iteration.run import Run
from dccp_ext.program.point import Point

CLOSE = 1e-4
"""A violation this small beside its constraint's size is only the curvature of the last step."""
CREEPING_ITERATIONS = 20
MOTIONLESS = 1e-6
MOTIONLESS_ITERATIONS = 100
MOST_WORK = 3e9
"""Some seconds of subproblems. A large model is then left to Newton steps."""


class Handover:
    """The method keeps going while its penalties still shape the answer."""

    def __init__(self, run: Run) -> None:
        self._run = run
        self._last_iteration = (len(run.history) + run.settings.max_iter + 1) // 2
        self._creeping = self._motionless = 0

    def __call__(self, previous: Point, current: Point) -> bool:
        is_close = (current.residuals <= CLOSE * current.condition_spreads).all()
        is_still = (abs(current.x - previous.x) <= MOTIONLESS * current.scales).all()
        self._creeping = self._creeping + 1 if is_close else 0
        self._motionless = self._motionless + 1 if is_still else 0
        return (
            self._creeping >= CREEPING_ITERATIONS
            or self._motionless >= MOTIONLESS_ITERATIONS
            or len(self._run.history) >= self._last_iteration
            or self._run.work >= MOST_WORK
        )
