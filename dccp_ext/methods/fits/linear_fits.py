"""Gives a fit's linear variables their best values, for given values of the others."""

import numpy as np
from scipy.optimize import lsq_linear

from dccp_ext.arrays import Array
from dccp_ext.methods.fits.settings import FIT
from dccp_ext.methods.fits.squares import SumOfSquares
from dccp_ext.program.point import Point
from dccp_ext.program.samples import Samples, can_be_sampled


def projected(fit: SumOfSquares, x: Array) -> Point:
    """The variables are zeroed first, or large residuals would round the data away."""
    program, is_linear = fit.program, fit.is_linear
    bare = Point(program, np.where(is_linear, 0, x))
    (basis,), (sizes,) = _scaled_bases(fit, bare.terms[None])
    if not bare.is_finite:
        return Point(program, x)
    x, target = x.copy(), -fit.residuals(bare)
    lower, upper = (each[is_linear] * sizes for each in (program.box.lower, program.box.upper))
    best = np.linalg.lstsq(basis, target, rcond=FIT.rank_cut)[0]
    if ((best < lower) | (best > upper)).any():
        best = lsq_linear(basis, target, (lower, upper), method="bvls").x
    x[is_linear] = best / sizes
    return Point(program, program.clipped(x))


def best_of(fit: SumOfSquares, points: Array) -> Array:
    """Of many points, the one that fits best once its linear variables are solved for."""
    program, is_linear = fit.program, fit.is_linear
    points = np.where(is_linear, 0, points)
    if can_be_sampled(program):
        samples = Samples(program, points)
        terms, is_inside = samples.terms, np.isfinite(samples.objectives)
    else:
        evaluated = [Point(program, x) for x in points]
        terms = np.array([each.terms for each in evaluated])
        is_inside = np.array([each.is_inside for each in evaluated])
    residuals = np.where(is_inside[:, None], fit.weights * terms[:, fit.terms], 0)[..., None]
    if is_linear.any():
        # The normal equations are accurate enough to rank guesses, and far faster.
        bases, sizes = _scaled_bases(fit, terms)
        normal = bases.swapaxes(1, 2) @ bases + FIT.degenerate * np.eye(sizes.shape[1])
        best = -np.linalg.solve(normal, bases.swapaxes(1, 2) @ residuals)[..., 0] / sizes
        best = np.clip(best, program.box.lower[is_linear], program.box.upper[is_linear])
        points[:, is_linear], residuals = best, residuals + bases @ (best * sizes)[..., None]
    sums = np.square(residuals).sum(axis=(1, 2))
    return program.clipped(points[np.where(is_inside & np.isfinite(sums), sums, np.inf).argmin()])


def _scaled_bases(fit: SumOfSquares, terms: Array) -> tuple[Array, Array]:
    """With columns of length one, and their lengths. One that over- or underflows is zero."""
    bases = fit.bases(terms)
    sizes = np.sqrt(np.einsum("nij,nij->nj", bases, bases))
    is_usable = np.isfinite(sizes) & (sizes > 0)
    sizes = np.where(is_usable, sizes, 1)
    return np.where(is_usable[:, None], bases / sizes[:, None], 0), sizes
