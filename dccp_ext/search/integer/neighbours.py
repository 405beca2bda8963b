"""Flips and swaps of the incumbent: each with a local solve, or many in a tabu walk."""

import itertools
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from dccp_ext.arrays import Array
from dccp_ext.program.gradients import incidence
from dccp_ext.program.point import Point
from dccp_ext.program.samples import can_be_sampled
from dccp_ext.search.heuristics.choices import Choices, choices_between
from dccp_ext.search.heuristics.tabu import neighbours, walk
from dccp_ext.search.integer.nodes import Nodes, Strategy
from dccp_ext.search.integer.settings import INTEGER
from dccp_ext.termination.incumbent import Iterate


class Neighbours:
    def __init__(self, nodes: Nodes, root: Iterate) -> None:
        self._nodes, self._root, program = nodes, root, nodes.program
        self._members = incidence(program, np.arange(program.rows.start, program.rows.stop))
        self._is_continuous = ~np.isin(np.arange(program.variable_count), program.integers)
        self._is_mixed = self._members @ self._is_continuous > 0
        """For each row, whether a continuous variable could make up for a change."""
        self._choices: Choices | None = None
        if can_be_sampled(program):
            self._choices = choices_between(
                program, *np.where(self._is_continuous, np.nan, nodes.box)
            )

    def _prices(self, iterate: Iterate) -> Array:
        """The Lagrangian's weights, without the rows that only the integers can meet."""
        program = self._nodes.program
        prices = np.eye(1, program.matrix.shape[0], program.objective)[0]
        if iterate.multipliers is not None:
            prices[program.rows] = iterate.multipliers[program.rows] * self._is_mixed
            prices += self._switch_prices(iterate.point, iterate.multipliers)
        return prices

    def _switch_prices(self, point: Point, multipliers: Array) -> Array:
        """A row such as x <= M z has no multiplier where it pins x, and is due the rest of x's."""
        program, prices = point.program, np.zeros(point.terms.size)
        is_switch = program.facts.is_affine[program.rows] & (
            self._members @ self._is_continuous == 1
        )
        is_switch &= (self._members.sum(axis=1) > 1) & (point.residuals[: is_switch.size] >= 0)
        terms = program.rows.start + np.flatnonzero(is_switch)
        entries = sp.coo_array(program.matrix[terms][:, program.variables] * self._is_continuous)
        entries.eliminate_zeros()
        gradient = (program.transposed @ point.pulled_back(multipliers))[program.variables]
        prices[terms[entries.row]] = np.maximum(-gradient[entries.col] / entries.data, 0)
        return prices

    def steps(self) -> Strategy:
        """Completes each flip and swap of the incumbent, in the order of the Lagrangian."""
        nodes, searched = self._nodes, np.inf
        while self._choices is not None:
            if (best := nodes.best) is None or nodes.cutoff >= searched:
                yield
                continue
            searched = nodes.cutoff
            points, _, samples = neighbours(nodes.scheduler, self._choices, best.point.x)
            rows = np.flatnonzero(~self._is_mixed)
            is_allowed = (
                samples.excess(rows)[:, : rows.size].max(axis=1, initial=0) <= INTEGER.slack
            )
            order = np.argsort(samples.terms @ self._prices(best))
            for x in points[order[is_allowed[order]][: INTEGER.most_neighbours]]:
                if nodes.cutoff < searched:
                    break
                if not nodes.was_tried(x):
                    nodes.complete(replace(nodes.at(x), multipliers=best.multipliers))
                    yield

    def walks(self) -> Strategy:
        """Tabu search, where no continuous variable links two rows.

        Those that the relaxation has at their bounds are then likely to be choices as well.
        """
        nodes, program, x = self._nodes, self._nodes.program, self._root.point.x
        uses = (program.facts.sole_variable[program.rows] < 0) @ self._members
        if self._choices is None or np.any((uses > 1) & self._is_continuous):
            return
        widths = nodes.box[1] - nodes.box[0]
        is_boxed = self._is_continuous & np.isfinite(widths)
        is_at_bound = is_boxed & (abs(x - nodes.box).min(axis=0) < INTEGER.edge * widths)
        is_choice = ~self._is_continuous | (is_boxed & (2 * is_at_bound.sum() > is_boxed.sum()))
        choices = choices_between(program, *np.where(is_choice, nodes.box, np.nan)) or self._choices
        rows, work = np.flatnonzero(~self._is_mixed), INTEGER.walk_nodes * nodes.node_work
        for number in itertools.count():
            start = nodes.best or self._root
            point = Point(program, program.clipped(start.point.x))
            record = walk(nodes.scheduler, choices, point, rows, work, self._prices(start))
            if record is not None:
                nodes.complete(nodes.at(record), again=True)
            elif number >= INTEGER.most_walks:
                return
            yield
