"""Finds variables in which a program is linear once the others are fixed."""

import numpy as np

from dccp_ext.arrays import Array
from dccp_ext.kernels.indefinite import Product
from dccp_ext.newton.settings import NEWTON
from dccp_ext.program.program import Program


def linear_variables(program: Program) -> Array:
    """Whole cvxpy variables, largest first, of which no product has some in both its factors."""
    sizes, chosen = np.bincount(program.families), np.zeros(program.variable_count, dtype=bool)
    for family in np.argsort(-sizes, kind="stable")[: NEWTON.most_families]:
        if _is_linear_in(program, wider := chosen | (program.families == family)):
            chosen = wider
    return chosen


def _is_linear_in(program: Program, variables: Array) -> bool:
    columns, terms = np.zeros(program.matrix.shape[1]), np.zeros(program.matrix.shape[0])
    columns[program.variables] = variables
    for level in program.levels[:-1]:
        terms[level.terms] = level.absolute @ columns
        for batch in level.batches:
            entered = (batch.args(terms) > 0).sum(axis=1)
            if not batch.kernel.convex and (entered > isinstance(batch.kernel, Product)).any():
                return False
            columns[batch.columns] = entered > 0
    return True
