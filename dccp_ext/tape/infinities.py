"""Drops the arguments of a maximum that are minus infinity, as in ``cp.minimum(x, caps)``."""

import math
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from dccp_ext.arrays import Array, Sparse, joined
from dccp_ext.kernels.vector import LogSumExp, Max, SumLargest
from dccp_ext.tape.tape import Nodes, Tape
from dccp_ext.tape.values import ONE_WIRE


def without_idle_arguments(tape: Tape) -> tuple[list[Nodes], Sparse]:
    """The tape's nodes and sums. A node that has nothing left to choose from becomes a sum."""
    nodes, sums = tape.nodes, tape.sums()
    while not np.isfinite(sums.data).all():
        candidates = joined([each.args.ravel() for each in nodes if _fewest_arguments(each)])
        if not candidates.size or not (is_idle := _minus_infinite(sums))[candidates].any():
            break
        kept = []
        for each in nodes:
            if not (_fewest_arguments(each) and is_idle[each.args].any()):
                kept.append(each)
                continue
            for part in _by_arguments_left(each, ~is_idle[each.args]):
                if part.args.shape[1] > _fewest_arguments(part):
                    kept.append(part)
                else:
                    sums = sums + _as_sums(part, tape.wire_count)
        nodes = kept
    return nodes, sums


def _fewest_arguments(nodes: Nodes) -> float:
    """With so many the kernel is their sum; zero for one that cannot do without any."""
    if isinstance(nodes.kernel, SumLargest):
        return nodes.kernel.count
    return 1 if isinstance(nodes.kernel, Max | LogSumExp) else 0


def _minus_infinite(sums: Sparse) -> Array:
    constants = sums[:, [ONE_WIRE]].toarray()[:, 0]
    total = latest = np.where(np.isfinite(constants), 0, constants)
    finite = sums.copy()
    finite.data[~np.isfinite(finite.data)] = 0
    finite.eliminate_zeros()
    while latest.any():
        latest = finite @ latest
        total = total + latest
    return np.asarray(total == -math.inf)


def _by_arguments_left(nodes: Nodes, is_left: Array) -> list[Nodes]:
    counts = is_left.sum(axis=1)
    return [
        replace(
            nodes,
            args=nodes.args[rows][is_left[rows]].reshape(rows.sum(), count),
            outputs=nodes.outputs[rows],
        )
        for count in np.unique(counts)
        for rows in [counts == count]
    ]


def _as_sums(nodes: Nodes, wire_count: int) -> Sparse:
    sources, weight = nodes.args, 1.0
    if sources.shape[1] < _fewest_arguments(nodes):
        sources, weight = np.full((len(sources), 1), ONE_WIRE), -math.inf
    entries = np.repeat(nodes.outputs, sources.shape[1]), sources.ravel()
    return sp.csr_array((np.full(sources.size, weight), entries), shape=(wire_count,) * 2)
