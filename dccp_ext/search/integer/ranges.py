"""Narrows the ranges of a program's columns by interval propagation, forwards and backwards."""

from dataclasses import dataclass

import numpy as np

from dccp_ext.arrays import NO_INDICES, Array, entry_rows, with_entries
from dccp_ext.compiler.rewrites.simplify import row_keys
from dccp_ext.conic.cones import Cone, matrix_order, packed_positions
from dccp_ext.kernels.base import Kernel
from dccp_ext.kernels.indefinite import Product, Reciprocal
from dccp_ext.kernels.scalar import Abs, Exp, NegLog, Power, Square
from dccp_ext.kernels.shared import Shared
from dccp_ext.kernels.vector import Max, Norm2
from dccp_ext.program.point import Point
from dccp_ext.program.program import Program
from dccp_ext.search.integer.granularity import whole_variables
from dccp_ext.search.integer.settings import INTEGER
from dccp_ext.search.scheduler import Scheduler


@dataclass(frozen=True)
class Ranges:
    """Each array has a row of lower ends and a row of upper ones."""

    columns: Array
    terms: Array
    variables: Array


class Propagator:
    CALL_WORK, ENTRY_WORK = 1e5, 150.0

    def __init__(self, scheduler: Scheduler, program: Program) -> None:
        self._program, self._spend, matrix = program, scheduler.spend, program.matrix
        is_used = matrix.data != 0
        self._rows, self._columns = entry_rows(matrix)[is_used], matrix.indices[is_used]
        self._weights = matrix.data[is_used]
        # Which end of its column's range makes an entry least, and which makes it greatest.
        self._ends = np.array([self._weights < 0, self._weights > 0], dtype=np.intp)
        self._limits, self._whole = _limits(program), 1 + whole_variables(program)
        self._work = self.CALL_WORK * (3 + len(program.batches)) + self.ENTRY_WORK * matrix.nnz

    def __call__(
        self, box: Array, cutoff: float = np.inf, zeros: Array = NO_INDICES
    ) -> Ranges | None:
        """None if the box holds no feasible point with an objective up to the cutoff.

        ``zeros`` are terms that must vanish.
        """
        program, terms = self._program, self._limits.copy()
        columns = np.repeat([[-np.inf], [np.inf]], program.matrix.shape[1], axis=1)
        columns[:, 0], columns[:, program.variables], terms[1, program.objective] = 1, box, cutoff
        terms[:, zeros] = 0
        for _ in range(INTEGER.rounds):
            self._spend(self._work)
            before = columns.copy()
            self._forwards(columns, terms)
            self._backwards(columns, terms)
            whole = columns[:, self._whole]
            columns[0, self._whole] = np.ceil(whole[0] - INTEGER.whole)
            columns[1, self._whole] = np.floor(whole[1] + INTEGER.whole)
            if _cross(columns).any() or self._fails(columns, terms):
                return None
            # Ends that cross by a rounding would drive each other further apart.
            columns = np.clip(np.sort(columns, axis=0), *np.sort(before, axis=0))
            widths, earlier = columns[1] - columns[0], before[1] - before[0]
            has_closed = (np.isinf(before) & np.isfinite(columns)).any()
            if not (has_closed or (widths < (1 - INTEGER.progress) * earlier).any()):
                break
        return Ranges(columns, np.sort(terms, axis=0), columns[:, program.variables])

    def _fails(self, columns: Array, terms: Array) -> bool:
        """Whether some term's ends cross by more than the rounding of its sum."""
        if not (crossing := _cross(terms)).any():
            return False
        sizes = np.where(np.isfinite(columns), abs(columns), 0).min(axis=0)
        roundings = Point.ROUNDING * (self._program.absolute @ sizes)
        return bool((crossing & (terms[0] - terms[1] > roundings)).any())

    def _forwards(self, columns: Array, terms: Array) -> None:
        for level in self._program.levels:
            signed = np.hstack([columns, -columns[::-1]])
            _narrow(terms[:, level.terms], level.by_sign @ signed[0], level.by_sign @ signed[1])
            for batch in level.batches:
                ends = np.sort(terms[:, batch.terms], axis=0).reshape(2, -1, batch.arity)
                least, most = batch.kernel.interval(ends[0] + 0.0, ends[1] + 0.0)
                # An overflow, or a pole at a range's end, says nothing.
                least, most = np.where(np.isfinite([least, most]), [least, most], np.nan)
                _narrow(columns[:, batch.columns], least, most)

    def _backwards(self, columns: Array, terms: Array) -> None:
        for batch in self._program.batches:
            args = terms[:, batch.terms].reshape(2, -1, batch.arity)
            least, most = columns[:, batch.columns, None]
            if ends := _arguments(batch.kernel, least, most, args):
                lower, upper = np.broadcast_to(ends, args.shape).reshape(2, -1)
                _narrow(terms[:, batch.terms], lower, upper)
        rows, count = self._rows, terms.shape[1]
        for side, ends in enumerate(self._ends):
            parts = self._weights * columns[ends, self._columns]
            is_open = np.isinf(parts)
            parts[is_open] = 0
            rounding = Point.ROUNDING * np.bincount(rows, abs(parts), count) * (1 - 2 * side)
            room = (terms[1 - side] + rounding - np.bincount(rows, parts, count))[rows] + parts
            is_known = (np.bincount(rows, is_open, count)[rows] == is_open) & np.isfinite(room)
            limits = room / self._weights
            is_known &= self._columns > 0
            for end, tighter in enumerate((np.maximum, np.minimum)):
                own = is_known & (ends != end)
                tighter.at(columns[end], self._columns[own], limits[own])


