"""Gradients that share their unknowns, whose outer products BLAS adds up at once."""

import numpy as np

from dccp_ext.arrays import Array, joined, spans
from dccp_ext.newton.kkt.factor import weighted_gram
from dccp_ext.newton.settings import KKT


class Panel:
    """The upper triangle of ``G' diag(w) G``, where G is dense but for a few *stray* entries."""

    def __init__(self, members: Array, starts: Array, lengths: Array, indices: Array) -> None:
        """``members`` number the gradients, whose entries have these starts and lengths."""
        self.members = members
        entries, which = spans(starts, lengths)
        columns = indices[entries]
        is_common = _common(columns, members.size)
        unknowns, is_inside = np.flatnonzero(is_common), is_common[columns]
        places = which * unknowns.size + (np.cumsum(is_common) - 1)[columns]
        self._entries = np.full((members.size, unknowns.size), -1)
        self._entries.ravel()[places[is_inside]] = entries[is_inside]
        self._holes = np.flatnonzero(self._entries < 0)
        self._upper = np.triu(np.ones((unknowns.size,) * 2, dtype=bool))
        first, second = np.nonzero(self._upper)

        strays = np.flatnonzero(~is_inside)
        partners, stray = spans(
            (np.cumsum(lengths) - lengths)[which[strays]], lengths[which[strays]]
        )
        is_new = is_inside[partners] | (partners >= strays[stray])
        left, right = strays[stray[is_new]], partners[is_new]
        self._left, self._right, self._owners = entries[left], entries[right], which[left]
        self.rows = joined([unknowns[first], np.minimum(columns[left], columns[right])])
        self.columns = joined([unknowns[second], np.maximum(columns[left], columns[right])])
        self.work = float(members.size * unknowns.size**2)

    def values(self, data: Array, weights: Array) -> list[Array]:
        own, dense = weights[self.members], data.take(self._entries, mode="clip")
        dense.ravel()[self._holes] = 0
        block = weighted_gram(dense, own)
        return [block[self._upper], own[self._owners] * data[self._left] * data[self._right]]


def find_panels(starts: Array, lengths: Array, indices: Array) -> list[Panel]:
    """Gradients are grouped by their most used unknown."""
    if not starts.size:
        return []
    columns = indices[spans(starts, lengths)[0]]
    uses = np.bincount(columns)
    ranks = np.argsort(np.argsort(-uses, kind="stable"))
    keys = np.minimum.reduceat(ranks[columns], np.cumsum(lengths) - lengths)
    heights, products = np.bincount(keys), np.bincount(keys, lengths**2)
    is_tall = heights**2 >= KKT.panel_height * (
        np.bincount(keys, lengths) - KKT.most_strays * heights
    )
    panels = []
    for key in np.flatnonzero(is_tall & (products >= KKT.panel_products)):
        members = np.flatnonzero(keys == key)
        entries, which = spans(starts[members], lengths[members])
        is_common = _common(indices[entries], members.size)
        strays = np.bincount(which, ~is_common[indices[entries]])
        members = members[
            strays <= np.minimum(KKT.most_strays, lengths[members] // KKT.panel_gradient)
        ]
        if members.size >= max(KKT.panel_height * is_common.sum(), 1):
            panels.append(Panel(members, starts[members], lengths[members], indices))
    return panels


def _common(columns: Array, gradient_count: int) -> Array:
    return np.bincount(columns) > KKT.panel_fill * gradient_count
