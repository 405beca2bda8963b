"""Guesses each variable's order of magnitude, so that rescaling a model changes nothing.

Things that are added tend to be of like size. In logarithms that is one linear equation for
each coefficient, and the units are their least-squares solution (Curtis and Reid, "On the
automatic scaling of matrices for Gaussian elimination"), carried through the kernels.
"""

import numpy as np
import qdldl
import scipy.sparse as sp
from scipy.sparse.linalg import lsqr

from dccp_ext.arrays import Array, Sparse, entry_rows, group_max, joined, operator_of
from dccp_ext.program.program import Batch, Box

NODE_WEIGHT, TWO_SIDED_WEIGHT, ONE_SIDED_WEIGHT, PRIOR_WEIGHT = 2.0, 0.5, 0.05, 0.005
"""Beside a coefficient's one: the trust in a kernel's degree, a box, a bound, and a unit of one."""
WEAK_COUPLING = 0.03
"""A coefficient below this share of its row's and its column's largest is trusted less."""
SAME_SIZE = 3.0
"""A re-solve keeps its units unless some column changes by this factor."""
HUGE_BOUND, IDLE_BOUND = 1e5, 1e4
"""A bound this large is a formality if it exceeds so many of the units that the rest suggests."""
MOST_FACTORED, MOST_FACTORED_ENTRIES, RIDGE = 2500, 50_000, 1e-12
"""So small a system is solved exactly. LSQR is slow to find a scale that one constant sets."""
FEWEST_ROUNDS, MOST_ROUNDS, ENTRY_ROUNDS = 12, 100, 600_000
"""Rounds of LSQR. A large model gets few: it repeats its rows, so they carry as far."""


def infer_units(
    matrix: Sparse, box: Box, batches: list[Batch], objective: int, is_bound: Array
) -> Array:
    """``is_bound`` marks the terms that only bound one variable, and ``box`` stands in for."""
    term_count, column_count = matrix.shape
    rows, columns, sizes = entry_rows(matrix), matrix.indices, abs(matrix.data)
    lengths = np.bincount(rows, columns > 0, term_count)
    used = ~is_bound[rows] & ((columns > 0) | ((rows != objective) & (lengths[rows] > 0)))
    rows, columns, sizes = rows[used], columns[used], sizes[used]
    # An entry that is small for its row and for its column is just a weak coupling.
    peers = np.minimum(
        group_max(rows, sizes, term_count)[rows], group_max(columns, sizes, column_count)[columns]
    )
    trust = np.clip(sizes / (WEAK_COUPLING * peers), np.where(columns > 0, 0, ONE_SIDED_WEIGHT), 1)
    logs = np.log(sizes)
    # A long sum outgrows each of its parts.
    logs -= np.where(columns == 0, np.log(lengths[rows]) / 2, 0)

    system = _System()
    system.add(
        np.column_stack([columns, column_count + rows]), trust[:, None] * [1, -1], -trust * logs
    )
    for batch in batches:
        system.add(*_node_equations(batch, column_count), 0.0)
    limits, count = abs(np.array([box.lower, box.upper])), column_count + term_count
    is_huge = np.isfinite(limits) & (limits >= HUGE_BOUND)
    if is_huge.any():
        units = _within(system, np.where(is_huge, np.inf, limits), count)
        is_idle = is_huge & (limits > IDLE_BOUND * units)
        if (is_idle == is_huge).all():
            return units
        limits[is_idle] = np.inf
    return _within(system, limits, count)


def _within(equations: "_System", limits: Array, count: int) -> Array:
    """The units, once the sizes of the lower and upper bounds have had their say."""
    system = equations.copy()
    extent = np.where(np.isfinite(limits), limits, 0).max(axis=0, initial=0)
    weights = np.where(np.isfinite(limits).all(axis=0), TWO_SIDED_WEIGHT, ONE_SIDED_WEIGHT)
    weights = np.where(extent > 0, weights, PRIOR_WEIGHT)
    targets = weights * np.log(np.where(extent > 0, extent, 1))
    system.add(1 + np.arange(extent.size)[:, None], weights[:, None], targets)
    units = np.exp(np.clip(system.solve(count)[1 : 1 + extent.size], -60, 60))
    is_boxed = np.isfinite(limits).all(axis=0) & (extent > 0)
    return np.where(is_boxed, np.minimum(units, extent), units)


