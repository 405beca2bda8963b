"""Outer approximation: the master problem proposes the integers, and a local solve the rest.

After Duran and Grossmann, "An outer-approximation algorithm for a class of mixed-integer
nonlinear programs".
"""

import numpy as np

from dccp_ext.arrays import NO_INDICES, Array, row_range
from dccp_ext.conic.data import ConicStatus
from dccp_ext.program.point import Point
from dccp_ext.search.integer.master import Master, Proposals
from dccp_ext.search.integer.nodes import Nodes, Strategy
from dccp_ext.search.integer.settings import INTEGER


def _closed(box: Array, point: Point) -> Array:
    """With every open end some way beyond a point, since only a finite range has an envelope."""
    x = np.clip(point.x, *box)
    ends = x + np.outer([-1, 1], INTEGER.reach * np.maximum(abs(x), point.program.units))
    return np.where(np.isinf(box), ends, box)


class Approximation:
    def __init__(self, nodes: Nodes, master: Master, root: Point) -> None:
        self._nodes, self._master, self._root = nodes, master, root
        self.is_exact = master.pieces.are_exact
        self.is_exhausted = False
        """Whether it has found nothing better left, with or without a proof."""

    def refine(self, must_close: bool = False) -> Strategy:
        """Over the whole box, with ever more cuts and pieces, until nothing better is left."""
        nodes, master, limit = self._nodes, self._master, INTEGER.master_nodes
        while True:
            pieces, spent = master.pieces.count, nodes.spent
            found, is_new = self.round(nodes.box, limit, False, must_close)
            if not must_close:
                nodes.prove(found.bound)
            is_stuck = not is_new and found.status is not ConicStatus.INFEASIBLE
            if is_stuck and not (must_close or found.status is ConicStatus.STOPPED):
                must_close = True
            elif found.status is ConicStatus.STOPPED:
                affordable = (nodes.budget - nodes.spent) / (nodes.spent - spent)
                factor = min(1 if master.pieces.count > pieces else INTEGER.deepening, affordable)
                limit = max(int(factor * limit), INTEGER.master_nodes)
            elif not is_new:
                self.is_exhausted = found.status is ConicStatus.INFEASIBLE
                return
            yield

    def guess(self) -> Strategy:
        """The same with tangents of the nonconvex constraints, until it proposes nothing new."""
        while not self.is_exact:
            if not self.round(self._nodes.box, INTEGER.master_nodes, True, True)[1]:
                return
            yield

    def trust(self) -> Strategy:
        """With every integer free, but the variables of nonlinear terms near the incumbent's.

        Their envelopes are then tight. Each incumbent gets a few rounds at each radius.
        """
        nodes, program, searched = self._nodes, self._nodes.program, np.inf
        in_arguments = row_range(program.matrix, slice(0, program.objective)).indices
        is_held = np.isin(1 + np.arange(program.variable_count), in_arguments)
        is_held[program.integers] = False
        while is_held.any() and not self.is_exact:
            yield
            if (best := nodes.best) is None or nodes.cutoff >= searched:
                continue
            searched, point = nodes.cutoff, best.point
            for radius in INTEGER.radii:
                near = np.clip(point.x + np.outer([-radius, radius], point.magnitudes), *nodes.box)
                for _ in range(INTEGER.trust_rounds):
                    box = np.where(is_held, near, nodes.box)
                    is_new = nodes.cutoff >= searched and self.round(box, INTEGER.master_nodes)[1]
                    if not is_new:
                        break
                    yield

    def round(
        self,
        box: Array,
        limit: int,
        is_guess: bool = False,
        must_close: bool = False,
        zeros: Array = NO_INDICES,
    ) -> tuple[Proposals, bool]:
        """One master problem and its completions. Also says whether the next one will differ."""
        nodes, master, cutoff = self._nodes, self._master, self._nodes.cutoff
        while nodes.unseen:
            master.learn(nodes.unseen.popleft())
        if (ranges := nodes.propagate(box, cutoff, zeros)) is None:
            return Proposals(ConicStatus.INFEASIBLE, [], np.inf), False
        if must_close and np.isinf(ranges.variables).any():
            centre = self._root if nodes.best is None else nodes.best.point
            ranges = nodes.propagate(_closed(ranges.variables, centre), cutoff, zeros) or ranges
        found, is_new = master.solve(ranges, cutoff, limit, is_guess), False
        nodes.scheduler.count_node(nodes.purpose)
        for rank, columns in enumerate(found.columns):
            if rank and columns @ master.costs >= nodes.cutoff:
                break
            start = nodes.at(columns[nodes.program.variables])
            is_repeat = nodes.was_tried(start.point.x)
            bound = nodes.complete(start, again=not rank).bound
            is_settled = bound >= nodes.cutoff
            is_new |= (
                master.cut_off(columns, None if rank or is_guess else ranges) > 0 and not is_guess
            )
            is_new |= not is_repeat
            if is_guess or (is_repeat and is_settled):
                is_new |= master.exclude(start.point.x, is_settled)
            if is_guess and not rank:
                nodes.unseen.append(start)
        return found, is_new or nodes.cutoff < cutoff
