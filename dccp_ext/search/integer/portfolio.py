"""The integer search: a root relaxation, strategies that take turns, and a last local solve."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from dccp_ext.arrays import Array
from dccp_ext.local.run import Halt
from dccp_ext.local.solve import Algorithm
from dccp_ext.program.point import Point
from dccp_ext.program.stand_ins import linked_point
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
    finish: Callable[[Iterate], None],
    paper: Algorithm | None,
) -> None:
    """``descend`` and ``finish`` solve the scheduler's program, from its start and from a point.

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
    root, is_unbounded = _root(nodes, descend)
    if is_unbounded:
        nodes.box[:, program.integers] = nodes.box[:, program.integers].clip(
            -INTEGER.far, INTEGER.far
        )
    if (ranges := nodes.propagate(nodes.box)) is not None:
        nodes.box[:, program.integers] = ranges.variables[:, program.integers]
        if not np.isnan(start.given[program.integers]).any():
            nodes.purpose = "start"
            nodes.complete(replace(nodes.at(first.x), multipliers=start.multipliers))
        budget = scheduler.settings.max_nodes or INTEGER.max_nodes
        take_turns(nodes, root or nodes.at(first.x), ranges, for_master, budget)
    if (best := nodes.best) is None:
        if not is_unbounded and (ranges is None or nodes.bound == np.inf):
            raise Halt(Termination.NO_INTEGER_POINT)
        best = scheduler.incumbent.best
    elif is_unbounded:
        scheduler.bound = -np.inf
        if abs(best.point.x[program.integers]).max() > INTEGER.margin * INTEGER.far:
            raise Halt(Termination.RUNS_OFF)
    if best is not None:
        _finish(nodes, best, finish)


def _root(nodes: Nodes, descend: Callable[[], object]) -> tuple[Iterate | None, bool]:
    """Also says whether it is unbounded, which the integers may yet prevent."""
    scheduler, is_unbounded = nodes.scheduler, False
    with scheduler.working_on(nodes.relaxed, INTEGER.root_nodes * nodes.node_work):
        try:
            descend()
        except Halt as halt:
            is_unbounded = halt.termination.is_unbounded
            if not (is_unbounded or halt.termination is Termination.MAX_ITER):
                raise
        root = scheduler.incumbent.answer() or scheduler.incumbent.best
        return scheduler.origin if is_unbounded else root, is_unbounded


def _finish(nodes: Nodes, best: Iterate, finish: Callable[[Iterate], None]) -> None:
    """Pinned variables make the solve easier, but the rows that pin them then lack multipliers."""
    scheduler, box = nodes.scheduler, nodes.fixed(best.point.x)
    if nodes.integers.size == best.point.x.size:
        scheduler.offer(Iterate(best.point, np.zeros(best.point.terms.size), 0.0))
        return
    pinned = box if (ranges := nodes.propagate(box)) is None else np.array(nodes.bounds(ranges))
    work = max(INTEGER.last_nodes * nodes.node_work, scheduler.counters.work / 2)
    _solve_within(nodes, pinned, work, best, finish)
    if (answer := scheduler.incumbent.answer()) is not None and (pinned != box).any():
        _solve_within(nodes, box, INTEGER.root_nodes * nodes.node_work, answer, finish)


def _solve_within(
    nodes: Nodes, box: Array, work: float, start: Iterate, finish: Callable[[Iterate], None]
) -> None:
    scheduler, program = nodes.scheduler, nodes.relaxed.within(*box)
    with scheduler.working_on(program, work):
        try:
            finish(
                Iterate(linked_point(program, program.clipped(start.point.x)), start.multipliers)
            )
        except Halt as halt:
            if halt.termination not in (Termination.MAX_ITER, Termination.INFEASIBLE):
                raise
        found = scheduler.incumbent
    for iterate in filter(None, (found.best, found.nearly_critical, found.critical)):
        scheduler.offer(replace(iterate, point=Point(nodes.program, iterate.point.x)))