def has_same_units(matrix: Sparse, other: Sparse) -> bool:
    """Whether two sets of terms differ too little for their units to differ much."""
    sizes = [
        np.sqrt(np.bincount(each.indices, each.data**2, each.shape[1])) for each in (matrix, other)
    ]
    return matrix.shape == other.shape and bool(
        (np.maximum(*sizes) <= SAME_SIZE * np.minimum(*sizes)).all()
    )


def _node_equations(batch: Batch, column_count: int) -> tuple[Array, Array]:
    """The unknowns and weights that tie each node's unit to those of its arguments."""
    nodes = np.arange(batch.columns.start, batch.columns.stop)[:, None]
    args = column_count + np.arange(batch.terms.start, batch.terms.stop).reshape(-1, batch.arity)
    degrees = batch.kernel.degrees(batch.arity)
    if degrees is None:
        return np.vstack([nodes, args.reshape(-1, 1)]), np.ones(1)
    if not degrees.size:
        return nodes[:0], np.ones(1)
    # A norm's entries are tied one by one; through their mean, a free one could take any unit.
    is_alike = degrees == degrees[0] if batch.kernel.convex else np.arange(batch.arity) == 0
    count = int(is_alike.sum())
    others = np.repeat(np.hstack([nodes, args[:, ~is_alike]]), count, axis=0)
    weights = np.concatenate([[1], -degrees[~is_alike], [-degrees[is_alike].sum()]])
    return np.column_stack([others, args[:, is_alike].ravel()]), NODE_WEIGHT * weights / count**0.5


class _System:
    """Sparse linear equations; unknown 0 is the constant's unit, which is fixed at zero."""

    def __init__(self) -> None:
        self._unknowns: list[Array] = []
        self._weights: list[Array] = []
        self._targets: list[Array] = []

    def add(self, unknowns: Array, weights: Array, targets: Array | float) -> None:
        self._unknowns.append(unknowns)
        self._weights.append((weights * (unknowns > 0)).ravel())
        self._targets.append(np.zeros(len(unknowns)) + targets)

    def copy(self) -> "_System":
        other = _System()
        other._unknowns, other._weights = [*self._unknowns], [*self._weights]
        other._targets = [*self._targets]
        return other

    def solve(self, count: int) -> Array:
        targets = joined(self._targets)
        if not targets.any():
            return np.zeros(count)
        unknowns, weights = joined([each.ravel() for each in self._unknowns]), joined(self._weights)
        lengths = joined([np.full(len(each), each.shape[1]) for each in self._unknowns])
        norms = np.sqrt(np.bincount(unknowns, weights**2, count))
        norms[norms == 0] = 1
        starts = np.append(0, np.cumsum(lengths))
        matrix = sp.csr_array((weights / norms[unknowns], unknowns, starts), (targets.size, count))
        if count <= MOST_FACTORED and matrix.nnz <= MOST_FACTORED_ENTRIES:
            normal = sp.triu(matrix.T @ matrix + RIDGE * sp.eye_array(count), format="csc")
            factors = qdldl.Solver(sp.csc_matrix(normal), upper=True)
            return np.asarray(factors.solve(matrix.T @ targets) / norms)
        limit = min(max(ENTRY_ROUNDS // matrix.nnz, FEWEST_ROUNDS), MOST_ROUNDS)
        operator = operator_of(matrix)
        return np.asarray(lsqr(operator, targets, atol=1e-4, btol=1e-4, iter_lim=limit)[0] / norms)
