"""Norms that are only held below a constant, which Newton steps take in squared form.

A cone's slack must stay inside it, and so creeps along its boundary. A step may leave a smooth
row's boundary and come back.
"""

from dataclasses import dataclass

import numpy as np

from dccp_ext.arrays import Array, entry_rows
from dccp_ext.kernels.hessians import Hessians, SparseHessians
from dccp_ext.kernels.vector import Norm2
from dccp_ext.program.program import Program


def ball_radii(program: Program) -> Array:
    """For each column, the limit on a norm whose one use is to be limited; otherwise zero."""
    matrix, radii = program.matrix, np.zeros(program.matrix.shape[1])
    is_norm = program.columns_of(Norm2)
    if not is_norm.any():
        return radii
    is_norm &= np.bincount(matrix.indices, minlength=radii.size) == 1
    rows = matrix[program.rows]
    is_limit = (np.diff(rows.indptr) == 2) & ~program.constraints.is_equality[: program.row_count]
    is_limit &= program.row_constants < 0
    owners = entry_rows(rows)
    own = is_limit[owners] & is_norm[rows.indices] & (rows.data > 0)
    radii[rows.indices[own]] = -program.row_constants[owners[own]] / rows.data[own]
    return radii


@dataclass(frozen=True, eq=False)
class Ball(Norm2):
    """``(norm^2 / radius + radius) / 2``, which has the norm's value and slope at the radius.

    A node with no radius stays a norm.
    """

    radii: Array

    def __eq__(self, other: object) -> bool:
        """Whether their Hessians have one pattern."""
        return isinstance(other, Ball) and self.radii.all() == other.radii.all()

    def __hash__(self) -> int:
        return hash(bool(self.radii.all()))

    def value(self, args: Array) -> Array:
        norms = super().value(args)
        return np.where(self.radii > 0, (norms**2 / self._divisors(norms) + self.radii) / 2, norms)

    def slope(self, args: Array) -> Array:
        return args / self._divisors(super().value(args))[:, None]

    def hessians(self, args: Array, spread: Array) -> Hessians:
        inverse = 1 / self._divisors(super().value(args))
        diagonal = np.broadcast_to(inverse[:, None], args.shape)
        if self.radii.all():
            return SparseHessians(diagonal)
        return SparseHessians(
            diagonal, direction=args * diagonal, weight=-inverse * (self.radii == 0)
        )

    def _divisors(self, norms: Array) -> Array:
        return np.where(self.radii > 0, self.radii, np.where(norms > 0, norms, np.inf))
