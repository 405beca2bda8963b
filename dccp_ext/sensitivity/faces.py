"""The faces of their cones on which the constraints lie. All numbers here are scaled.

To first order a solution stays on them, so each cone is replaced by equalities, its *normals*,
and by the curvature of its boundary, which joins the Lagrangian's Hessian.
"""

from dataclasses import dataclass, fields

import numpy as np
import scipy.sparse as sp

from dccp_ext.arrays import Array, Sparse, joined
from dccp_ext.conic.cones import Cone, triangle, unpack
from dccp_ext.kernels.hessians import DenseHessians, Hessians, SparseHessians
from dccp_ext.sensitivity.errors import NoDerivative
from dccp_ext.sensitivity.network import Cones
from dccp_ext.sensitivity.settings import SENSITIVITY

Curvature = tuple[Array, Hessians]
"""A row of terms for each function, and the functions' Hessians."""


@dataclass(frozen=True)
class Faces:
    normals: Sparse
    """A row for each, over the terms."""
    is_held: Array
    is_weak: Array
    """Neither its slack nor its multiplier says whether it is to be held."""
    is_one_sided: Array
    """Its row is at most zero, and its multiplier at least zero."""


def faces_of(
    cones: list[Cones], terms: Array, weights: Array, weak: float
) -> tuple[Faces, list[Curvature]]:
    """``weights`` are the Lagrangian's on the terms."""
    found = _Found(terms.size, weak)
    for each in cones:
        values, own = terms[each.terms], weights[each.terms]
        if each.cone is Cone.ZERO:
            found.add(each.terms, np.ones(values.shape), True, False)
        elif each.cone is Cone.NONNEG:
            found.add_inequalities(each.terms, np.ones(values.shape), -values[:, 0], own[:, 0])
        elif each.cone is Cone.PSD:
            _semidefinite(found, each.terms, values, own)
        else:
            _pointed(found, each, values, own)
    return found.faces(), found.curvatures


class _Found:
    def __init__(self, width: int, weak: float) -> None:
        self.weak, self._width = weak, width
        self.curvatures: list[Curvature] = []
        self._parts: list[Faces] = []
        self.add(np.zeros((0, 1), dtype=np.intp), np.zeros((0, 1)), False, False)

    def add(
        self,
        terms: Array,
        normals: Array,
        is_held: Array | bool,
        is_weak: Array | bool,
        is_one_sided: bool = False,
    ) -> None:
        count, size = terms.shape
        entries = normals.ravel(), terms.ravel(), np.arange(count + 1) * size
        flags = (np.broadcast_to(each, count) for each in (is_held, is_weak, is_one_sided))
        self._parts.append(Faces(sp.csr_array(entries, (count, self._width)), *flags))

    def add_inequalities(
        self, terms: Array, normals: Array, slacks: Array, multipliers: Array
    ) -> Array:
        """Returns which are held."""
        is_held, is_weak = multipliers - slacks > self.weak, abs(multipliers - slacks) <= self.weak
        own = is_held | is_weak
        self.add(terms[own], normals[own], is_held[own], is_weak[own], is_one_sided=True)
        return np.asarray(is_held)

    def faces(self) -> Faces:
        normals, *flags = ([getattr(p, each.name) for p in self._parts] for each in fields(Faces))
        return Faces(sp.vstack(normals, format="csr"), *map(joined, flags))


def require_moderate(entries: float) -> None:
    if entries > SENSITIVITY.most_dense_entries:
        raise NoDerivative(
            f"its matrices are too large to take one. It would need {entries:.1e} second "
            f"derivatives, and the limit is {SENSITIVITY.most_dense_entries:.0e}"
        )


