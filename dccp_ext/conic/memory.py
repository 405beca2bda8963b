"""How much memory Clarabel would take. It aborts the interpreter when an allocation fails."""

from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from dccp_ext import machine
from dccp_ext.arrays import Array, definite_factor
from dccp_ext.conic.cones import Cone, matrix_order, triangle
from dccp_ext.conic.data import ConicProgram
from dccp_ext.conic.settings import CONIC


def dense_blocks(program: ConicProgram) -> Array:
    """The packed sizes of the semidefinite cones, once Clarabel has split the sparse ones."""
    sizes = program.cones.sizes[Cone.PSD]
    if sizes.max(initial=0) < CONIC.small_cone:
        return sizes
    is_used = program.offset != 0
    is_used[program.matrix.indices] = True
    cones = np.split(is_used[program.cones.rows(Cone.PSD)], np.cumsum(sizes)[:-1])
    return np.concatenate([_cliques(cone) for cone in cones])


def _cliques(is_used: Array) -> Array:
    """A packed pattern's chordal blocks are the supernodes of its Cholesky factor."""
    if is_used.size < CONIC.small_cone or is_used.all():
        return np.array([is_used.size])
    order = matrix_order(is_used.size)
    rows, columns, _ = triangle(order)
    links = sp.coo_array(
        (np.ones(is_used.sum()), (rows[is_used], columns[is_used])), shape=(order, order)
    )
    factor = definite_factor((order + 2) * sp.eye_array(order) - links - links.T)
    assert factor is not None  # The diagonal dominates.
    heights = np.diff(factor.L.indptr).astype(np.intp)
    orders = heights[np.append(True, heights[:-1] != heights[1:] + 1)]
    return orders * (orders + 1) // 2


def equivalent_order(blocks: Array) -> int:
    """The order of one semidefinite block that takes as long to factor as all of these."""
    return matrix_order(round(np.linalg.norm(blocks, 3))) if blocks.size else 0


def clarabel_bytes(program: ConicProgram, blocks: Array) -> float:
    entries = program.matrix.nnz + program.squares.nnz
    return CONIC.entry_bytes * entries + CONIC.block_entry_bytes * float(blocks @ (1.0 * blocks))


def fits(byte_count: float) -> bool:
    return byte_count <= machine.SURELY_FREE or byte_count <= machine.free_bytes()


def check_room_for_clarabel(program: ConicProgram, options: dict[str, Any]) -> None:
    splits = options.get("chordal_decomposition_enable", True)
    blocks = dense_blocks(program) if splits else program.cones.sizes[Cone.PSD]
    if not fits(needed := clarabel_bytes(program, blocks)):
        raise cp.SolverError(
            f"CLARABEL would need about {needed / 1e9:.1f} GB for the convex subproblems, and "
            f"{machine.free_bytes() / 1e9:.1f} GB are free. Leave out solver=, or use SCS."
        )
