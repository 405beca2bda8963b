"""Shortens the norms of dense affine maps, whose entries every subproblem would carry."""

import numpy as np
import scipy.sparse as sp

from dccp_ext.arrays import Array, entries_of
from dccp_ext.compiler.graph import Graph, chosen
from dccp_ext.compiler.settings import COMPILER
from dccp_ext.kernels.vector import Norm2
from dccp_ext.tape.tape import Nodes


def triangulate_norms(graph: Graph) -> None:
    """``|A x + b|`` is ``|R [x, 1]|`` for the triangular factor R of ``[A b]``."""
    lengths, added = np.diff(graph.terms.indptr), []
    for number, nodes in enumerate(graph.nodes):
        if nodes.depth > 1 or not isinstance(nodes.kernel, Norm2):
            continue
        is_kept = np.ones(nodes.outputs.size, dtype=bool)
        for node in np.flatnonzero(lengths[nodes.args].sum(axis=1) >= COMPILER.fewest_triangulated):
            if (args := _triangular_args(graph, nodes.args[node])) is not None:
                added.append(Nodes(nodes.kernel, args[None], nodes.outputs[[node]], 1))
                is_kept[node] = False
        graph.nodes[number] = chosen(nodes, is_kept)
    if added:
        graph.nodes += added
        graph.regroup()


def _triangular_args(graph: Graph, args: Array) -> Array | None:
    """The new terms; None if they would not be much fewer."""
    entries, rows = entries_of(graph.terms, args)
    # In falling order, which puts the constant last.
    wires, columns = np.unique(-graph.terms.indices[entries], return_inverse=True)
    height = min(args.size, wires.size)
    is_dense = entries.size > args.size * wires.size / 4
    if not is_dense or height * (wires.size - height / 2) > 0.7 * entries.size:
        return None
    matrix = np.zeros((args.size, wires.size))
    matrix[rows, columns] = graph.terms.data[entries]
    factor = np.asarray(np.linalg.qr(matrix, mode="r"))
    factor[abs(factor) <= COMPILER.rounding * np.linalg.norm(matrix, axis=0)] = 0
    rows, columns = np.nonzero(factor)
    shape = (height, graph.terms.shape[1])
    return graph.new_terms(sp.csr_array((factor[rows, columns], (rows, -wires[columns])), shape))
