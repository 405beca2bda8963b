"""A bound for the points at which some number is beyond the range of SCIP's arithmetic.

SCIP cuts those points off in silence, so its bound holds only for the others. A sigmoid gets
there well inside an ordinary box. Doubles reach much further, so we bound the objective on these
points ourselves, by interval branch and bound. In most models none is feasible and good enough.
"""

import math
import time
from dataclasses import dataclass

import numpy as np

from dccp_ext.arrays import Array
from dccp_ext.certify.boxes import Boxes, Propagation
from dccp_ext.certify.settings import CERTIFY
from dccp_ext.certify.trusted_range import TrustedRange
from dccp_ext.program.point import Point


@dataclass(frozen=True)
class Extremes:
    bound: float = math.inf
    """Infinite if no point beyond SCIP's range is feasible and good enough."""
    column: int = 0
    """The variable or node that is out of range where that bound is."""
    x: Array | None = None
    """A point to search from, which may be infeasible."""
    objective: float = math.inf


def bound_extremes(trusted: TrustedRange, known: float, deadline: float) -> Extremes:
    """Only the points whose objective is below ``known`` count."""
    program, propagation = trusted.program, Propagation(trusted.program)
    whole = propagation.whole()
    whole.cut(np.array([propagation.objective]), -np.inf, known)
    if not (whole := propagation.narrowed(whole, CERTIFY.first_rounds)).count:
        return Extremes()
    floor = float(whole.lower[propagation.objective, 0])
    widths = (whole.upper - whole.lower)[program.variables, 0]
    whole.cut(
        slice(None),
        *(each[:, None] for each in trusted.within_reach(whole.lower[:, 0], whole.upper[:, 0])),
    )
    if not (whole := propagation.narrowed(whole, CERTIFY.first_rounds)).count:
        return Extremes(floor, 1 + int(np.argmax(widths)))
    rows, lowest, highest = trusted.gaps_within(whole.lower[:, 0], whole.upper[:, 0])
    search = _Search(trusted, propagation, known)
    for first in range(0, rows.size, search.width):
        if time.time() > deadline or search.is_full:
            return Extremes(floor, int(trusted.owners[rows[first]]))
        part = slice(first, first + search.width)
        boxes = whole[np.zeros(rows[part].size, dtype=np.intp)]
        boxes.labels[:] = trusted.owners[rows[part]]
        boxes.cut((rows[part], np.arange(boxes.count)), lowest[part], highest[part])
        search.add(boxes, CERTIFY.first_rounds)
    return search.run(deadline)


class _Search:
    """Splits the boxes of least bound, many at a time."""

    def __init__(self, trusted: TrustedRange, propagation: Propagation, known: float) -> None:
        self._program = program = trusted.program
        self._propagation, self._scales = propagation, trusted.variable_scales[:, None]
        self._may_evaluate = not trusted.has_opaque_nodes  # A user's function may fail far out.
        self._open = propagation.whole()[np.zeros(0, dtype=np.intp)]
        self._best = known
        self._x: Array | None = None
        size = self._open.lower.shape[0] + program.matrix.nnz
        self.width = int(np.clip(CERTIFY.round_work / size, 1, CERTIFY.most_boxes_a_round))

    @property
    def is_full(self) -> bool:
        return self._open.lower.size > CERTIFY.most_numbers

    def add(self, boxes: Boxes, rounds: int) -> None:
        boxes.cut(np.array([self._propagation.objective]), -np.inf, self._best)
        self._open += self._propagation.narrowed(boxes, rounds)

    def run(self, deadline: float) -> Extremes:
        objective, variables = self._propagation.objective, self._program.variables
        for _ in range(CERTIFY.most_rounds):
            bounds = self._open.lower[objective]
            order = np.argsort(bounds, kind="stable")
            count = min(int((bounds < self._good_enough).sum()), self.width)
            if not count or time.time() > deadline or self.is_full:
                break
            chosen, self._open = self._open[order[:count]], self._open[order[count:]]
            middles, widest = self._middles(chosen)
            self._try(middles[:, np.argmin(chosen.upper[objective])])
            halves, places = chosen + chosen, np.arange(count)
            halves.upper[variables][widest, places] = middles[widest, places]
            halves.lower[variables][widest, count + places] = middles[widest, places]
            self.add(halves, 1)
        if not self._open.count:
            bound = math.inf if self._x is None else self._best
            return Extremes(bound, 0, self._x, bound)
        # Of equal bounds, that of the earliest node: the cause of the others.
        least = self._open[np.lexsort((self._open.labels, self._open.lower[objective]))[:1]]
        bound, column = min(float(least.lower[objective, 0]), self._best), int(least.labels[0])
        if self._x is None and (point := self._if_better(self._middles(least)[0][:, 0])):
            return Extremes(bound, column, point.x, point.objective)
        return Extremes(bound, column, self._x, self._best)

    @property
    def _good_enough(self) -> float:
        """A box with this bound needs no splitting."""
        size = max(1, abs(self._best)) if math.isfinite(self._best) else 0
        return self._best - CERTIFY.gap / 2 * size

    def _middles(self, boxes: Boxes) -> tuple[Array, Array]:
        """And the widest variable of each box. Beyond a variable's scale, by decades."""
        variables = self._program.variables
        lower, upper = (
            np.arcsinh(each[variables] / self._scales) for each in (boxes.lower, boxes.upper)
        )
        middles = np.sinh((lower + upper) / 2) * self._scales
        middles = np.clip(middles, boxes.lower[variables], boxes.upper[variables])
        return middles, np.argmax(upper - lower, axis=0)

    def _try(self, x: Array) -> None:
        if (point := self._if_better(x)) and point.violation <= 0:
            self._best, self._x = point.objective, point.x

    def _if_better(self, x: Array) -> Point | None:
        """Out here, huge terms that cancel can leave an objective that is all rounding."""
        if not self._may_evaluate:
            return None
        point = Point(self._program, self._program.clipped(x))
        if not (point.is_inside and point.objective < self._best):
            return None
        is_sure = point.objective + point.roundings[self._program.objective] < self._best
        return point if is_sure else None
