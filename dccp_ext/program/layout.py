"""Where each variable's free real numbers stand in the program's vector."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from dccp_ext.arrays import Array

ABSENT = -1


@dataclass(frozen=True)
class Placement:
    """For each entry, the position of its real and imaginary parts, or `ABSENT` if zero."""

    real: Array
    imag: Array | None
    imag_signs: Array | float
    count: int
    is_diagonal: bool

    @staticmethod
    def of(variable: cp.Variable, first: int) -> "Placement":
        has, shape = variable.attributes, variable.shape
        mirrored = any(has[name] for name in ("symmetric", "PSD", "NSD", "hermitian"))
        free = np.ones(shape, dtype=bool)
        if mirrored:
            free = np.triu(free)
        elif has["diag"]:
            free = np.triu(np.tril(free))
        elif variable.sparse_idx is not None:
            free[...] = False
            free[variable.sparse_idx] = True

        def numbered(mask: Array, start: int) -> Array:
            numbers = np.where(mask, start + np.cumsum(mask).reshape(shape) - 1, ABSENT)
            return np.maximum(numbers, numbers.swapaxes(-1, -2)) if mirrored else numbers

        real = free & (not has["imag"])
        count = int(real.sum())
        if not variable.is_complex():
            return Placement(numbered(real, first), None, 1.0, count, has["diag"])
        imag = np.triu(free, 1) if mirrored else free
        signs = np.where(free, 1.0, -1.0) if mirrored else 1.0
        positions = numbered(real, first), numbered(imag, first + count)
        return Placement(*positions, signs, count + int(imag.sum()), has["diag"])

    @cached_property
    def _span(self) -> slice | None:
        """The places of a plain real variable, which are consecutive."""
        if self.imag is not None or self.is_diagonal or not 0 < self.count == self.real.size:
            return None
        return slice(int(self.real.flat[0]), int(self.real.flat[0]) + self.count)

    def read(self, vector: Array) -> Any:
        """The variable's value, in the type that cvxpy gives it."""
        if self._span is not None:
            return vector[self._span].reshape(self.real.shape).copy()

        def at(positions: Array) -> Array:
            return np.where(positions == ABSENT, 0.0, vector[positions])

        value = at(self.real)
        if self.imag is not None:
            value = np.asarray(value + 1j * self.imag_signs * at(self.imag))
        return sp.diags_array(value.diagonal()) if self.is_diagonal else value

    def write(self, vector: Array, value: Array) -> None:
        if self._span is not None:
            vector[self._span].reshape(self.real.shape)[...] = value.real
            return
        value = np.broadcast_to(value, self.real.shape)
        for positions, part in ((self.real, value.real), (self.imag, value.imag * self.imag_signs)):
            if positions is not None:
                vector[positions[positions != ABSENT]] = np.asarray(part)[positions != ABSENT]
