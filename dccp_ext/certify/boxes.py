"""Interval propagation through a whole program, in many boxes at once."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from dccp_ext.arrays import Array, entry_rows
from dccp_ext.certify.enclosures import arguments_within, values_within
from dccp_ext.program.program import Batch, Level, Program

ROUNDING = 1e-14
"""Every computed limit moves outward by this much of what went into it."""
HUGE = 1e300
"""A lower limit that overflows is taken as this, so that infinities of both signs never meet."""


@dataclass(frozen=True)
class Boxes:
    """Limits on a program's columns and then its terms, with a column for each box."""

    lower: Array
    upper: Array
    labels: Array
    """The caller's number for each box."""

    @property
    def count(self) -> int:
        return int(self.lower.shape[1])

    def __getitem__(self, which: Array) -> "Boxes":
        return Boxes(self.lower[:, which], self.upper[:, which], self.labels[which])

    def __add__(self, other: "Boxes") -> "Boxes":
        pairs = (self.lower, other.lower), (self.upper, other.upper), (self.labels, other.labels)
        return Boxes(*map(np.hstack, pairs))

    def cut(
        self, rows: slice | Array | tuple[Array, Array], lower: Array | float, upper: Array | float
    ) -> None:
        """In place. NaN is no limit."""
        lower, upper = np.minimum(lower, HUGE), np.maximum(upper, -HUGE)
        self.lower[rows] = np.fmax(self.lower[rows], lower - ROUNDING * abs(lower))
        self.upper[rows] = np.fmin(self.upper[rows], upper + ROUNDING * abs(upper))


class Propagation:
    """It only ever cuts off points that are infeasible, or outside the limits that it is given."""

    def __init__(self, program: Program) -> None:
        self._program, self.first_term = program, int(program.matrix.shape[1])
        self.objective = self.first_term + program.objective
        self._sums = [_Sums(level, self._of_terms(level.terms)) for level in program.levels]

    def whole(self) -> Boxes:
        """One box, of the variables' bounds and the scalar constraints."""
        program, size = self._program, sum(self._program.matrix.shape)
        box = Boxes(np.full((size, 1), -np.inf), np.full((size, 1), np.inf), np.zeros(1, dtype=int))
        box.lower[0] = box.upper[0] = 1
        box.cut(program.variables, program.box.lower[:, None], program.box.upper[:, None])
        is_equality = program.constraints.is_equality[: program.row_count, None]
        box.cut(self._of_terms(program.rows), np.where(is_equality, 0, -np.inf), 0.0)
        return box

    def narrowed(self, boxes: Boxes, rounds: int) -> Boxes:
        """Narrows them in place, and returns those that are not empty."""
        stages, whole = (
            list(zip(self._program.levels, self._sums, strict=True)),
            1 + self._program.integers,
        )
        for number in range(rounds + 1):
            for level, sums in reversed(stages if number else []):
                for batch in level.batches:
                    self._to_arguments(boxes, batch)
                sums.to_columns(boxes)
            boxes.lower[whole] = np.ceil(boxes.lower[whole])
            boxes.upper[whole] = np.floor(boxes.upper[whole])
            for level, sums in stages:
                sums.to_terms(boxes)
                for batch in level.batches:
                    least, most = values_within(batch.kernel, *self._arguments(boxes, batch))
                    boxes.cut(
                        batch.columns, *(each.reshape(boxes.count, -1).T for each in (least, most))
                    )
            boxes = boxes[np.flatnonzero((boxes.lower <= boxes.upper).all(axis=0))]
            if not boxes.count:
                break
        return boxes

    def _of_terms(self, terms: slice) -> slice:
        return slice(self.first_term + terms.start, self.first_term + terms.stop)

    def _arguments(self, boxes: Boxes, batch: Batch) -> tuple[Array, Array]:
        rows = self._of_terms(batch.terms)
        return boxes.lower[rows].T.reshape(-1, batch.arity), boxes.upper[rows].T.reshape(
            -1, batch.arity
        )

    def _to_arguments(self, boxes: Boxes, batch: Batch) -> None:
        values = boxes.lower[batch.columns].T.ravel(), boxes.upper[batch.columns].T.ravel()
        args = self._arguments(boxes, batch)
        if (limits := arguments_within(batch.kernel, values, args)) is not None:
            own = (
                np.broadcast_to(each, args[0].shape).reshape(boxes.count, -1).T for each in limits
            )
            boxes.cut(self._of_terms(batch.terms), *own)


class _Sums:
    """The terms of one level."""

    def __init__(self, level: Level, terms: slice) -> None:
        matrix, entries = level.matrix, np.flatnonzero(level.matrix.data)
        entries = entries[np.argsort(matrix.indices[entries], kind="stable")]
        self._terms, self._rows = terms, entry_rows(matrix)[entries]
        self._columns, self._weights = matrix.indices[entries], matrix.data[entries, None]
        self._used, self._firsts = np.unique(self._columns, return_index=True)
        ones = np.ones(entries.size), (self._rows, np.arange(entries.size))
        self._by_row = sp.csr_array(ones, (matrix.shape[0], entries.size))

    def _parts(self, boxes: Boxes) -> tuple[Array, Array]:
        """For each entry, the least of its product, and the least of that product's negative."""
        ends = (
            self._weights * boxes.lower[self._columns],
            self._weights * boxes.upper[self._columns],
        )
        return np.minimum(np.minimum(*ends), HUGE), np.minimum(-np.maximum(*ends), HUGE)

    def _least_sum(self, parts: Array) -> Array:
        return np.asarray(self._by_row @ (parts - ROUNDING * abs(parts)))

    def to_terms(self, boxes: Boxes) -> None:
        least, negated_most = map(self._least_sum, self._parts(boxes))
        boxes.cut(self._terms, least, -negated_most)

    def to_columns(self, boxes: Boxes) -> None:
        if not self._used.size:
            return
        reaches = []
        limits = boxes.upper[self._terms], -boxes.lower[self._terms]
        for parts, limit in zip(self._parts(boxes), limits, strict=True):
            is_open = np.isinf(parts)
            parts[is_open] = 0
            room = (limit - self._least_sum(parts))[self._rows] + parts
            others_open = (self._by_row @ is_open.astype(float))[self._rows] > is_open
            reaches.append(np.where(others_open, np.inf, room) / abs(self._weights))
        is_rising = self._weights > 0
        upper, negated_lower = (
            np.fmin.reduceat(np.where(is_rising, *pair), self._firsts)
            for pair in (reaches, reaches[::-1])
        )
        boxes.cut(self._used, -negated_lower, upper)
