"""Large neighbourhoods: most choices stay as the incumbent has them, and the rest are searched."""

import itertools

import numpy as np
import scipy.sparse as sp

from dccp_ext.arrays import Array
from dccp_ext.conic.data import ConicStatus
from dccp_ext.program.gradients import incidence
from dccp_ext.program.point import Point
from dccp_ext.search.integer.approximation import Approximation
from dccp_ext.search.integer.nodes import Nodes, Strategy
from dccp_ext.search.integer.settings import INTEGER
from dccp_ext.search.integer.tree import dive


class Parts:
    """The choices are the integers, and then the complementarity pairs."""

    def __init__(self, nodes: Nodes, root: Point, pairs: Array) -> None:
        self._nodes, self._root, self._pairs, program = nodes, root, pairs, nodes.program
        rows = incidence(program, np.arange(program.rows.start, program.rows.stop))
        self._gather = sp.diags_array(1 / np.maximum(rows.sum(axis=1), 1)) @ rows
        self._scatter = sp.diags_array(1 / np.maximum(rows.sum(axis=0), 1)) @ rows.T
        own = sp.eye_array(program.variable_count, format="csr")[program.integers]
        factors = incidence(program, pairs[:, 0]) + incidence(program, pairs[:, 1])
        self._variables = sp.vstack([own, factors], format="csr")
        """Of each choice."""
        self._turns = np.zeros(self._variables.shape[0])
        """How often each has been in the inner half of a part."""

    def search(self, approximation: Approximation) -> Strategy:
        """By master problems and by dives in turn. The part grows while it is easy."""
        nodes, count, whole = self._nodes, self._variables.shape[0], self._nodes.integers.size
        size = min(INTEGER.first_free if whole else INTEGER.first_pairs, count / 2)
        ways = 1 if not whole else 2 if approximation.is_exact else 3
        for number in itertools.count() if count >= INTEGER.fewest_for_parts else ():
            if (best := nodes.best) is None:
                yield
                continue
            held = self._ranked(best.point, size)[round(size) :]
            box = nodes.fixed(best.point.x, nodes.integers[held[held < whole]])
            if number % ways == 1:
                yield from dive(nodes, best, box, INTEGER.dive_noise)
                continue
            pairs, is_guess = self._pairs[held[held >= whole] - whole], number % ways == 2
            zeros = pairs[np.arange(len(pairs)), _sizes(best.point, pairs).argmin(axis=1)]
            for _ in range(INTEGER.part_rounds):
                must_close = is_guess or not whole
                found, is_new = approximation.round(
                    box, INTEGER.master_nodes, is_guess, must_close, zeros
                )
                yield
                if found.status is not ConicStatus.SOLVED or not is_new:
                    break
            if found.status is ConicStatus.STOPPED:
                size /= INTEGER.growth
            elif found.status is ConicStatus.INFEASIBLE and found.nodes <= INTEGER.easy:
                size *= INTEGER.growth
            size = np.clip(size, 2, INTEGER.most_free * count)

    def _ranked(self, best: Point, size: float) -> Array:
        """First those that are in doubt, or else those that are linked to a few others.

        An integer is in doubt if it differs from the root's, and a pair if both factors vanish.
        """
        nodes, random = self._nodes, self._nodes.scheduler.random
        noise = random.random(self._variables.shape[0])
        nearness = _sizes(best, self._pairs).max(axis=1) < INTEGER.edge
        doubts = np.append(abs(best.x - self._root.x)[nodes.integers], nearness)
        if doubts.any() and random.random() < INTEGER.by_doubt:
            return np.argsort(-noise * (doubts + INTEGER.margin))
        # A random walk over the rows spreads from seeds that have had few turns and are in use.
        is_used = np.append((best.x > nodes.box[0])[nodes.integers], nearness)
        seeds = np.argsort(self._turns - noise - is_used)[
            : 1 + random.integers(1 + int(size) // INTEGER.per_seed)
        ]
        heat = self._variables[seeds].sum(axis=0).astype(float)
        for _ in range(INTEGER.spreading):
            heat += self._scatter @ (self._gather @ heat)
        heat = self._variables @ heat / self._variables.sum(axis=1)
        order = np.argsort(-(heat + INTEGER.pinned) * (1 + noise))
        self._turns[order[: round(size / 2)]] += 1
        return order


def _sizes(point: Point, terms: Array) -> Array:
    return np.asarray(abs(point.terms[terms]) / point.tangents.term_spreads[terms])
