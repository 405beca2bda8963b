"""A matrix ``tau``: the price ``<t, s>`` of a semidefinite slack s, for any definite t."""

from typing import Any

import numpy as np

from dccp_ext.arrays import Array
from dccp_ext.conic.cones import Cone, matrix_order, unpack
from dccp_ext.program.point import Point
from dccp_ext.program.program import Program


def norm_of(tau: Any) -> Any:
    """The largest eigenvalue of a matrix ``tau``. Anything else is left for the caller to check."""
    if not isinstance(tau, np.ndarray | list | tuple):
        return tau
    try:
        matrix = np.asarray(tau, dtype=float)
        spectrum = np.linalg.eigvalsh(matrix)
        if matrix.ndim == 2 and np.allclose(matrix, matrix.T) and spectrum[0] > 0:
            return float(spectrum[-1])
    except (TypeError, ValueError):
        pass
    raise ValueError("tau must be a positive number or a symmetric positive definite matrix.")


class MatrixPenalty:
    """The direction of t. Its norm is the penalty, which the method raises as usual."""

    def __init__(self, program: Program, tau: float | Array) -> None:
        self.matrix = np.asarray(tau, dtype=float) / norm_of(tau) if np.ndim(tau) else None
        self._batches = []
        if self.matrix is None:
            return
        order, self._root = len(self.matrix), np.linalg.cholesky(self.matrix)
        self._batches = [
            batch
            for batch in program.cones
            if batch.cone is Cone.PSD and matrix_order(batch.terms.shape[1]) == order
        ]
        if not self._batches:
            raise ValueError(
                f"tau is {order} x {order}, but no matrix inequality is. "
                "Give a matrix of the constraint's size, or a number."
            )

    def merit(self, point: Point, penalties: Array) -> float:
        """The objective plus the cost of the cheapest slacks that make the point feasible."""
        excess = point.excess.copy()
        for batch in self._batches:
            weighted = self._root.T @ unpack(point.terms[batch.terms]) @ self._root
            excess[batch.constraints] = np.maximum(-np.linalg.eigvalsh(weighted), 0).sum(axis=1)
        return point.objective + float(np.where(np.isfinite(penalties), penalties, 0) @ excess)
