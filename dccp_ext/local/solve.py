"""The one entry for a local solve."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from dccp_ext.arrays import Array
from dccp_ext.local.limits import Budget, Settings
from dccp_ext.local.outcome import Counters, End, Outcome
from dccp_ext.local.run import Halt, Observer, Run, Workspace
from dccp_ext.program.point import Point
from dccp_ext.termination.incumbent import Iterate
from dccp_ext.termination.reasons import Termination

logger = logging.getLogger(__name__)

Algorithm = Callable[[Run, Iterate], End]
"""Takes steps from a start, and reports each to the run. One algorithm may call others."""


@dataclass(frozen=True)
class Request:
    start: Iterate
    """Its point belongs to the program to solve. With multipliers, it is a warm start."""
    algorithm: Algorithm
    purpose: str = ""
    """Why it is made, for the history."""
    bounds: tuple[Array, Array] | None = None
    """On the variables, within the program's own."""
    budget: Budget = field(default_factory=Budget)
    seed: tuple[int, ...] = (0,)
    origin: Point | None = None
    """From where divergence is measured, if not from the start."""
    known: tuple[Iterate, ...] = ()
    """Critical points. The solve ends early if it is heading for one of them."""


def solve_locally(
    request: Request, settings: Settings, workspace: Workspace, observe: Observer | None = None
) -> Outcome:
    """Changes nothing but the workspace. Limits, failures and Ctrl-C come back as terminations."""
    start, certificate = request.start, None
    with np.errstate(all="ignore"):
        if request.bounds is not None:
            program = start.point.program.within(*request.bounds)
            start = Iterate(Point(program, program.clipped(start.point.x)), start.multipliers)
        run = Run(
            start.point.program,
            settings,
            workspace,
            origin=request.origin or start.point,
            purpose=request.purpose,
            budget=request.budget,
            seed=request.seed,
            known=request.known,
            observe=observe,
        )
        try:
            end = request.algorithm(run, start)
        except Halt as halt:
            end = End(run.incumbent.best or start, halt.termination, halt.detail)
            certificate = halt.certificate
        except KeyboardInterrupt:
            end = End(run.incumbent.best or start, Termination.INTERRUPT)
    reason = end.detail or end.termination.value
    logger.debug("%s: %d steps, work %.1e; %s", run.purpose, len(run.history), run.work, reason)
    counters = Counters(run.work, run.solver_seconds, run.solver_name)
    return Outcome(
        *(end.iterate, end.termination, end.detail, run.incumbent, counters),
        *(tuple(run.history), certificate),
    )