def _semidefinite(found: _Found, terms: Array, slacks: Array, weights: Array) -> None:
    """Slack and dual share their eigenvectors. The negative eigenvalues here are the dual's."""
    spectrum, vectors = np.linalg.eigh(unpack(slacks + weights))
    signs = np.sign(spectrum) * (abs(spectrum) > found.weak)
    own = signs[:, 0] <= 0
    terms, spectrum, vectors, signs = terms[own], spectrum[own], vectors[own], signs[own]
    require_moderate(terms.size * terms.shape[1])
    low, high, packing = triangle(spectrum.shape[1])
    # A row for each pair of eigenvectors: their symmetric product, packed.
    left, right = vectors[:, :, low].mT, vectors[:, :, high].mT
    basis = left[..., low] * right[..., high] + left[..., high] * right[..., low]
    basis *= np.outer(packing, packing) / 2
    cones, pairs = np.nonzero(signs[:, high] <= 0)
    is_held = signs[cones, low[pairs]] < 0
    found.add(terms[cones], basis[cones, pairs], is_held, ~is_held)
    is_turning = (signs[:, low] < 0) & (signs[:, high] > 0)
    ratios = np.where(is_turning, -spectrum[:, low] / spectrum[:, high], 0)
    hessians = basis.mT * ratios[:, None] @ basis
    found.curvatures.append((terms, DenseHessians(lambda steps: steps @ hessians)))


def _pointed(found: _Found, cones: Cones, slacks: Array, weights: Array) -> None:
    """A cone whose boundary is smooth but for its apex."""
    size, exponents = np.linalg.norm(slacks, axis=1), cones.exponents
    dual_margin = -_boundary(cones.cone, _as_primal(cones.cone, -weights, exponents), exponents)[0]
    is_pressed = dual_margin > size + found.weak
    is_apex = is_pressed | (size <= found.weak)
    is_loaded = np.linalg.norm(weights, axis=1) > found.weak
    is_held, is_weak = np.repeat([is_loaded[is_apex], ~is_pressed[is_apex]], slacks.shape[1], 1)
    entries = cones.terms[is_apex].reshape(-1, 1)
    found.add(entries, np.ones(entries.shape), is_held, is_weak)

    terms, slacks, weights = cones.terms[~is_apex], slacks[~is_apex], weights[~is_apex]
    excess, gradient, hessians = _boundary(
        cones.cone, slacks, exponents[~is_apex] if exponents.size else exponents
    )
    lengths = np.linalg.norm(gradient, axis=1)
    if not np.isfinite(lengths).all():
        raise NoDerivative("it is on an edge of an exponential or power cone")
    normals = gradient / lengths[:, None]
    multipliers = (normals * weights).sum(axis=1)
    is_held = found.add_inequalities(terms, normals, -excess / lengths, multipliers)
    found.curvatures.append((terms, hessians.times(is_held * multipliers / lengths)))


def _as_primal(cone: Cone, duals: Array, exponents: Array) -> Array:
    """Their image under a linear map that takes the dual cone to the cone."""
    if cone is Cone.EXP:
        return np.column_stack([duals[:, 0] - duals[:, 1], -duals[:, 0], duals[:, 2]])
    if cone is Cone.POW:
        return duals / np.column_stack([exponents, 1 - exponents, np.ones(exponents.size)])
    return duals


def _boundary(cone: Cone, points: Array, exponents: Array) -> tuple[Array, Array, SparseHessians]:
    """A function of degree one that is at most zero in the cone, its gradient and its Hessian."""
    ones, diagonal = np.ones(len(points)), np.zeros(points.shape)
    if cone is Cone.SOC:
        radius = np.linalg.norm(points[:, 1:], axis=1)
        inverse = 1 / np.where(radius > 0, radius, np.inf)
        axis = np.column_stack([0 * ones, points[:, 1:] * inverse[:, None]])
        diagonal[:, 1:] = inverse[:, None]
        gradient = axis - np.eye(1, points.shape[1])
        return radius - points[:, 0], gradient, SparseHessians(diagonal, None, axis, -inverse)
    x, y, z = points.T
    if cone is Cone.EXP:
        logarithm = np.where(y > 0, np.log(y / z), np.nan)
        gradient = np.column_stack([ones, logarithm + 1, -y / z])
        across = np.column_stack([0 * ones, ones, -y / z])
        return x + y * logarithm, gradient, SparseHessians(diagonal, None, across, 1 / y)
    mean = x**exponents * y ** (1 - exponents)
    gradient = np.column_stack([-exponents * mean / x, (exponents - 1) * mean / y, np.sign(z)])
    across, weight = np.column_stack([1 / x, -1 / y, 0 * ones]), exponents * (1 - exponents) * mean
    return abs(z) - mean, gradient, SparseHessians(diagonal, None, across, weight)
