"""A smooth form whose constraints may be violated at a cost, for the restoration phase."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from dccp_ext.arrays import joined, with_columns
from dccp_ext.newton.form.cones import Cones
from dccp_ext.newton.form.smooth_form import SmoothForm
from dccp_ext.program.program import Batch, Level, Program


class Relaxation:
    """Each row or cone gets an *excess*, a further nonnegative unknown; an equality gets two.

    Domains, epigraphs and convex cones stay hard.
    """

    def __init__(self, form: SmoothForm, program: Program) -> None:
        is_soft = np.append(~program.constraints.is_domain, False)
        is_soft[program.row_count : -1] &= ~program.constraints.is_convex[program.row_count :]
        self.is_soft = is_soft = is_soft[form.constraints]
        """For each output."""
        equalities = np.flatnonzero(is_soft[: form.coned.start])
        cones = Cones(form.curved, form.inequalities.stop)
        diagonal = np.flatnonzero(is_soft[form.coned] & (cones.identity > 0))
        lasts, owners = np.unique(
            cones.widest(np.arange(cones.identity.size))[diagonal], False, True
        )
        self.outputs = joined([equalities, equalities, form.coned.start + lasts])
        """For each excess, an output of its row or cone."""
        self.signs = np.repeat([1.0, -1.0, 1.0], [equalities.size, equalities.size, lasts.size])
        rows = joined([equalities, equalities, form.coned.start + diagonal])
        excesses = np.append(np.arange(2 * equalities.size), 2 * equalities.size + owners)
        count, first = self.outputs.size, 1 + form.size

        def moved(batch: Batch) -> Batch:
            columns = slice(batch.columns.start + count, batch.columns.stop + count)
            return replace(batch, columns=columns)

        levels = []
        for level in form.levels:
            indices = level.matrix.indices + count * (level.matrix.indices >= first)
            matrix = with_columns(level.matrix, indices, form.width + count)
            levels.append(Level(level.terms, matrix, [*map(moved, level.batches)]))
        added = sp.csr_array((self.signs[excesses], (rows, first + excesses)), matrix.shape)
        levels[-1] = replace(levels[-1], matrix=matrix + added)
        unknowns = np.append(form.unknowns, np.full(count, -1))
        self.form = replace(form, levels=levels, unknowns=unknowns)
