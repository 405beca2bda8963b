"""What to write instead of a subexpression that is too large for memory."""

from typing import Any

import cvxpy as cp
from cvxpy.atoms.affine.binary_operators import MulExpression
from cvxpy.atoms.affine.conv import conv
from cvxpy.atoms.affine.diag import diag_vec

from dccp_ext.atoms.function import Function
from dccp_ext.rules.table import Refusal

WAYS_OUT: dict[type, str] = {
    MulExpression: (
        "form only the entries that you use, as cp.sum(cp.multiply(X[rows], Y.T[columns]), axis=1) "
        "does, or multiply by a vector first, as in X @ (Y @ v), or make constant factors sparse"
    ),
    cp.kron: "use that kron(A, B) @ vec(X) is vec(B @ X @ A.T), or make a constant factor sparse",
    Function: "pass elementwise=True if it acts entry by entry, or call it on each block by itself",
    diag_vec: "use that diag(d) @ X is cp.multiply(d[:, None], X)",
    **dict.fromkeys((conv, cp.convolve), "shorten one of the sequences, or work on it in blocks"),
}
FOR_NESTED_SUMS = "give inner sums variables of their own, as with Z == X @ B for A @ X @ B"
IN_GENERAL = "index the entries or pairs that matter rather than form all, or solve a smaller model"


def too_large(node: Any, error: MemoryError) -> Refusal:
    return Refusal(str(error) or "memory ran out", WAYS_OUT.get(type(node), IN_GENERAL))
