"""Which kind of step sets out first, by the program's structure.

Newton steps go to the nearest minimum at one factorisation each. Convex steps under low penalties
cost some twenty each, but pass through obstacles and weigh choices, and so find better minima
where a model is combinatorial at heart.
"""

import numpy as np

from dccp_ext.iteration.screening import optional_rows
from dccp_ext.kernels.base import Domain
from dccp_ext.newton.sides import pressures_on
from dccp_ext.program.program import Program

SMALL, SMALL_ENTRIES = 50, 5000
"""Up to so many variables and coefficients, any step takes milliseconds."""
OBSTACLES, CROWDED = 0.5, 2.0
"""Concave inequalities, and any nonconvex ones, for each variable."""


def is_small(program: Program) -> bool:
    return program.variable_count <= SMALL and program.matrix.nnz <= SMALL_ENTRIES


def is_combinatorial(program: Program) -> bool:
    conditions, count = program.conditions, program.variable_count
    rows = optional_rows(program)
    return bool(
        program.facts.is_concave[program.rows][rows].sum() >= OBSTACLES * count
        or rows.size >= CROWDED * count
        or (conditions.is_equality & ~conditions.is_convex)[: program.row_count][
            program.only_variable[program.rows] >= 0
        ].sum()
        >= OBSTACLES * count
        or _has_concave_choices(program)
    )


def _has_concave_choices(program: Program) -> bool:
    """Whether a maximum is pushed up, or a root down to where its slope is infinite."""
    _, is_raised = pressures_on(program)
    for batch in program.batches:
        is_own = is_raised[batch.columns]
        if Domain.STEEP in batch.domain:
            is_own = is_own & (batch.args(program.facts.lower) <= 0).any(axis=1)
            if is_own.sum() >= OBSTACLES * program.variable_count:
                return True
        elif batch.kernel.kinked and np.sum(is_own) >= OBSTACLES * program.variable_count:
            return True
    return False
