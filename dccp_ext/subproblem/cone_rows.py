"""Inner approximations of cone constraints, with slacks in the cone."""

import numpy as np

from dccp_ext.arrays import Array
from dccp_ext.conic.cones import Cone, matrix_order, packed_positions, triangle
from dccp_ext.conic.form import Form, columns
from dccp_ext.kernels.bounds import Bounds
from dccp_ext.program.program import ConeBatch, MatrixSplit


def require_cones(
    bounds: Bounds,
    batch: ConeBatch,
    chosen: Array,
    penalties: Array | None,
    margins: Array,
    penalty_matrix: Array | None,
) -> tuple[Array, Form | None]:
    """Add the chosen cones, enforced or penalised. Returns their rows and their slacks."""
    builder, terms = bounds.builder, batch.terms[chosen]
    if batch.cone in (Cone.EXP, Cone.POW):
        exponents = batch.exponents[chosen] if batch.cone is Cone.POW else None
        return builder.require(batch.cone, bounds.value(terms), exponents), None
    scale = bounds.spreads[terms].max(axis=1, keepdims=True)
    relief = Form.constant(-margins[:, None] * _identity(batch.cone, terms.shape[1]))
    slack = None
    if penalties is not None:
        slack = builder.fresh(np.broadcast_to(scale, terms.shape))
        builder.require(batch.cone, slack)
        builder.minimise(
            slack * (penalties[:, None] * _slack_cost(batch.cone, terms.shape[1], penalty_matrix))
        )
        relief = relief + slack
    if batch.cone is Cone.SOC:
        return builder.require(Cone.SOC, _worst_second_order(bounds, terms, relief)), slack
    order = matrix_order(terms.shape[1])
    upper_rows, upper_columns, weights = triangle(order)
    if batch.products is None:
        return builder.require(Cone.PSD, bounds.value(terms) + relief), slack
    positions = packed_positions(order)
    matrices = bounds.loewner(batch.products.rest[chosen], -1.0) + (relief / weights)[:, positions]
    if batch.products.left.size:
        matrices = _with_products(bounds, matrices[0], batch.products, float(scale[0, 0]))[None]
    rows = builder.semidefinite(matrices)
    return rows[:, packed_positions(matrices.shape[-1])[upper_rows, upper_columns]], slack


def _identity(cone: Cone, size: int) -> Array:
    if cone is Cone.SOC:
        return np.eye(1, size)[0]
    rows, columns_, _ = triangle(matrix_order(size))
    return np.asarray(rows == columns_, dtype=float)


def _slack_cost(cone: Cone, size: int, matrix: Array | None) -> Array:
    """The linear form that sums a slack's eigenvalues, or weighs it by the user's matrix."""
    if cone is Cone.SOC:
        return 2 * _identity(cone, size)
    rows, columns_, weights = triangle(matrix_order(size))
    if matrix is None or len(matrix) != matrix_order(size):
        return _identity(cone, size)
    return np.asarray(matrix[rows, columns_] * weights)


def _worst_second_order(bounds: Bounds, terms: Array, relief: Form) -> Form:
    height = -bounds.above(terms[:, 0], -1.0) + bounds.values[terms[:, 0]] + relief[:, 0]
    entries = terms[:, 1:]
    highest = bounds.value(entries) + relief[:, 1:]
    curved = ~bounds.affine[entries]
    if curved.any():
        lowest = -bounds.above(entries, -1.0) + bounds.values[entries] + relief[:, 1:]
        size = bounds.builder.fresh(bounds.spreads[entries[curved]])
        bounds.builder.nonneg(size - highest[curved])
        bounds.builder.nonneg(size + lowest[curved])
        highest = highest.replaced(curved, size)
    return columns(height, highest)


def _with_products(bounds: Bounds, rest: Form, products: MatrixSplit, scale: float) -> Form:
    """A linear matrix inequality that implies ``rest + sym(L R') >> 0``.

    Each column pair gives ``sym(dl dr') >> -d d'`` with ``d = (s dl - dr / s) / 2``, and the
    Schur complement makes that linear. With l = r, d vanishes and the tangent is left.
    """
    left, right = products.left, products.right
    now_left, now_right = bounds.values[left], bounds.values[right]
    tangent = (
        bounds.above(np.broadcast_to(left[:, None], (len(left), *left.shape)), now_right).sum()
        + bounds.above(np.broadcast_to(right[:, None], (len(left), *left.shape)), now_left).sum()
        + now_left @ now_right.T
    )
    indices = np.arange(len(left))
    matrix = rest + (tangent + tangent[indices, indices[:, None]]) * 0.5

    spreads = [np.linalg.norm(bounds.spreads[side], axis=0) for side in (left, right)]
    balance = np.sqrt(spreads[1] / spreads[0])
    half = np.sqrt(products.repeats * scale) / 2
    gaps = bounds.above(left, half * balance) + bounds.above(right, -half / balance)
    gaps = gaps[:, products.repeats > 0]
    count = gaps.shape[1]
    top = columns(matrix, gaps)
    # Only the upper triangle is read.
    whole = Form.constant(scale * np.eye(len(left) + count))
    return whole.replaced(slice(len(left)), top)
