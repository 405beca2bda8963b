"""The integer search: a root relaxation, strategies that take turns, and a last local solve."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from dccp_ext.conic.choice import Solver
from dccp_ext.local.run import Halt
from dccp_ext.local.solve import Algorithm
from dccp_ext.program.stand_ins import linked_point
from dccp_ext.search.integer.approximation import Approximation
from dccp_ext.search.integer.master import Master
from dccp_ext.search.integer.neighbourhoods import Neighbourhoods
from dccp_ext.search.integer.nodes import Nodes, NodeSteps, Strategy
from dccp_ext.search.integer.ranges import Ranges
from dccp_ext.search.integer.routes import solvers_for
from dccp_ext.search.integer.settings import INTEGER
from dccp_ext.search.integer.tree import Tree, fresh_dives
from dccp_ext.search.scheduler import Scheduler, Tally
from dccp_ext.search.starts import drawn
from dccp_ext.termination.incumbent import Iterate
from dccp_ext.termination.reasons import Termination

logger = logging.getLogger(__name__)


@dataclass
class _Turn:
    name: str
    strategy: Strategy
    share: float
    charged: float = 0.0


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
        _take_turns(nodes, root or nodes.at(first.x), ranges, for_master)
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


def _take_turns(nodes: Nodes, root: Iterate, ranges: Ranges, solver: Solver) -> None:
    """The strategy that has been charged least for its share goes next."""
    scheduler = nodes.scheduler
    master = Master(scheduler, nodes.program, root.point, ranges, solver)
    nodes.unseen.append(root)
    approximation, tree = Approximation(nodes, master, root.point), Tree(nodes, root)
    near, shares = Neighbourhoods(nodes, root), INTEGER.shares
    turns = [
        _Turn("master problem", approximation.refine(), shares.master),
        _Turn("dive", fresh_dives(nodes, root), shares.dives),
        _Turn("tabu walk", near.walks(), shares.walks),
        _Turn("tangents", approximation.guess(), shares.tangents),
        _Turn("tree", tree.search(), shares.tree),
        _Turn("neighbour", near.steps(), shares.neighbours),
        _Turn("neighbourhood", near.parts(approximation), shares.parts),
    ]
    nodes.open_budget()
    budget = scheduler.settings.max_nodes or INTEGER.max_nodes
    patience, last_gain, is_exhausted = INTEGER.patience * budget, 0.0, False
    while nodes.bound < nodes.cutoff and nodes.spent < budget:
        if nodes.best is not None and nodes.spent > last_gain + patience:
            return
        cutoff = nodes.cutoff
        if not _next_turn(nodes, turns):
            return
        if nodes.cutoff < cutoff:
            last_gain = nodes.spent
        if tree.is_exhausted and not is_exhausted:
            is_exhausted, last_gain = True, nodes.spent
            patience = min(patience, max(INTEGER.after_tree * budget, nodes.spent))


def _next_turn(nodes: Nodes, turns: list[_Turn]) -> bool:
    """False if no strategy has anything left to do."""
    scheduler, idle = nodes.scheduler, []
    for turn in sorted(turns, key=lambda each: each.charged):
        scheduler.check_time()
        spent, cutoff, work = nodes.spent, nodes.cutoff, scheduler.counters.work
        nodes.purpose = turn.name
        if next(turn.strategy, turn) is turn:
            turns.remove(turn)
        elif nodes.spent == spent:
            idle.append(turn)
            continue
        for each in idle:
            each.charged = turn.charged
        has_gained = nodes.cutoff < cutoff
        cost = (nodes.spent - spent) / turn.share
        turn.charged += cost * (INTEGER.reward if has_gained else 1)
        tally = Tally(1, scheduler.counters.work - work, int(has_gained))
        scheduler.tallies[turn.name] = scheduler.tallies.get(turn.name, Tally()) + tally
        return True
    return False


def _finish(nodes: Nodes, best: Iterate, finish: Callable[[Iterate], None]) -> None:
    """A node's multipliers leave out the rows that pinned its variables."""
    scheduler, fixed = nodes.scheduler, nodes.relaxed.within(*nodes.fixed(best.point.x))
    if nodes.integers.size == best.point.x.size:
        scheduler.offer(Iterate(best.point, np.zeros(best.point.terms.size), 0.0))
        return
    with scheduler.working_on(fixed, INTEGER.last_nodes * nodes.node_work):
        try:
            finish(Iterate(linked_point(fixed, best.point.x), best.multipliers))
        except Halt as halt:
            if halt.termination not in (Termination.MAX_ITER, Termination.INFEASIBLE):
                raise
        found = scheduler.incumbent
    for iterate in filter(None, (found.best, found.nearly_critical, found.critical)):
        scheduler.offer(replace(iterate, point=linked_point(nodes.program, iterate.point.x)))
