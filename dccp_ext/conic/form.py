"""Arrays of affine forms with a few terms each, cheap enough to rebuild every iteration."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from dccp_ext.arrays import Array


@dataclass(slots=True)
class Form:
    """``offset + sum(weights * sources)``, summed over the last axis of the latter two."""

    sources: Array
    weights: Array
    offset: Array

    __array_ufunc__ = None  # So that ``array * form`` comes here.

    @staticmethod
    def of(sources: Array, weights: Array) -> Form:
        """One term for each entry."""
        return Form(sources[..., None], weights[..., None], np.zeros(sources.shape))

    @staticmethod
    def constant(values: Array) -> Form:
        shape = (*values.shape, 0)
        return Form(np.zeros(shape, dtype=np.intp), np.zeros(shape), values)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.offset.shape

    def __getitem__(self, key: Any) -> Form:
        return Form(self.sources[key], self.weights[key], self.offset[key])

    def __add__(self, other: Form | Array | float) -> Form:
        if not isinstance(other, Form):
            return Form(self.sources, self.weights, self.offset + other)
        offset = self.offset + other.offset
        left, right = self._spread_to(offset.shape), other._spread_to(offset.shape)
        return Form(
            np.concatenate([left.sources, right.sources], axis=-1),
            np.concatenate([left.weights, right.weights], axis=-1),
            offset,
        )

    def __mul__(self, factor: Array | float) -> Form:
        factor = np.asarray(factor)
        return Form(self.sources, self.weights * factor[..., None], self.offset * factor)

    def __neg__(self) -> Form:
        return Form(self.sources, -self.weights, -self.offset)

    def __sub__(self, other: Form | Array | float) -> Form:
        return self + -other

    def __truediv__(self, divisor: Array | float) -> Form:
        return self * (1 / divisor)

    def reshape(self, *shape: int) -> Form:
        offset = self.offset.reshape(shape)
        terms = (*offset.shape, self.sources.shape[-1])
        return Form(self.sources.reshape(terms), self.weights.reshape(terms), offset)

    def sum(self) -> Form:
        """The sum along the last axis."""
        *shape, count, width = self.sources.shape
        terms = (*shape, count * width)
        return Form(self.sources.reshape(terms), self.weights.reshape(terms), self.offset.sum(-1))

    def replaced(self, where: Any, other: Form) -> Form:
        """A copy with ``other`` at the entries that ``where`` indexes."""
        width = max(self.sources.shape[-1], other.sources.shape[-1])
        result, other = self._padded(width), other._padded(width)
        result.sources[where], result.weights[where] = other.sources, other.weights
        result.offset[where] = other.offset
        return result

    def _padded(self, width: int) -> Form:
        sources = np.zeros((*self.shape, width), dtype=np.intp)
        weights = np.zeros(sources.shape)
        used = self.sources.shape[-1]
        sources[..., :used], weights[..., :used] = self.sources, self.weights
        return Form(sources, weights, np.array(self.offset, dtype=float))

    def _spread_to(self, shape: tuple[int, ...]) -> Form:
        if shape == self.shape:
            return self
        terms = (*shape, self.sources.shape[-1])
        return Form(
            np.broadcast_to(self.sources, terms),
            np.broadcast_to(self.weights, terms),
            np.broadcast_to(self.offset, shape),
        )


def columns(*forms: Form) -> Form:
    """Side by side: each form is a column of n entries, or a block of n rows."""
    blocks = [form[:, None] if len(form.shape) == 1 else form for form in forms]
    width = max(block.sources.shape[-1] for block in blocks)
    blocks = [block._padded(width) for block in blocks]
    return Form(
        np.concatenate([block.sources for block in blocks], axis=1),
        np.concatenate([block.weights for block in blocks], axis=1),
        np.concatenate([block.offset for block in blocks], axis=1),
    )
