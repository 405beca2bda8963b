"""Finds the entries of a program's terms that Parameters set, so that a re-solve writes only those.

The rewrites of a graph read its numbers, so an entry can be written in place only if they pass it
on untouched. Rather than each of them vouching for that, the graph is rewritten a second time with
random marks in those entries. If every mark comes through and nothing else differs, they did.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from dccp_ext.arrays import Array, Sparse, entries_of, entry_rows, joined, row_range, with_entries
from dccp_ext.compiler.graph import Graph, multiplied_out, selected, sum_wires
from dccp_ext.compiler.settings import COMPILER
from dccp_ext.program.program import Level
from dccp_ext.tape.tape import Tape
from dccp_ext.tape.values import ONE_WIRE

Terms = tuple[Sparse, list[Level]]


@dataclass(frozen=True)
class _Entries:
    """Entries of a graph's terms, as an affine function of the weights that Parameters set."""

    rows: Array
    wires: Array
    fixed: Array
    shares: Sparse

    def values(self, weights: Array) -> Array:
        values = self.fixed + self.shares @ weights
        if (self.wires != ONE_WIRE).any():
            gross = abs(self.fixed) + abs(self.shares) @ abs(weights)
            values[(abs(values) < COMPILER.cancelled * gross) & (self.wires != ONE_WIRE)] = 0
        return values


@dataclass(frozen=True)
class Stencil:
    entries: _Entries
    kinds: Array
    """The sign of each coefficient when the stencil was cut; NaN for a constant."""
    is_signed: Array
    """Where that sign may have guided the rewrites. Elsewhere only a zero did."""
    matrix: Sparse
    levels: list[Level]
    places: Array
    sources: Array
    """For each place in the matrix, the entry that goes there."""

    def filled(self, tape: Tape) -> Terms | None:
        """The terms at the Parameters' present values; None if these call for other rewrites."""
        values = self.entries.values(tape.live_weights())
        agreement = np.sign(values) - self.kinds
        is_off = np.where(self.is_signed, abs(agreement) > 0, abs(agreement) == 1)
        if is_off.any() or not np.isfinite(values).all():
            return None
        data = self.matrix.data.copy()
        data[self.places] = values[self.sources]
        matrix = selected(with_entries(self.matrix, data), data != 0)
        ends = self.matrix.indptr[[level.terms.stop for level in self.levels]]
        counts = np.diff(np.searchsorted(self.places, ends), prepend=0)
        return matrix, [
            replace(level, matrix=row_range(matrix, level.terms)) if count else level
            for level, count in zip(self.levels, counts, strict=True)
        ]


def cut_stencil(
    tape: Tape, roots: Array, graph: Graph, rewrite: Callable[[Graph], Terms], actual: Terms
) -> Stencil | None:
    """``actual`` is what ``rewrite`` makes of the graph. None if a refresh takes all of that."""
    read = joined([roots, *(nodes.args.ravel() for nodes in tape.nodes)])
    if read.size != graph.terms.shape[0] or (entries := _live_entries(tape, read, graph)) is None:
        return None
    values, is_constant = entries.values(tape.live_weights()), entries.wires == ONE_WIRE
    if not np.isfinite(values).all():
        return None
    marks = np.random.default_rng(0).uniform(1, 2, values.size) * np.where(is_constant, 1, values)
    marked, width = np.flatnonzero(marks), graph.terms.shape[1]
    keys = entry_rows(graph.terms) * width + graph.terms.indices
    rest = selected(graph.terms, ~np.isin(keys, entries.rows * width + entries.wires))
    own = sp.csr_array((marks, (entries.rows, entries.wires)), graph.terms.shape)
    matrix, levels = rewrite(replace(graph, terms=rest + own))

    places = np.flatnonzero(np.isin(matrix.data, marks[marked]))
    order = marked[np.argsort(marks[marked])]
    sources = order[np.searchsorted(marks[order], matrix.data[places])]
    if np.unique(sources).size < marked.size:
        return None
    kinds = np.where(is_constant, np.nan, np.sign(values))
    is_signed = ~np.isin(entries.wires, joined(tape.variables))
    stencil = Stencil(entries, kinds, is_signed, matrix.copy(), levels, places, sources)
    filled = stencil.filled(tape)
    return stencil if filled is not None and _are_alike(filled, actual) else None


def _live_entries(tape: Tape, read: Array, graph: Graph) -> _Entries | None:
    """None if one weight multiplies another, or the map would be too large.

    Each weighted term becomes a wire of its own. Its entries are then the products of its uses
    with the multiplied-out wire that it weighs.
    """
    sums, sources = tape.sums_with_live_wires()
    count = tape.wire_count
    is_sum = np.append(sum_wires(tape, tape.nodes), np.zeros(sources.size, dtype=bool))
    terms = multiplied_out(np.append(read, sources), sums, is_sum)
    weighed, rows = row_range(terms, slice(read.size, terms.shape[0])), entry_rows(terms)
    uses = np.flatnonzero(terms.indices >= count)
    which = terms.indices[uses] - count
    size = np.diff(weighed.indptr)[which].sum()
    if (weighed.indices >= count).any() or size > COMPILER.stencil_growth * (
        graph.terms.nnz + sources.size
    ):
        return None
    parts, use = entries_of(weighed, which)
    keys, entry = np.unique(rows[uses][use] * count + weighed.indices[parts], return_inverse=True)
    shares = terms.data[uses][use] * weighed.data[parts]
    own_rows, wires = np.divmod(keys, count)
    fixed = terms[own_rows, wires] if keys.size else np.zeros(0)
    matrix = sp.csr_array((shares, (entry, which[use])), (keys.size, sources.size))
    return _Entries(own_rows, wires, fixed, matrix)


def _are_alike(one: Terms, other: Terms) -> bool:
    def outline(terms: Terms) -> list[object]:
        batches = [(b.kernel, b.columns, b.terms) for level in terms[1] for b in level.batches]
        return [terms[0].shape, *batches]

    if outline(one) != outline(other):
        return False
    return bool(
        (abs(one[0] - other[0]) - COMPILER.stencil_rounding * abs(other[0].copy())).max() <= 0
    )
