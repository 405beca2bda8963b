"""A program as a SCIP model whose optimum is the same, or lower where a part was relaxed."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from dccp_ext.arrays import Array
from dccp_ext.certify.formulas import require_in, write_node
from dccp_ext.certify.preparation import Coordinates, pushes, with_forms_restored
from dccp_ext.certify.quantity import Quantity, total
from dccp_ext.certify.settings import CERTIFY
from dccp_ext.certify.writer import Push, Writer
from dccp_ext.conic.cones import Cone
from dccp_ext.program.point import Point
from dccp_ext.program.program import Batch


class BeyondRange(Exception):
    """A node's own scale, or that of its argument, is more than SCIP or a double can hold."""

    def __init__(self, column: int) -> None:
        self.column = column


class Translation:
    """``point`` sets the scales and SCIP's start. It need not be feasible."""

    def __init__(self, point: Point, check_time: Callable[[], None] = lambda: None) -> None:
        self.writer, self.point, self._check_time = Writer(), point, check_time
        self._program = program = point.program
        self.coordinates = Coordinates.around(point)
        self._matrix, self._forms = with_forms_restored(
            program, self.coordinates.shifted(program.matrix)
        )
        self._pushes = pushes(program, self._matrix)
        self._uses = np.bincount(self._matrix.indices, minlength=self._matrix.shape[1])
        self.scales = np.full(sum(self._matrix.shape), np.nan)
        """Those of the columns and then of the terms; NaN for those that SCIP does not get."""
        self.scales[program.variables] = self.coordinates.scales
        self._variables = self._write_variables()
        self._columns = dict(enumerate([total([], 1.0), *self._variables]))
        for depth, level in enumerate(program.levels, start=1):
            for batch in level.batches:
                self._write_nodes(batch, depth % CERTIFY.deepest_nesting == 0)
        self._write_constraints()
        self.objective_scale = self._write_objective()
        """Our objective is this times SCIP's."""

    def x_of(self, solution: Any) -> Array:
        values = np.array([solution[each.expr] for each in self._variables])
        return np.asarray(self.coordinates.origin + self.coordinates.scales * values)

    def _write_variables(self) -> list[Quantity]:
        """They get no bounds: the rows hold all that the user stated."""
        integers = set(self._program.integers.tolist())
        values, scales = self.point.x - self.coordinates.origin, self.coordinates.scales
        return [
            self.writer.variable(value, scale, is_integer=number in integers)
            for number, (value, scale) in enumerate(
                zip(values.tolist(), scales.tolist(), strict=True)
            )
        ]

    def _write_nodes(self, batch: Batch, needs_names: bool) -> None:
        terms = batch.args(np.arange(self._matrix.shape[0]))
        for column, own in enumerate(terms.tolist(), start=batch.columns.start):
            if not self._pushes[column]:
                continue
            push, value = Push(int(self._pushes[column])), float(self.point.columns[column])
            try:
                args = list(map(self._term, own))
                node = write_node(self.writer, batch.kernel, args, value, push)
            except (OverflowError, ZeroDivisionError):
                raise BeyondRange(column) from None
            if needs_names or (
                self._uses[column] > 1 and node.leaves > CERTIFY.most_leaves_repeated
            ):
                node = self.writer.named(node, push)
            self._columns[column], self.scales[column] = node, abs(node.scale)

    def _write_constraints(self) -> None:
        program = self._program
        for number, term in enumerate(range(program.rows.start, program.rows.stop)):
            if not self._pushes[self._matrix.indices[self._span(term)]].all():
                continue  # It always holds, and nothing else needs its nodes.
            if program.constraints.is_equality[number]:
                self.writer.zero(self._term(term))
            else:
                self.writer.at_most_zero(self._term(term, Push.DOWN))
        for batch in program.cones:
            for number, terms in enumerate(batch.terms.tolist()):
                exponent = float(batch.exponents[number]) if batch.cone is Cone.POW else math.nan
                require_in(self.writer, batch.cone, list(map(self._term, terms)), exponent)

    def _write_objective(self) -> float:
        objective = self._term(self._program.objective, Push.DOWN)
        scale = objective.scale / min(max(objective.scale, 1.0), CERTIFY.largest_objective)
        if objective.is_linear:
            self.writer.scip.setObjective(objective.expr * (objective.scale / scale))
        else:
            level = self.writer.variable(objective.value, scale)
            self.writer.scip.addCons(objective.expr * (objective.scale / scale) - level.expr <= 0)
            self.writer.scip.setObjective(level.expr)
        return scale

    def _span(self, term: int) -> slice:
        return slice(*self._matrix.indptr[term : term + 2])

    def _term(self, term: int, push: Push = Push.BOTH) -> Quantity:
        self._check_time()
        columns, span = self._columns, self._span(term)
        weights = dict(
            zip(self._matrix.indices[span].tolist(), self._matrix.data[span].tolist(), strict=True)
        )
        constant = weights.pop(0, 0.0)
        parts = [columns[column] * weight for column, weight in weights.items()]
        if (form := self._forms.get(term)) is not None:
            entries = zip(form.row.tolist(), form.col.tolist(), form.data.tolist(), strict=True)
            parts += [columns[i] * columns[j] * weight for i, j, weight in entries]
        quantity = self.writer.total(parts, constant, push)
        self.scales[self._matrix.shape[1] + term] = abs(quantity.scale)
        return quantity
