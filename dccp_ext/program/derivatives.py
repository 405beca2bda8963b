"""Sparse Jacobians and Hessians of a program, for Newton steps."""

import numpy as np
import scipy.sparse as sp

from dccp_ext.arrays import Array, Sparse, cross_product, joined
from dccp_ext.kernels.base import Domain
from dccp_ext.program.point import SHARPEST_EDGE, Point
from dccp_ext.program.program import Batch

DIFFERENCE_STEP = 1e-5
SMALL_JACOBIAN = 30_000


def jacobian(point: Point, variables: Array) -> Array | Sparse:
    """Every term's derivative in some variables, times their scales; dense if that is cheaper."""
    program, terms = point.program, point.program.matrix
    if terms.shape[0] * variables.size <= max(SMALL_JACOBIAN, 5 * terms.nnz):
        return _dense_jacobian(point, variables)
    arities = [np.full(b.columns.stop - b.columns.start, b.arity) for b in program.batches]
    starts = np.cumsum(joined([np.zeros(program.variable_count + 2, dtype=int), *arities]))
    slopes = (point.tangents.term_slopes[: starts[-1]], np.arange(starts[-1]), starts)
    of_args = sp.csr_array(slopes, shape=terms.shape[::-1])
    seeds = (point.scales[variables], (1 + variables, np.arange(variables.size)))
    own = sp.csr_array(seeds, shape=(terms.shape[1], variables.size))
    result = terms @ own
    for _ in program.levels[1:]:
        result = terms @ (own + of_args @ result)
    return result


def _dense_jacobian(point: Point, variables: Array) -> Array:
    program, slopes = point.program, point.tangents.term_slopes
    of_terms, of_columns = (np.zeros((count, variables.size)) for count in program.matrix.shape)
    of_columns[1 + variables, np.arange(variables.size)] = point.scales[variables]
    for level in program.levels:
        of_terms[level.terms] = level.fastest @ of_columns[: level.fastest.shape[1]]
        for batch in level.batches:
            weights = batch.args(slopes)
            of_args = of_terms[batch.terms].reshape(*weights.shape, variables.size)
            of_columns[batch.columns] = np.einsum("ij,ijk->ik", weights, of_args)
    return of_terms


def hessian(point: Point, node_weights: Array, term_jacobian: Sparse) -> Sparse:
    """The Hessian of the weighted sum of the columns, in the Jacobian's scaled variables."""
    program = point.program
    entries, columns, lengths = [], [], np.zeros(program.objective, dtype=int)
    for batch in program.batches:
        weights = node_weights[batch.columns]
        nodes = np.flatnonzero(weights)
        if not nodes.size:
            continue
        terms = batch.terms.start + nodes[:, None] * batch.arity + np.arange(batch.arity)
        blocks = _curvatures(batch, point.terms[terms], point.tangents.term_spreads[terms])
        entries.append((blocks * weights[nodes, None, None]).ravel())
        columns.append(np.repeat(terms, batch.arity, axis=0).ravel())
        lengths[terms] = batch.arity
    starts = np.append(0, np.cumsum(lengths))
    starts = np.append(starts, np.full(point.terms.size - lengths.size, starts[-1]))
    local = sp.csr_array((joined(entries, float), joined(columns), starts), (point.terms.size,) * 2)
    return cross_product(term_jacobian, local @ term_jacobian)


def _curvatures(batch: Batch, args: Array, spread: Array) -> Array:
    """Central differences of the slope, so that no rule needs a second derivative.

    Across a kink they are huge, which rightly keeps a step from leaving it.
    """
    count, arity = args.shape
    args = batch.kernel.anchor(args, spread, SHARPEST_EDGE)
    reach = np.where(batch.domain == Domain.ANY, spread, np.minimum(spread, abs(args)))
    steps = DIFFERENCE_STEP * np.where(reach > 0, reach, spread)
    shifts = steps[:, :, None] * np.eye(arity)
    probes = np.concatenate([args[:, None] + shifts, args[:, None] - shifts])
    ahead, behind = batch.kernel.slope(probes.reshape(-1, arity)).reshape(2, count, arity, arity)
    blocks = (ahead - behind) / (4 * steps[:, :, None])
    blocks[~np.isfinite(blocks)] = 0
    return np.asarray(blocks + blocks.swapaxes(1, 2))
