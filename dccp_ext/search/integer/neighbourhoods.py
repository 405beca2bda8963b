"""Searches near the incumbent: single changes, tabu walks, and parts of the model set free."""

import itertools
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from dccp_ext.arrays import Array
from dccp_ext.conic.data import ConicStatus
from dccp_ext.program.gradients import incidence
from dccp_ext.program.point import Point
from dccp_ext.program.samples import can_be_sampled
from dccp_ext.search.heuristics.choices import Choices, whole_choices
from dccp_ext.search.heuristics.tabu import neighbours, walk
from dccp_ext.search.integer.approximation import Approximation
from dccp_ext.search.integer.nodes import Nodes, Strategy
from dccp_ext.search.integer.settings import INTEGER
from dccp_ext.search.integer.tree import dive
from dccp_ext.termination.incumbent import Iterate


class Neighbourhoods:
    def __init__(self, nodes: Nodes, root: Iterate) -> None:
        self._nodes, self._root, program = nodes, root, nodes.program
        self._members = incidence(program, np.arange(program.rows.start, program.rows.stop))
        self._is_continuous = ~np.isin(np.arange(program.variable_count), program.integers)
        self._is_mixed = self._members @ self._is_continuous > 0
        """For each row, whether a continuous variable could make up for a change."""
        self._choices: Choices | None = None
        if can_be_sampled(program):
            self._choices = whole_choices(program, *nodes.box)

    def _prices(self, iterate: Iterate) -> Array:
        """The Lagrangian's weights, without the rows that only the integers can meet."""
        program = self._nodes.program
        prices = np.eye(1, program.matrix.shape[0], program.objective)[0]
        if iterate.multipliers is not None:
            prices[program.rows] = iterate.multipliers[program.rows] * self._is_mixed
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
            is_allowed = (samples.excess(rows)[:, : rows.size] <= INTEGER.slack).all(axis=1)
            order = np.argsort(samples.terms @ self._prices(best))
            for x in points[order[is_allowed[order]][: INTEGER.most_neighbours]]:
                if nodes.cutoff < searched:
                    break
                if not nodes.was_tried(x):
                    nodes.complete(replace(nodes.at(x), multipliers=best.multipliers))
                    yield

    def walks(self) -> Strategy:
        """Tabu search, where the continuous variables only measure something, or are absent."""
        nodes, program = self._nodes, self._nodes.program
        is_general = program.facts.sole_variable[program.rows] < 0
        if self._choices is None or (self._is_continuous & (is_general @ self._members > 1)).any():
            return
        rows, work = np.flatnonzero(~self._is_mixed), INTEGER.walk_nodes * nodes.node_work
        for number in itertools.count():
            start = nodes.best or self._root
            x = nodes.fixed(start.point.x)[0]
            x = np.where(self._is_continuous, start.point.x, x)
            point, prices = Point(program, x), self._prices(start)
            record = walk(nodes.scheduler, self._choices, point, rows, work, prices)
            if record is not None:
                nodes.complete(nodes.at(record))
            elif number >= INTEGER.most_walks:
                return
            yield

    def parts(self, approximation: Approximation) -> Strategy:
        """Holds most integers at the incumbent's values, and searches the rest afresh.

        The number that is set free follows what the master problem can finish.
        """
        nodes, count = self._nodes, self._nodes.integers.size
        size, ways = float(min(INTEGER.first_free, count / 2)), 2 if nodes.program.is_convex else 3
        for number in itertools.count():
            if count < INTEGER.fewest_for_parts:
                return
            if (best := nodes.best) is None:
                yield
                continue
            box = nodes.fixed(best.point.x, nodes.integers[self._ranked(best)[round(size) :]])
            if number % ways == 1:
                yield from dive(nodes, best, box, INTEGER.dive_noise)
                continue
            is_guess = number % ways == 2
            for _ in range(INTEGER.part_rounds):
                found, is_new = approximation.round(box, INTEGER.master_nodes, is_guess, is_guess)
                yield
                if found.status is not ConicStatus.SOLVED or not is_new:
                    break
            is_empty = found.status is ConicStatus.INFEASIBLE
            size *= INTEGER.growth if is_empty else 1 / INTEGER.growth**0.5
            size = np.clip(size, 2, INTEGER.most_free * count)

    def _ranked(self, best: Iterate) -> Array:
        """The integers, first those that differ from the root's or are linked to a few."""
        nodes, random = self._nodes, self._nodes.scheduler.random
        noise = random.random(nodes.integers.size)
        if random.random() < INTEGER.by_root:
            differences = abs(best.point.x - self._root.point.x)[nodes.integers]
            return np.argsort(-noise * (differences + INTEGER.margin))
        # A random walk over the rows spreads from the seeds, which are in use if any is.
        is_used = best.point.x[nodes.integers] > nodes.box[0, nodes.integers]
        heat = np.zeros(best.point.x.size)
        heat[nodes.integers[np.argsort(-noise - is_used)[: random.integers(2, 5)]]] = 1
        rows = sp.diags_array(1 / np.maximum(self._members.sum(axis=1), 1)) @ self._members
        for _ in range(INTEGER.spreading):
            heat += (rows @ heat) @ self._members / np.maximum(self._members.sum(axis=0), 1)
        return np.argsort(-(heat[nodes.integers] + INTEGER.pinned) * (1 + noise))
