"""The KKT conditions at one point, linearised on the active set. All numbers here are scaled.

    [ M' C M      (A M - E)' ] [ columns     ]
    [ A M - E                ] [ multipliers ]

M takes the columns to the terms. A holds each node's slopes and then the faces' normals, E picks
the nodes' own columns, and C is the curvature of the kernels and the cones. Every node is an
unknown, so the matrix is as sparse as the model.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from dccp_ext.arrays import Array, Sparse, joined
from dccp_ext.kernels.hessians import DenseHessians, SparseHessians
from dccp_ext.sensitivity.errors import NoDerivative
from dccp_ext.sensitivity.faces import Curvature, faces_of, require_moderate
from dccp_ext.sensitivity.network import Network, Scales, scaled
from dccp_ext.sensitivity.saddle import Factors, Solution
from dccp_ext.sensitivity.settings import SENSITIVITY


class Linearisation:
    def __init__(
        self, network: Network, scales: Scales, x: Array, weights: Array, weak: float
    ) -> None:
        """``x`` is unscaled. Of the ``weights`` on the terms, only the constraints' count."""
        self.network, self.scales, self.x, self.weak = network, scales, x, weak
        self.columns, self.terms = network.evaluated(x)
        self.matrix = scaled(network.matrix, 1 / scales.terms, scales.columns)
        self.slopes = network.slopes(self.terms, scales.terms)
        if not (np.isfinite(self.columns).all() and np.isfinite(self.slopes).all()):
            raise NoDerivative("it is on the edge of an atom's domain, where the slope is infinite")
        slacks = self.terms / scales.terms
        self.faces, self._of_cones = faces_of(network.cones, slacks, weights, weak)
        normals, is_held = self.faces.normals, self.faces.is_held
        self.violations, self.multipliers = normals @ slacks, is_held * (normals @ weights)
        weights = self.multipliers @ normals
        for terms, hessians in self._of_cones:
            weights[terms] += hessians.along(slacks[terms][:, None])[:, 0]
        to_scaled = scales.terms / scales.objective
        weights[network.objective] = to_scaled[network.objective]
        self._node_weights, unscaled = network.pulled_back(weights / to_scaled, self.slopes)
        self.weights = unscaled * to_scaled
        self.gradient = self._node_weights * scales.columns / scales.objective * network.is_free
        self.gradient[network.variables.stop :] = 0

    @cached_property
    def is_movable(self) -> Array:
        """For each normal, whether any continuous variable enters it."""
        network, columns = self.network, self.network.is_free.astype(float)
        terms = np.empty(self.terms.size)
        for level in network.levels:
            terms[level.terms] = level.absolute @ columns
            for batch in level.batches:
                columns[batch.columns] = batch.args(terms).any(axis=1)
        return np.asarray(abs(self.faces.normals) @ terms > 0)

    @property
    def residual(self) -> float:
        violations = self.violations[self.faces.is_held & self.is_movable]
        size = max(1.0, abs(self.weights).max())
        return float(max(abs(self.gradient).max() / size, abs(violations).max(initial=0)))

    @cached_property
    def on_wires(self) -> tuple[Array, Array]:
        """The values and the weights of all wires, unscaled."""
        weights = self.weights * self.scales.objective / self.scales.terms
        return self.network.wire_values(self.columns), self.network.wire_weights(weights)

    @cached_property
    def curvature(self) -> tuple[Sparse, Sparse]:
        """C as ``T' B T``. T gives the terms, and then the directions of the parts of rank one."""
        network, scales, numbers = self.network, self.scales, np.arange(self.terms.size)
        of_kernels = [
            (
                batch.args(numbers),
                batch.kernel.hessians(batch.args(self.terms), batch.args(scales.terms)).times(
                    self._node_weights[batch.columns] / scales.objective
                ),
            )
            for batch in network.batches
        ]
        parts = [
            *(_in_matrices(each, scales.terms) for each in of_kernels),
            *(_in_matrices(each, np.ones(numbers.size)) for each in self._of_cones),
        ]
        rows, columns, entries = (joined([p[0][side] for p in parts]) for side in range(3))
        directions = sp.vstack(
            [sp.eye_array(numbers.size), *(p[1] for p in parts if p[1] is not None)], format="csr"
        )
        further = np.arange(numbers.size, directions.shape[0])
        entries = _finite(
            joined([entries.astype(float), *(p[2] for p in parts if p[1] is not None)])
        )
        places = np.append(rows, further), np.append(columns, further)
        middle = sp.csr_array((entries, places), (directions.shape[0],) * 2)
        middle.eliminate_zeros()
        return directions, middle

    def curved(self, moves: Array) -> Array:
        directions, middle = self.curvature
        return np.asarray((middle @ (directions @ moves)) @ directions)


def _finite(values: Array) -> Array:
    """Curvature is infinite only on the edge of a domain, where the argument is held."""
    return np.where(np.isfinite(values), values, 0)


