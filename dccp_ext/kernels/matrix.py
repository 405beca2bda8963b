"""Convex kernels of real matrices, whose entries come row by row."""

import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import cvxpy as cp
import numpy as np
from scipy import special

from dccp_ext.arrays import Array
from dccp_ext.conic.form import Form
from dccp_ext.kernels.base import ConvexKernel, Site
from dccp_ext.kernels.hessians import DenseHessians, Hessians
from dccp_ext.kernels.settings import KERNELS
from dccp_ext.kernels.vector import LipschitzKernel, SumLargest


def _symmetric(args: Array) -> Array:
    order = math.isqrt(args.shape[1])
    matrices = args.reshape(-1, order, order)
    return (matrices + matrices.swapaxes(1, 2)) / 2


def _from_spectrum(vectors: Array, spectrum: Array) -> Array:
    return ((vectors * spectrum[:, None, :]) @ vectors.swapaxes(1, 2)).reshape(len(vectors), -1)


def _symmetric_expression(args: cp.Expression) -> cp.Expression:
    order = math.isqrt(args.size)
    matrix = cp.reshape(args, (order, order), order="C")
    return cp.symmetric_wrap((matrix + matrix.T) / 2)


def _matrices(steps: Array, rows: int) -> Array:
    return steps.reshape(*steps.shape[:2], rows, -1)


def _divided(values: Array, spectrum: Array, limits: Array) -> Array:
    """Divided differences between all pairs of eigenvalues; ``limits`` where they coincide."""
    apart = spectrum[:, :, None] - spectrum[:, None, :]
    is_tied = abs(apart) <= KERNELS.eigenvalue_rounding * abs(spectrum)[:, :, None]
    ratios = (values[:, :, None] - values[:, None, :]) / np.where(is_tied, 1, apart)
    return np.where(is_tied, limits[:, :, None], ratios)


def _rounded_up(spectrum: Array) -> Array:
    noise = KERNELS.eigenvalue_rounding * abs(spectrum).max(axis=1, keepdims=True)
    return np.where(spectrum > -noise, np.maximum(spectrum, 0), spectrum)


class OnDefiniteMatrices(ConvexKernel):
    """A kernel whose domain is that some of its arguments are semidefinite matrices."""

    steep: ClassVar[bool] = False
    """Whether the value is finite on the cone's boundary, though the slope is not."""

    def semidefinite_arguments(self, count: int) -> list[Array]:
        return [np.arange(count)]

    def anchor(self, args: Array, spread: Array, edge: float) -> Array:
        args = args.copy()
        for positions in self.semidefinite_arguments(args.shape[1]):
            spectrum, vectors = np.linalg.eigh(_symmetric(args[:, positions]))
            scale = spread[:, positions].max(axis=1, keepdims=True)
            if self.steep:
                spectrum = np.maximum(spectrum, edge * scale)
            args[:, positions] = _from_spectrum(vectors, np.where(spectrum > 0, spectrum, scale))
        return args


class Spectral(ConvexKernel):
    """A symmetric function of a symmetric matrix's eigenvalues."""

    direction: ClassVar[float] = 1.0
    """1 if it rises in the semidefinite order and -1 if it falls."""

    @abstractmethod
    def of_spectrum(self, spectrum: Array) -> Array: ...

    @abstractmethod
    def spectrum_curvature(self, spectrum: Array) -> Array:
        """The derivative of each entry of `spectrum_slope`, which depends on no other."""

    @abstractmethod
    def spectrum_slope(self, spectrum: Array) -> Array: ...

    def value(self, args: Array) -> Array:
        return self.of_spectrum(np.linalg.eigvalsh(_symmetric(args)))

    def slope(self, args: Array) -> Array:
        spectrum, vectors = np.linalg.eigh(_symmetric(args))
        return _from_spectrum(vectors, self.spectrum_slope(spectrum))

    def hessians(self, args: Array, spread: Array) -> Hessians:
        """By the formula of Daleckii and Krein."""
        spectrum, vectors = np.linalg.eigh(_symmetric(args))
        divided = _divided(
            self.spectrum_slope(spectrum), spectrum, self.spectrum_curvature(spectrum)
        )
        basis, back = vectors[:, None], vectors.swapaxes(1, 2)[:, None]

        def along(steps: Array) -> Array:
            turned = back @ _matrices(steps, spectrum.shape[1]) @ basis
            turned = divided[:, None] * (turned + turned.swapaxes(2, 3)) / 2
            return (basis @ turned @ back).reshape(steps.shape)

        return DenseHessians(along)

    def kept(self, site: Site) -> Form:
        count, order = len(site.terms), math.isqrt(site.terms.shape[1])
        worst = site.bounds.loewner(site.terms.reshape(count, order, order), self.direction)
        change = site.builder.fresh(site.size)
        self.epigraph(site, worst.reshape(count, -1), change + site.value)
        return change


