"""The strategies of the search take turns, and those that gain get more of the work."""

from dataclasses import dataclass

from dccp_ext.conic.choice import Solver
from dccp_ext.search.integer.approximation import Approximation
from dccp_ext.search.integer.master import Master
from dccp_ext.search.integer.neighbours import Neighbours
from dccp_ext.search.integer.nodes import Nodes, Strategy
from dccp_ext.search.integer.parts import Parts
from dccp_ext.search.integer.ranges import Ranges
from dccp_ext.search.integer.settings import INTEGER
from dccp_ext.search.integer.tree import Tree, dive, fresh_dives
from dccp_ext.search.scheduler import Tally
from dccp_ext.termination.incumbent import Iterate


@dataclass
class _Turn:
    name: str
    strategy: Strategy
    share: float
    charged: float = 0.0
    favour: float = 1.0
    last: float = 0.0
    """The latest charge, which foretells the next."""

    def charge(self, cost: float, has_paid: bool) -> None:
        factor = INTEGER.reward if has_paid else 0.5 ** (cost / INTEGER.half_life)
        self.favour = min(max(factor * self.favour, 1 / INTEGER.leeway), INTEGER.leeway)
        self.last = cost / (self.share * self.favour)
        self.charged += self.last


def take_turns(nodes: Nodes, root: Iterate, ranges: Ranges, solver: Solver, budget: float) -> None:
    """Until the budget is spent, gains have ceased, or nothing better can exist."""
    nodes.open_budget(budget)
    nodes.unseen.append(root)
    master = Master(nodes.scheduler, nodes.program, root.point, ranges, solver)
    approximation, shares = Approximation(nodes, master, root.point), INTEGER.shares
    tree, parts = Tree(nodes, root), Parts(nodes, root.point, master.pieces.pairs)
    turns = [_Turn("neighbourhood", parts.search(approximation), shares.parts)]
    if nodes.integers.size:
        near = Neighbours(nodes, root)
        share = shares.exact_master if approximation.is_exact else shares.master
        turns[:0] = [
            _Turn("master problem", approximation.refine(), share),
            _Turn("dive", fresh_dives(nodes, root), shares.dives),
            _Turn("tabu walk", near.walks(), shares.walks),
            _Turn("tangents", approximation.guess(), shares.tangents),
            _Turn("trust region", approximation.trust(), shares.trust),
            _Turn("tree", tree.search(), shares.tree),
            _Turn("neighbour", near.steps(), shares.neighbours),
        ]
    elif nodes.scheduler.start.number == 1 or len(master.pieces.pairs) <= INTEGER.few_pairs:
        turns[:0] = [_Turn("master problem", approximation.refine(True), shares.undeclared_master)]
    if nodes.integers.size > INTEGER.many:
        nodes.purpose = "dive"
        for _ in dive(nodes, root, nodes.box.copy()):
            if nodes.spent >= budget:
                return
    has_followers = nodes.integers.size < nodes.program.variable_count
    patience = _Patience(nodes, has_followers and not approximation.is_exact)
    while not nodes.is_settled and nodes.spent < budget and not patience.has_run_out():
        cutoff = nodes.cutoff
        if not _next_turn(nodes, turns) or (approximation.is_exhausted and not nodes.integers.size):
            return
        patience.note(nodes.cutoff < cutoff, tree.is_exhausted or approximation.is_exhausted)


class _Patience:
    """Ends a search with integers that has long gone without a gain."""

    def __init__(self, nodes: Nodes, has_local_minima: bool) -> None:
        self._nodes, self._fewest = nodes, INTEGER.fewest_in_vain * has_local_minima
        self._is_exhausted = False
        self.note(True, False)

    def note(self, has_gained: bool, is_exhausted: bool) -> None:
        nodes, spent = self._nodes, self._nodes.spent
        if has_gained:
            self._end = spent + INTEGER.patience * nodes.budget + INTEGER.late_patience * spent
            self._last_node = nodes.scheduler.nodes + self._fewest
        if is_exhausted and (has_gained or not self._is_exhausted):
            self._end = min(self._end, spent + max(INTEGER.after_tree * nodes.budget, spent))
            self._is_exhausted, self._last_node = True, 0

    def has_run_out(self) -> bool:
        nodes = self._nodes
        is_late = nodes.spent > self._end and nodes.scheduler.nodes >= self._last_node
        return is_late and nodes.best is not None and bool(nodes.integers.size)


def _next_turn(nodes: Nodes, turns: list[_Turn]) -> bool:
    """That of the one that has been charged least. False if none has anything left to do."""
    scheduler, idle = nodes.scheduler, []
    for turn in sorted(turns, key=lambda each: each.charged + each.last / 2):
        scheduler.check_time()
        spent, cutoff, work = nodes.spent, nodes.cutoff, scheduler.counters.work
        nodes.purpose, bound = turn.name, nodes.bound
        if next(turn.strategy, turn) is turn:
            turns.remove(turn)
        elif nodes.spent == spent:
            idle.append(turn)
            continue
        for each in idle:
            each.charged = turn.charged
        has_gained = nodes.cutoff < cutoff
        has_closed = nodes.bound - bound > INTEGER.closing * (nodes.cutoff - bound)
        turn.charge(nodes.spent - spent, has_gained or has_closed)
        if nodes.integers.size:  # Otherwise the whole search is one heuristic.
            tally = Tally(1, scheduler.counters.work - work, int(has_gained))
            scheduler.tallies[turn.name] = scheduler.tallies.get(turn.name, Tally()) + tally
        return True
    return False