def _in_matrices(
    curvature: Curvature, scales: Array
) -> tuple[tuple[Array, Array, Array], Sparse | None, Array]:
    """Its entries as triplets; and any directions of rank one, with their weights."""
    terms, hessians = curvature
    count, arity = terms.shape
    if isinstance(hessians, DenseHessians):
        require_moderate(count * arity**2)
        first, second = np.indices((arity, arity)).reshape(2, -1)
        entries = hessians.along(np.tile(np.eye(arity), (count, 1, 1))).reshape(count, arity**2)
    else:
        first, second = hessians.pattern()
        mirrored = first != second
        entries = np.hstack([hessians.entries, hessians.entries[:, mirrored]])
        first, second = np.append(first, second[mirrored]), np.append(second, first[mirrored])
    rows, columns = terms[:, first].ravel(), terms[:, second].ravel()
    triplets = rows, columns, entries.ravel() * scales[rows] * scales[columns]
    if not isinstance(hessians, SparseHessians) or hessians.weight is None:
        return triplets, None, np.zeros(0)
    vectors = _finite(hessians.direction * scales[terms])
    lengths = np.linalg.norm(vectors, axis=1)
    vectors = (vectors / np.where(lengths > 0, lengths, 1)[:, None]).ravel()
    directions = sp.csr_array(
        (vectors, terms.ravel(), np.arange(count + 1) * arity), (count, scales.size)
    )
    return triplets, directions, hessians.weight * lengths**2


@dataclass(frozen=True)
class Response:
    """How a solution moves."""

    columns: Array
    terms: Array
    weights: Array
    multipliers: Array
    """One for each normal."""
    ray: "Response | None" = None
    """If there is no such move: a flat direction, or the multipliers of constraints in conflict."""


class System:
    def __init__(self, at: Linearisation, is_held: Array, earlier: "System | None" = None) -> None:
        """It tries the factors of ``earlier`` first, if that has the same unknowns."""
        self.at, self.is_held = at, is_held & at.is_movable
        network, (slopes, own) = at.network, at.network.links(at.slopes, at.scales)
        self._unknowns = np.flatnonzero(network.is_free)
        matrix, own = at.matrix[:, self._unknowns], own[:, self._unknowns]
        self._rows = sp.vstack([slopes, at.faces.normals[self.is_held]], format="csr")
        own.resize((self._rows.shape[0], self._unknowns.size))
        jacobian = self._rows @ matrix - own

        directions, middle = at.curvature
        curved = np.flatnonzero(np.diff(middle.indptr))
        args, middle = directions[curved] @ matrix, middle[curved][:, curved]
        is_long = np.diff(args.indptr) > SENSITIVITY.longest_row
        if count := int(is_long.sum()):
            jacobian = sp.block_array([[jacobian, None], [args[is_long], -sp.eye_array(count)]])
            short = scaled(args, 1.0 * ~is_long, np.ones(args.shape[1]))
            args = sp.hstack(
                [short, sp.eye_array(curved.size, format="csc")[:, is_long]], format="csr"
            )
            args.eliminate_zeros()
        self._size = int(jacobian.shape[1])
        self._matrix = sp.block_array(
            [[args.T @ middle @ args, jacobian.T], [jacobian, None]], format="csc"
        )
        self.accuracy: float = SENSITIVITY.accurate if earlier is None else earlier.accuracy
        """The relative residual of a solve."""
        self._factors: Factors | None = None
        self._borrowed: Factors | None = (
            None if earlier is None else earlier._factors or earlier._borrowed
        )

    @property
    def is_convex(self) -> bool:
        factors = self._factors or self._borrowed
        return factors is None or factors.is_convex

    def respond(self, shifts: Array, tilts: Array, violations: Array | None = None) -> Response:
        """To ``shifts`` added to the terms, and ``tilts`` added to the columns' costs.

        The map from those to the changes in the weights and in the columns is symmetric.
        """
        at, count, right = self.at, self._unknowns.size, np.zeros(self._matrix.shape[0])
        rows = slice(self._size, self._size + self._rows.shape[0])
        held = slice(rows.stop - int(self.is_held.sum()), rows.stop)
        right[:count] = -(tilts + at.curved(shifts) @ at.matrix)[self._unknowns]
        right[rows] = -(self._rows @ shifts)
        if violations is not None:
            right[held] -= violations[self.is_held]

        def response(solution: Array, shifts: Array, ray: Response | None = None) -> Response:
            columns, multipliers = np.zeros(tilts.size), np.zeros(self.is_held.size)
            columns[self._unknowns], multipliers[self.is_held] = solution[:count], solution[held]
            terms = at.matrix @ columns + shifts
            weights = solution[rows] @ self._rows + at.curved(terms)
            return Response(columns, terms, weights, multipliers, ray)

        solution, ray = self._solved(right) if right.any() else (right, None)
        return response(solution, shifts, None if ray is None else response(ray, 0 * shifts))

    def _solved(self, right: Array) -> Solution:
        if self._borrowed is not None and self._borrowed.size == right.size:
            solution, ray = self._borrowed.refined(self._matrix, right, self.accuracy)
            if ray is None:
                return solution, None
        self._factors, self._borrowed = self._factors or Factors(self._matrix, self._size), None
        return self._factors.solved(right, self.accuracy)