@dataclass(frozen=True)
class LargestEigenvalues(Spectral, LipschitzKernel):
    count: float
    kinked = True

    def of_spectrum(self, spectrum: Array) -> Array:
        return SumLargest(self.count).value(spectrum)

    def spectrum_slope(self, spectrum: Array) -> Array:
        return SumLargest(self.count).slope(spectrum)

    def spectrum_curvature(self, spectrum: Array) -> Array:
        return np.zeros(spectrum.shape)

    def expression(self, args: cp.Expression) -> cp.Expression:
        matrix = _symmetric_expression(args)
        if self.count == 1:
            return cp.lambda_max(matrix)
        return cp.lambda_sum_largest(matrix, self.count)


@dataclass(frozen=True)
class NegLogDet(OnDefiniteMatrices, Spectral):
    direction = -1.0

    def of_spectrum(self, spectrum: Array) -> Array:
        return -np.log(spectrum).sum(axis=1)

    def spectrum_slope(self, spectrum: Array) -> Array:
        return -1 / spectrum

    def spectrum_curvature(self, spectrum: Array) -> Array:
        return 1 / spectrum**2

    def size(self, args: Array, spread: Array, slope: Array, value: Array) -> Array:
        return np.log1p(super().size(args, spread, slope, value))

    def degrees(self, count: int) -> Array:
        return np.zeros(count)

    def expression(self, args: cp.Expression) -> cp.Expression:
        return -cp.log_det(_symmetric_expression(args))


@dataclass(frozen=True)
class TraceInverse(OnDefiniteMatrices, Spectral):
    direction = -1.0
    lowest = 0.0

    def of_spectrum(self, spectrum: Array) -> Array:
        return (1 / np.maximum(spectrum, 0)).sum(axis=1)

    def spectrum_slope(self, spectrum: Array) -> Array:
        return -1 / spectrum**2

    def spectrum_curvature(self, spectrum: Array) -> Array:
        return 2 / spectrum**3

    def size(self, args: Array, spread: Array, slope: Array, value: Array) -> Array:
        return np.minimum(super().size(args, spread, slope, value), value)

    def degrees(self, count: int) -> Array:
        return np.full(count, -1 / count)

    def expression(self, args: cp.Expression) -> cp.Expression:
        return cp.tr_inv(_symmetric_expression(args))


@dataclass(frozen=True)
class NegMatrixEntropy(OnDefiniteMatrices, Spectral):
    """``trace(A log A)``, for an affine A."""

    quadrature: tuple[int, ...]
    steep = True

    def of_spectrum(self, spectrum: Array) -> Array:
        return -special.entr(_rounded_up(spectrum)).sum(axis=1)

    def spectrum_slope(self, spectrum: Array) -> Array:
        return np.log(spectrum) + 1

    def spectrum_curvature(self, spectrum: Array) -> Array:
        return 1 / spectrum

    def size(self, args: Array, spread: Array, slope: Array, value: Array) -> Array:
        return spread.max(axis=1)

    def degrees(self, count: int) -> None:
        return None

    def expression(self, args: cp.Expression) -> cp.Expression:
        return -cp.von_neumann_entr(_symmetric_expression(args), self.quadrature)


