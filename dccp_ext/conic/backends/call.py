"""What every solver is told besides the program, and what several of them need alike."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import scipy.sparse as sp

from dccp_ext.arrays import Array, Sparse, cross_product, with_entries
from dccp_ext.conic.data import ConicProgram


@dataclass(frozen=True)
class Call:
    solver: str
    options: dict[str, Any]
    """In the solver's own words, as cvxpy would take them."""
    seconds: float
    verbose: bool

    def refusal(self, cause: object) -> ValueError:
        return ValueError(f"solver_opts: {self.solver} cannot take {cause}.")

    def timed(self, options: dict[str, Any], name: str) -> dict[str, Any]:
        """The options with the time limit under its name, unless theirs is shorter."""
        if self.seconds == np.inf:
            return options
        return options | {name: min(options.get(name) or np.inf, self.seconds)}

    def flattened(self, group: str) -> dict[str, Any]:
        """cvxpy takes some solvers' options both as they are and in a group."""
        options = dict(self.options)
        grouped = options.pop(group, {})
        return options | grouped


def with_hessian(program: ConicProgram, matrix: Sparse) -> tuple[Sparse, Sparse, int]:
    """The Hessian's upper triangle and the rows, both widened by so many new variables.

    Each stands for a long row of the squares, and a last row that is zero ties it to that.
    """
    hessian, lifted = _quadratic_term(program.squares)
    extra = lifted.shape[0]
    if extra:
        matrix = sp.block_array([[matrix, None], [lifted, -sp.eye_array(extra)]], format="csc")
        hessian = sp.block_diag([hessian, 2 * sp.eye_array(extra)], format="csc")
    return hessian, matrix, extra


def padded(vector: Array, extra: int) -> Array:
    return np.concatenate([vector, np.zeros(extra)])


@lru_cache(maxsize=4)
def _identity(size: int) -> Sparse:
    return sp.eye_array(size, format="csc")


def _quadratic_term(squares: Sparse) -> tuple[Sparse, Sparse]:
    """The upper triangle of the Hessian, and the long rows that would have filled it in."""
    lengths = np.diff(squares.indptr)
    size = squares.shape[1]
    if lengths.max(initial=0) <= 1:
        diagonal = np.bincount(squares.indices, 2 * squares.data**2, size).astype(float)
        return with_entries(_identity(size), diagonal), np.zeros((0, size))
    long = lengths > 20
    touched = np.count_nonzero(np.bincount(squares.indices[np.repeat(long, lengths)]))
    if touched**2 <= 6 * lengths[long].sum():
        short, lifted = squares, np.zeros((0, size))
    else:
        short, lifted = squares[~long], squares[long]
    return sp.triu(2 * cross_product(short, short), format="csc"), lifted
