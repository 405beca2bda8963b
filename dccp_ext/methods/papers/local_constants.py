"""Lu's local Lipschitz constants, one for each smooth term."""

import numpy as np

from dccp_ext.arrays import Array
from dccp_ext.convex.lipschitz import observed_constant, secant_constant
from dccp_ext.methods.papers.settings import PAPERS
from dccp_ext.program.point import Point
from dccp_ext.program.program import Program


class LocalConstants:
    def __init__(self, program: Program, growth: float, limits: tuple[float, float]) -> None:
        """The limits hold for the first guess at each point. Backtracking may pass the upper."""
        self._program, self._growth, self._limits = program, growth, limits
        self._of_columns = np.full(program.matrix.shape[1], np.clip(1.0, *limits))
        self._backtracks = 0

    def by_batch(self) -> dict[int, Array]:
        return {
            batch.columns.start: self._of_columns[batch.columns].copy()
            for batch in self._program.smooth_batches
        }

    def estimate(self, before: Point, after: Point) -> None:
        """Barzilai and Borwein's guess, without its sign: a term may be added or subtracted."""
        for batch in self._program.smooth_batches:
            secant = abs(secant_constant(batch, before, after))
            self._of_columns[batch.columns] = np.clip(secant, *self._limits)
        self._backtracks = 0

    def backtrack(self, constraints: Array, objective: bool, centre: Point, trial: Point) -> bool:
        """Raise the constants in the marked constraints and the objective, if any was too small."""
        program = self._program
        terms = np.zeros(trial.terms.size, dtype=bool)
        terms[program.objective], terms[program.rows] = objective, constraints[: program.row_count]
        for cones in program.cones:
            terms[cones.terms[constraints[cones.constraints]]] = True
        needed = np.zeros(self._of_columns.size)
        for batch in program.smooth_batches:
            needed[batch.columns] = observed_constant(batch, centre, trial)
        is_involved = program.columns_under(terms)
        was_too_small = bool((needed > self._of_columns)[is_involved].any())
        if was_too_small:
            self._backtracks += 1
            least = PAPERS.runaway_growth if self._backtracks > PAPERS.most_backtracks else 1.0
            self._of_columns[is_involved] *= max(self._growth, least)
        return was_too_small
