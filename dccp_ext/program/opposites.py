"""Finds equations that are written as two matrix inequalities, ``A << B`` and ``A >> B``.

Such a pair has no interior, so Newton steps take it as the equation.
"""

from dataclasses import dataclass

import numpy as np

from dccp_ext.arrays import Array, Sparse


@dataclass(frozen=True)
class Opposites:
    """Two cones whose terms are each other's negatives."""

    constraints: tuple[int, int]
    terms: Array
    negated: Array


def opposites_among(matrix: Sparse, cones: list[tuple[int, Array]]) -> list[Opposites]:
    """``cones`` holds each one's constraint and terms. Of a pair, the later one comes first."""
    if len(cones) < 2:
        return []
    # Terms that agree at a random point agree everywhere.
    values = matrix @ np.random.default_rng(0).uniform(1, 2, matrix.shape[1])
    pairs: list[Opposites] = []
    unmatched: dict[bytes, tuple[int, Array]] = {}
    for constraint, terms in cones:
        if (earlier := unmatched.pop((0.0 - values[terms]).tobytes(), None)) is not None:
            pairs.append(Opposites((constraint, earlier[0]), terms, earlier[1]))
        else:
            unmatched[(0.0 + values[terms]).tobytes()] = constraint, terms
    return pairs
