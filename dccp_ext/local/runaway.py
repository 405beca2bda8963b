"""Ends a start whose feasible points run off to infinity, whichever steps took them there."""

from dccp_ext.local.run import Halt, Run
from dccp_ext.program.point import Point
from dccp_ext.termination.divergence import keeps_gaining


def halt_if_boundless(run: Run, start: Point, far: Point) -> None:
    if run.incumbent.is_feasible(far) and keeps_gaining(start, far):
        raise Halt("unbounded_inaccurate", "feasible points are running off to infinity")