@dataclass(frozen=True)
class MatrixRelativeEntropy(OnDefiniteMatrices):
    """``trace(A log A - A log B)``, for affine A and B."""

    quadrature: tuple[int, ...]
    steep = True

    def semidefinite_arguments(self, count: int) -> list[Array]:
        return np.split(np.arange(count), 2)

    def value(self, args: Array) -> Array:
        first, second = (_symmetric(half) for half in np.split(args, 2, axis=1))
        spectrum, vectors = np.linalg.eigh(second)
        overlaps = np.einsum("nij,nik,nkj->nj", vectors, first, vectors)
        own = NegMatrixEntropy(()).of_spectrum(np.linalg.eigvalsh(first))
        return own - special.xlogy(overlaps, _rounded_up(spectrum)).sum(axis=1)

    def slope(self, args: Array) -> Array:
        first, second = np.split(args, 2, axis=1)
        spectrum, vectors = np.linalg.eigh(_symmetric(second))
        # The derivative of a matrix logarithm, by the Daleckii-Krein formula.
        relative = spectrum[:, :, None] / spectrum[:, None, :] - 1
        divided = np.where(relative == 0, 1, np.log1p(relative) / relative) / spectrum[:, None, :]
        back = vectors.swapaxes(1, 2)
        on_second = -vectors @ (divided * (back @ _symmetric(first) @ vectors)) @ back
        on_first = NegMatrixEntropy(()).slope(first) - _from_spectrum(vectors, np.log(spectrum))
        return np.column_stack([on_first, on_second.reshape(len(args), -1)])

    def size(self, args: Array, spread: Array, slope: Array, value: Array) -> Array:
        return spread.max(axis=1)

    def expression(self, args: cp.Expression) -> cp.Expression:
        half = args.size // 2
        first, second = _symmetric_expression(args[:half]), _symmetric_expression(args[half:])
        return cp.quantum_rel_entr(first, second, self.quadrature)


@dataclass(frozen=True)
class MatrixFraction(OnDefiniteMatrices):
    """``trace(X' inverse(P) X)``: the entries of P, then those of X."""

    order: int
    lowest = 0.0

    def semidefinite_arguments(self, count: int) -> list[Array]:
        return [np.arange(self.order**2)]

    def _solved(self, args: Array) -> tuple[Array, Array]:
        spectrum, vectors = np.linalg.eigh(_symmetric(args[:, : self.order**2]))
        top = args[:, self.order**2 :].reshape(len(args), self.order, -1)
        return top, vectors @ (vectors.swapaxes(1, 2) @ top / np.maximum(spectrum, 0)[:, :, None])

    def value(self, args: Array) -> Array:
        top, solved = self._solved(args)
        return (top * solved).sum(axis=(1, 2))

    def slope(self, args: Array) -> Array:
        _, solved = self._solved(args)
        parts = (-solved @ solved.swapaxes(1, 2), 2 * solved)
        return np.column_stack([part.reshape(len(args), -1) for part in parts])

    def hessians(self, args: Array, spread: Array) -> Hessians:
        split, solved = self.order**2, self._solved(args)[1][:, None]
        inverse = np.linalg.pinv(_symmetric(args[:, :split]), hermitian=True)[:, None]

        def along(steps: Array) -> Array:
            of_divisor = _matrices(steps[..., :split], self.order)
            pulled = (of_divisor + of_divisor.swapaxes(2, 3)) @ solved / 2
            change = inverse @ (_matrices(steps[..., split:], self.order) - pulled)
            half = -change @ solved.swapaxes(2, 3)
            parts = half + half.swapaxes(2, 3), 2 * change
            return np.concatenate([part.reshape(*steps.shape[:2], -1) for part in parts], axis=2)

        return DenseHessians(along)

    def size(self, args: Array, spread: Array, slope: Array, value: Array) -> Array:
        split = self.order**2
        scale = (abs(args) + spread)[:, :split].max(axis=1)
        return np.square(abs(args) + spread)[:, split:].sum(axis=1) / scale

    def degrees(self, count: int) -> Array:
        split = self.order**2
        return np.append(np.full(split, -1 / split), np.full(count - split, 2 / (count - split)))

    def kept(self, site: Site) -> Form:
        count, split = len(site.terms), self.order**2
        divisor = site.bounds.loewner(site.terms[:, :split].reshape(count, -1, self.order), -1.0)
        # The rule lifts a numerator that is not affine, so its value is exact.
        worst = site.bounds.value(site.terms)
        worst = worst.replaced((slice(None), slice(split)), divisor.reshape(count, -1))
        change = site.builder.fresh(site.size)
        self.epigraph(site, worst, change + site.value)
        return change

    def expression(self, args: cp.Expression) -> cp.Expression:
        top = cp.reshape(args[self.order**2 :], (self.order, -1), order="C")
        return cp.matrix_frac(top, _symmetric_expression(args[: self.order**2]))


