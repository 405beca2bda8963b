"""The gradients of single terms."""

import numpy as np
import scipy.sparse as sp

from dccp_ext.arrays import Array, Sparse
from dccp_ext.program.point import Point


def gradients(point: Point, terms: Array) -> Sparse:
    """A row for each of some terms, by the chain rule from the top down."""
    program, slopes = point.program, point.tangents.term_slopes
    nodes = np.zeros(program.objective, dtype=np.intp)
    for batch in program.batches:
        nodes[batch.terms] = np.arange(batch.columns.start, batch.columns.stop).repeat(batch.arity)
    arguments = np.arange(nodes.size)
    of_nodes = sp.csr_array((slopes[arguments], (nodes, arguments)), program.matrix.shape[::-1])
    rows = program.matrix[terms]
    total = rows[:, program.variables]
    while (weights := rows @ of_nodes).nnz:
        rows = weights @ program.matrix
        total = total + rows[:, program.variables]
    return sp.csr_array(total)


def shortest_steps(point: Point, terms: Array) -> Sparse:
    """For each term, the shortest step in the variables' units that raises its tangent by one."""
    units = sp.diags_array(point.program.units)
    scaled = gradients(point, terms) @ units
    lengths = scaled.multiply(scaled).sum(axis=1)
    return sp.csr_array(sp.diags_array(np.where(lengths > 0, 1 / lengths, 0)) @ scaled @ units)
