"""Joins matrix fractions of one divisor, as in a likelihood that has one for each sample."""

from collections import defaultdict

import numpy as np
import scipy.sparse as sp

from dccp_ext.arrays import Array, Sparse, entry_rows, joined
from dccp_ext.compiler.graph import Graph, one_per_row, selected
from dccp_ext.compiler.rewrites.simplify import row_keys
from dccp_ext.kernels.matrix import MatrixFraction
from dccp_ext.tape.tape import Nodes
from dccp_ext.tape.values import ONE_WIRE


def join_fractions(graph: Graph) -> None:
    """``sum(w_i x_i' inverse(P) x_i)`` is one fraction, whose columns are the ``sqrt(w_i) x_i``.

    That holds for those that one term adds with one sign, and that nothing else uses.
    """
    fractions = [nodes for nodes in graph.nodes if isinstance(nodes.kernel, MatrixFraction)]
    if not fractions:
        return
    terms, keys = graph.terms, row_keys(graph.terms)
    uses, rows = np.bincount(terms.indices, minlength=terms.shape[1]), entry_rows(terms)
    entry_of = np.zeros(uses.size, dtype=np.intp)
    entry_of[terms.indices] = np.arange(terms.nnz)
    groups: dict[tuple[object, ...], list[tuple[Nodes, Array, int]]] = defaultdict(list)
    for nodes in fractions:
        for args, wire in zip(nodes.args, nodes.outputs, strict=True):
            if uses[wire] == 1:
                entry, divisor = entry_of[wire], keys[args[: _order(nodes) ** 2]].tobytes()
                groups[divisor, rows[entry], terms.data[entry] > 0].append((nodes, args, entry))
    removed, weights, users, wires = [], [], [], []
    for members in groups.values():
        nodes, first_args, _ = members[0]
        order, entries = _order(nodes), np.array([entry for _, _, entry in members])
        tops = [args[order**2 :].reshape(order, -1).T for _, args, _ in members]
        roots = np.sqrt(terms.data[entries] / terms.data[entries[0]])
        factors = sp.diags_array(np.repeat(roots, [top.size for top in tops]))
        columns = _fewest_columns(factors @ terms[np.concatenate(tops).ravel()], order)
        if len(members) == 1 and columns.shape[0] == tops[0].size:
            continue
        # A fraction's cone has a row for each column, so a very wide one would cost more.
        new = graph.new_terms(columns).reshape(-1, order)
        for part in np.array_split(new, max(len(new) // order, 1)):
            args = np.append(first_args[: order**2], part.T)
            wires.append(graph.new_wires(1))
            graph.nodes.append(Nodes(nodes.kernel, args[None], wires[-1], nodes.depth))
            users.append(rows[entries[0]])
            weights.append(terms.data[entries[0]])
        removed.append(entries)
    if removed:
        is_kept = np.ones(graph.terms.nnz, dtype=bool)
        is_kept[joined(removed)] = False
        added = sp.csr_array((weights, (users, joined(wires))), graph.terms.shape)
        graph.terms = selected(graph.terms, is_kept) + added
        graph.regroup()
        graph.drop_unused()


def _order(nodes: Nodes) -> int:
    assert isinstance(nodes.kernel, MatrixFraction)
    return nodes.kernel.order


def _fewest_columns(columns: Sparse, order: int) -> Sparse:
    """Only ``X X'`` matters, so constant columns need be no more than their length."""
    if columns.shape[0] <= order**2 or (columns.indices != ONE_WIRE).any():
        return columns
    factor = np.asarray(np.linalg.qr(columns.sum(axis=1).reshape(-1, order), mode="r")).ravel()
    rows = one_per_row(np.full(factor.size, ONE_WIRE), factor, columns.shape[1])
    return selected(rows, factor != 0)