@dataclass(frozen=True)
class SingularNorm(LipschitzKernel):
    """The largest singular value, or with ``nuclear`` the sum of them all."""

    rows: int
    nuclear: bool
    kinked = True
    lowest = 0.0

    def value(self, args: Array) -> Array:
        spectrum = np.linalg.svd(args.reshape(len(args), self.rows, -1), compute_uv=False)
        return spectrum.sum(axis=1) if self.nuclear else spectrum[:, 0]

    def slope(self, args: Array) -> Array:
        left, _, right = np.linalg.svd(args.reshape(len(args), self.rows, -1), full_matrices=False)
        rank = None if self.nuclear else 1
        return (left[:, :, :rank] @ right[:, :rank]).reshape(args.shape)

    def hessians(self, args: Array, spread: Array) -> Hessians:
        """As for the eigenvalues of ``[[0, A], [A', 0]]``: each singular value with both signs."""
        matrices = args.reshape(len(args), self.rows, -1)
        left, spectrum, right = np.linalg.svd(matrices, full_matrices=False)
        weights = np.zeros(spectrum.shape)
        weights[:, : None if self.nuclear else 1] = 1
        # A singular value that vanishes is on its kink, where it adds no curvature.
        is_zero = spectrum <= KERNELS.eigenvalue_rounding * spectrum[:, :1]
        weights[is_zero], spectrum[is_zero] = 0, 0
        inverse = (weights / np.where(is_zero, 1, spectrum))[:, None, None]
        of_even = _divided(weights, spectrum, 0 * spectrum)[:, None]
        sums = spectrum[..., None] + spectrum[:, None]
        of_odd = (weights[..., None] + weights[:, None]) / np.where(sums > 0, sums, 1)
        left, right = left[:, None], right[:, None]

        def along(steps: Array) -> Array:
            step = _matrices(steps, self.rows)
            on_left, on_right = left.mT @ step, step @ right.mT
            core = on_left @ right.mT
            turned = (of_even * (core + core.mT) + of_odd[:, None] * (core - core.mT)) / 2
            change = left @ (turned @ right + inverse.mT * (on_left - core @ right))
            return (change + ((on_right - left @ core) * inverse) @ right).reshape(steps.shape)

        return DenseHessians(along)

    def kept(self, site: Site) -> Form:
        # Either norm of the error is at most the sum of its entries' sizes.
        centre, radius = site.bounds.enclosure(site.terms)
        change = site.builder.fresh(site.size)
        self.epigraph(site, centre, change + site.value)
        return change + radius.sum()

    def expression(self, args: cp.Expression) -> cp.Expression:
        matrix = cp.reshape(args, (self.rows, -1), order="C")
        return cp.normNuc(matrix) if self.nuclear else cp.sigma_max(matrix)