def _limits(program: Program) -> Array:
    """What the constraints and the domains ask of each term."""
    limits = np.repeat([[-np.inf], [np.inf]], program.matrix.shape[0], axis=1)
    limits[1, program.rows] = 0
    limits[0, program.rows][program.constraints.is_equality[: program.row_count]] = 0
    for batch in program.batches:
        if batch.floor is not None:
            batch.args(limits[0])[:] = batch.floor
    for cones in program.cones:
        signed = {Cone.SOC: [0], Cone.EXP: [1, 2], Cone.POW: [0, 1]}.get(cones.cone)
        diagonal = packed_positions(matrix_order(cones.terms.shape[1])).diagonal()
        limits[0, cones.terms[:, signed or diagonal]] = 0
    # An argument that is also a row, or its negative, has that row's limits.
    keys = row_keys(program.matrix), row_keys(with_entries(program.matrix, -program.matrix.data))
    _, groups = np.unique(np.concatenate(keys), return_inverse=True)
    most = np.full(groups.size, np.inf)
    np.minimum.at(most, groups, np.append(limits[1], -limits[0]))
    upper, negated = most[groups].reshape(2, -1)
    return np.array([-negated + 0.0, upper])


def _narrow(ranges: Array, lower: Array, upper: Array) -> None:
    """In place. An end that is NaN changes nothing."""
    np.fmax(ranges[0], lower, out=ranges[0])
    np.fmin(ranges[1], upper, out=ranges[1])


def _cross(ranges: Array) -> Array:
    return np.asarray(ranges[0] - ranges[1] > INTEGER.slack * (1 + abs(ranges).min(axis=0)))


def _arguments(kernel: Kernel, least: Array, most: Array, args: Array) -> tuple[Array, ...]:
    """The ranges of the arguments that give values between two ends; none if they are unknown."""
    match kernel:
        case Shared():
            ends = least, most
        case Square() | Abs() | Norm2():
            inner, outer = np.maximum([least, most], 0) ** (0.5 if kernel == Square() else 1)
            inner = inner * (1 - INTEGER.slack) * (args.shape[2] == 1)
            ends = (
                np.where(args[0] > -inner, inner, -outer),
                np.where(args[1] < inner, -inner, outer),
            )
        case Max():
            ends = np.nan * most, most
        case Exp():
            ends = np.log(least), np.log(most)
        case NegLog():
            ends = np.exp(-most), np.exp(-least)
        case Power():
            sizes = np.maximum(kernel.sign * np.array([least, most]), 0) + 0.0
            ends = tuple(np.sort(sizes ** (1 / kernel.exponent), axis=0))
        case Reciprocal():
            ends = tuple(np.where(least * most > 0, [1 / most, 1 / least], np.nan))
        case Product():
            others = args[:, :, ::-1]
            quotients = np.array([least / others, most / others]).reshape(4, -1, 2)
            is_apart = (others[0] > INTEGER.slack) | (others[1] < -INTEGER.slack)
            extremes = np.fmin.reduce(quotients), np.fmax.reduce(quotients)
            ends = tuple(np.where(is_apart, extremes, np.nan))
        case _:
            return ()
    return tuple(np.where(np.isfinite(ends), ends, np.nan))
