"""A program as a SCIP model whose optimum is the same, or lower where a part was relaxed."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from dccp_ext.arrays import Array
from dccp_ext.certify.formulas import require_in, write_node
from dccp_ext.certify.preparation import Coordinates, pushes, with_forms_restored
from dccp_ext.certify.quantity import Quantity, total
from dccp_ext.certify.writer import Push, Writer
from dccp_ext.conic.cones import Cone
from dccp_ext.program.point import Point
from dccp_ext.program.program import Batch

MOST_LEAVES_REPEATED = 8
"""SCIP learns most from whole expressions, but it is given trees, in which a shared node is
written out at each use. A larger one gets a variable."""
DEEPEST_NESTING = 12
"""At each multiple of this depth the nodes get variables, since PySCIPOpt reads by recursion."""
LARGEST_OBJECTIVE = 1e6
"""Large terms may cancel at the optimum, so an objective is scaled down only to this size."""


class Translation:
    """``point`` sets the scales and SCIP's start. It need not be feasible."""

    def __init__(self, point: Point, check_time: Callable[[], None] = lambda: None) -> None:
        self.writer, self._point, self._check_time = Writer(), point, check_time
        self._program = program = point.program
        self.has_poles, self.is_in_range = program.has_poles, True
        self._coordinates = Coordinates.around(point)
        self._matrix, self._forms = with_forms_restored(
            program, self._coordinates.shifted(program.matrix)
        )
        self._pushes = pushes(program, self._matrix)
        self._uses = np.bincount(self._matrix.indices, minlength=self._matrix.shape[1])
        self._variables = self._write_variables()
        self._columns = dict(enumerate([total([], 1.0), *self._variables]))
        for depth, level in enumerate(program.levels, start=1):
            for batch in level.batches:
                self._write_nodes(batch, depth % DEEPEST_NESTING == 0)
        self._write_constraints()
        self.objective_scale = self._write_objective()
        """Our objective is this times SCIP's."""

    def x_of(self, solution: Any) -> Array:
        values = np.array([solution[each.expr] for each in self._variables])
        return np.asarray(self._coordinates.origin + self._coordinates.scales * values)

    def _write_variables(self) -> list[Quantity]:
        """They get no bounds: the rows hold all that the user stated."""
        integers = set(self._program.integers.tolist())
        values, scales = self._point.x - self._coordinates.origin, self._coordinates.scales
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
            push, value = Push(int(self._pushes[column])), float(self._point.columns[column])
            node = write_node(self.writer, batch.kernel, list(map(self._term, own)), value, push)
            self.is_in_range &= not self.writer.scip.isInfinity(abs(value / (node.scale or 1)))
            if needs_names or (self._uses[column] > 1 and node.leaves > MOST_LEAVES_REPEATED):
                node = self.writer.named(node, push)
            self._columns[column] = node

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
        scale = objective.scale / min(max(objective.scale, 1.0), LARGEST_OBJECTIVE)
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
        return self.writer.total(parts, constant, push)
