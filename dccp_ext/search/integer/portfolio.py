"""The integer search: a root relaxation, strategies that take turns, and a last local solve."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from dccp_ext.arrays import Array
from dccp_ext.local.run import Halt
from dccp_ext.local.solve import Algorithm
from dccp_ext.methods.default import StayingNear
from dccp_ext.program.point import Point
from dccp_ext.program.stand_ins import linked_point
from dccp_ext.search.heuristics.basin import resume
from dccp_ext.search.heuristics.saddles import leave_saddles
from dccp_ext.search.integer.nodes import Nodes, NodeSteps
from dccp_ext.search.integer.routes import solvers_for
from dccp_ext.search.integer.settings import INTEGER
from dccp_ext.search.integer.turns import take_turns
from dccp_ext.search.scheduler import Scheduler
from dccp_ext.search.starts import drawn
from dccp_ext.termination.incumbent import Iterate
from dccp_ext.termination.reasons import Termination


def search_integers(
    scheduler: Scheduler,
    descend: Callable[[], object],
    paper: Algorithm | None,
) -> None:
    """``descend`` solves the scheduler's program from its start. A ``paper`` takes every step.

    1. Solve the relaxation, as any continuous program.
    2. Let the strategies take turns, until the budget is spent or nothing better can exist.
    3. Solve once more from the incumbent, with only its integers fixed, for the user's duals.
    """
    for_master, for_nodes = solvers_for(scheduler.settings.solver)
    scheduler.settings = replace(scheduler.settings, solver=for_nodes)
    program, start = scheduler.program, scheduler.start
    first = linked_point(program, drawn(program, start, scheduler.random))
    scheduler.consider(first)
    nodes = Nodes(scheduler, NodeSteps(paper))
    root = _root(nodes, descend)
    if (ranges := nodes.propagate(nodes.box)) is not None:
        nodes.box[:, program.integers] = ranges.variables[:, program.integers]
        if not np.isnan(start.given[program.integers]).any():
            nodes.purpose = "start"
            nodes.complete(replace(nodes.at(first.x), multipliers=start.multipliers))
        budget = scheduler.settings.max_nodes or INTEGER.max_nodes
        take_turns(nodes, root or nodes.at(first.x), ranges, for_master, budget)
    if (best := nodes.best) is None:
        if not nodes.is_fenced and (ranges is None or nodes.bound == np.inf):
            raise Halt(Termination.NO_INTEGER_POINT)
        best = scheduler.incumbent.best
    elif nodes.is_fenced and abs(best.point.x[program.integers]).max() > INTEGER.far / 2:
        raise Halt(Termination.RUNS_OFF)
    if best is not None:
        _finish(nodes, best, paper or StayingNear(newton_leads=False))


def _root(nodes: Nodes, descend: Callable[[], object]) -> Iterate | None:
    scheduler = nodes.scheduler
    with scheduler.working_on(nodes.relaxed, INTEGER.root_nodes * nodes.node_work):
        try:
            descend()
        except Halt as halt:
            if halt.termination.is_unbounded:  # The integers may yet prevent that.
                nodes.fence()
                return scheduler.origin
            if halt.termination is not Termination.MAX_ITER:
                raise
        found = scheduler.incumbent
    if (answer := found.answer()) is not None and nodes.program.is_convex:
        nodes.prove(answer.point.objective)
    return answer or found.best


def _finish(nodes: Nodes, best: Iterate, steps: Algorithm) -> None:
    """Pinned variables make the solve easier, but the rows that pin them then lack multipliers."""
    scheduler, box = nodes.scheduler, nodes.fixed(best.point.x)
    if nodes.integers.size == best.point.x.size:
        scheduler.offer(Iterate(best.point, np.zeros(best.point.terms.size), 0.0))
        return
    pinned = box if (ranges := nodes.propagate(box)) is None else np.array(nodes.bounds(ranges))
    work = max(INTEGER.last_nodes * nodes.node_work, scheduler.counters.work / 2)
    with _within(nodes, pinned, work, best) as start:
        scheduler.solve(start, steps, "fixed integers")
        if scheduler.settings.polish and not nodes.program.is_convex:
            scheduler.apply(leave_saddles)
            scheduler.apply(resume)
    if (answer := scheduler.incumbent.answer()) is not None and (pinned != box).any():
        scheduler.incumbent = replace(scheduler.incumbent, critical=None)
        with _within(nodes, box, INTEGER.root_nodes * nodes.node_work, answer) as start:
            scheduler.solve(start, steps, "duals")
        if scheduler.incumbent.answer() is None:
            # No duals rather than wrong ones.
            bare = replace(answer, multipliers=None)
            scheduler.incumbent = replace(scheduler.incumbent, critical=bare)


@contextmanager
def _within(nodes: Nodes, box: Array, work: float, start: Iterate) -> Iterator[Iterate]:
    """Gives the start as a point of the program in that box, and offers what is found there."""
    scheduler, program = nodes.scheduler, nodes.relaxed.within(*box)
    with scheduler.working_on(program, work):
        scheduler.consider(point := Point(program, program.clipped(start.point.x)))
        try:
            yield Iterate(point, start.multipliers)
        except Halt as halt:
            if halt.termination not in (Termination.MAX_ITER, Termination.INFEASIBLE):
                raise
        found = scheduler.incumbent
    for iterate in filter(None, (found.best, found.nearly_critical, found.critical)):
        scheduler.offer(replace(iterate, point=Point(nodes.program, iterate.point.x)))
