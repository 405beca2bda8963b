"""Finds the arguments that a row forces far from one, as in ``exp(a) >= 1e30``, ``log(a) >= 60``.

Such a row's constant is a size in logarithms, which no comparison of coefficients can see.
"""

import numpy as np
import scipy.sparse as sp

from dccp_ext.arrays import Array, Sparse, entry_rows, row_range
from dccp_ext.compiler.graph import selected
from dccp_ext.compiler.settings import COMPILER
from dccp_ext.kernels.scalar import Exp, NegLog
from dccp_ext.program.program import Batch


def at_thresholds(
    matrix: Sparse, kind: type[Exp | NegLog], batches: list[Batch], rows: slice, is_equality: Array
) -> Sparse:
    """The terms, with each forced argument measured from its threshold. Only for guessing sizes."""
    for batch in batches:
        if not isinstance(batch.kernel, kind):
            continue
        levels = _forced_levels(row_range(matrix, rows), batch, is_equality)
        with np.errstate(all="ignore"):
            logs = np.log(levels) if isinstance(batch.kernel, Exp) else -levels
        nodes = np.flatnonzero(np.isfinite(logs) & (abs(logs) > COMPILER.extreme))
        if not nodes.size:
            continue
        factors, offsets = np.ones(matrix.shape[1]), logs[nodes]
        factors[batch.columns.start + nodes] = abs(levels[nodes])
        if isinstance(batch.kernel, NegLog):
            offsets = np.exp(np.clip(offsets, -100, 100))
        moves = sp.csr_array((offsets, (batch.terms.start + nodes, 0 * nodes)), matrix.shape)
        matrix = sp.csr_array(matrix @ sp.diags_array(factors) - moves)
        if isinstance(batch.kernel, Exp):
            matrix = _without_outrun(matrix, batch.terms.start + nodes)
    return matrix


def _without_outrun(matrix: Sparse, terms: Array) -> Sparse:
    """Of the exponentials of one variable, only one is at its threshold; the others are dropped.

    A sum is large as soon as its first term is, and small only when its last term is: either way,
    the one that decides has the least signed distance to go.
    """
    args = matrix[terms]
    rows, varies = entry_rows(args), args.indices > 0
    lengths = np.sqrt(np.bincount(rows, args.data**2 * varies, terms.size))
    distances = np.bincount(rows, -args.data * ~varies, terms.size) / lengths
    best = np.full(matrix.shape[1], np.inf)
    np.minimum.at(best, args.indices, distances[rows])
    is_kept = np.ones(matrix.shape[0], dtype=bool)
    is_kept[terms[rows[varies & (distances[rows] > best[args.indices])]]] = False
    return selected(matrix, is_kept[entry_rows(matrix)])


def _forced_levels(rows: Sparse, batch: Batch, is_equality: Array) -> Array:
    """For each node, its value in a row of such nodes that fails at ordinary arguments; or NaN."""
    owners, count = entry_rows(rows), rows.shape[0]
    is_own = (rows.indices >= batch.columns.start) & (rows.indices < batch.columns.stop)
    constants = np.bincount(owners, rows.data * (rows.indices == 0), count)
    weights = np.bincount(owners, rows.data * is_own, count)
    is_pure = np.bincount(owners, ~is_own & (rows.indices > 0), count) == 0
    fails = is_equality | (constants + weights * isinstance(batch.kernel, Exp) > 0)
    chosen = is_own & (is_pure & fails & (weights != 0))[owners]
    levels = np.full(batch.columns.stop - batch.columns.start, np.nan)
    own = owners[chosen]
    levels[rows.indices[chosen] - batch.columns.start] = -constants[own] / weights[own]
    return levels
