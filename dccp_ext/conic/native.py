"""Clarabel and ECOS, called directly because going through cvxpy costs more than they do."""

import threading
from typing import Any

import clarabel
import ecos
import numpy as np
import scipy.sparse as sp

from dccp_ext.arrays import Array, Sparse, cross_product
from dccp_ext.conic.cones import Cone, matrix_order, packed_positions
from dccp_ext.conic.data import ConicProgram, ConicSolution, Outcome

CLARABEL_OUTCOMES = {
    "Solved": Outcome.SOLVED,
    "AlmostSolved": Outcome.INACCURATE,
    "PrimalInfeasible": Outcome.INFEASIBLE,
    "DualInfeasible": Outcome.UNBOUNDED,
}
ECOS_OUTCOMES = {
    0: Outcome.SOLVED,
    10: Outcome.INACCURATE,
    1: Outcome.INFEASIBLE,
    2: Outcome.UNBOUNDED,
}
ECOS_INTERRUPTED = -4
# Clarabel would choose its supernodal factorisation too soon: it only pays beyond these sizes.
SMALL_SEMIDEFINITE, FEW_ENTRIES = 100, 50_000

# ECOS swaps the process's Ctrl-C handler through a global, which two threads would corrupt.
_ecos_lock = threading.Lock()


def solve_with_clarabel(
    program: ConicProgram, options: dict[str, Any], seconds: float
) -> ConicSolution:
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.max_threads = 1
    settings.time_limit = seconds
    has_few_entries = program.matrix.nnz + program.squares.nnz <= FEW_ENTRIES
    if has_few_entries and program.cones.sizes[Cone.PSD].max(initial=0) <= SMALL_SEMIDEFINITE:
        settings.direct_solve_method = "qdldl"
    for name, value in options.items():
        try:
            setattr(settings, name, value)
        except (AttributeError, TypeError, OverflowError) as error:
            raise ValueError(f"solver_opts: Clarabel cannot take {name}={value!r}.") from error

    order = _clarabel_row_order(program)
    matrix = -program.matrix if order is None else -program.matrix[order]
    offset = program.offset if order is None else program.offset[order]
    quadratic, lifted = _quadratic_term(program.squares)
    extra = lifted.shape[0]
    if extra:
        matrix = sp.block_array([[matrix, None], [lifted, -sp.eye_array(extra)]], format="csc")
        quadratic = sp.block_diag([quadratic, 2 * sp.eye_array(extra)], format="csc")
    answer = clarabel.DefaultSolver(
        quadratic,
        np.concatenate([program.cost, np.zeros(extra)]),
        matrix,
        np.concatenate([offset, np.zeros(extra)]),
        [*_clarabel_cones(program), clarabel.ZeroConeT(extra)],
        settings,
    ).solve()
    dual = np.array(answer.z)[: offset.size]
    if order is not None:
        dual[order] = dual.copy()
    status = str(answer.status)
    primal = np.array(answer.x)[: program.cost.size]
    return ConicSolution(CLARABEL_OUTCOMES.get(status, Outcome.FAILED), primal, dual, None, status)


def _quadratic_term(squares: Sparse) -> tuple[Sparse, Sparse]:
    """The upper triangle of the Hessian, and the long rows that would have filled it in."""
    lengths = np.diff(squares.indptr)
    size = squares.shape[1]
    if lengths.max(initial=0) <= 1:
        diagonal = np.bincount(squares.indices, 2 * squares.data**2, size).astype(float)
        hessian = sp.csc_array((diagonal, np.arange(size), np.arange(size + 1)), (size, size))
        return hessian, np.zeros((0, size))
    long = lengths > 20
    touched = np.count_nonzero(np.bincount(squares.indices[np.repeat(long, lengths)]))
    if touched**2 <= 6 * lengths[long].sum():
        short, lifted = squares, np.zeros((0, size))
    else:
        short, lifted = squares[~long], squares[long]
    return sp.triu(2 * cross_product(short, short), format="csc"), lifted


def _clarabel_row_order(program: ConicProgram) -> Array | None:
    """Clarabel packs the other triangle of a semidefinite cone."""
    if not program.cones.sizes[Cone.PSD].size:
        return None
    order = np.arange(program.offset.size)
    start = program.cones.rows(Cone.PSD).start
    for size in program.cones.sizes[Cone.PSD]:
        side = matrix_order(size)
        order[start : start + size] = start + packed_positions(side)[np.tril_indices(side)]
        start += size
    return order


def _clarabel_cones(program: ConicProgram) -> list[Any]:
    sizes = program.cones.sizes
    return [
        clarabel.ZeroConeT(sizes[Cone.ZERO].size),
        clarabel.NonnegativeConeT(sizes[Cone.NONNEG].size),
        *map(clarabel.SecondOrderConeT, sizes[Cone.SOC].tolist()),
        *(clarabel.PSDTriangleConeT(matrix_order(size)) for size in sizes[Cone.PSD]),
        *[clarabel.ExponentialConeT()] * sizes[Cone.EXP].size,
        *map(clarabel.PowerConeT, program.cones.exponents.tolist()),
    ]


def solve_with_ecos(program: ConicProgram, options: dict[str, Any]) -> ConicSolution:
    sizes, count = program.cones.sizes, program.cost.size
    equalities, exponential = sizes[Cone.ZERO].size, program.cones.rows(Cone.EXP)
    matrix, offset, cost = program.matrix, program.offset, program.cost
    second_order = sizes[Cone.SOC].tolist()
    rows, square_count = offset.size, program.squares.shape[0]
    order = np.arange(rows)
    order[exponential] = order[exponential].reshape(-1, 3)[:, [0, 2, 1]].ravel()
    if square_count:
        matrix = sp.block_array(
            [[matrix, None], [None, np.ones((2, 1))], [2 * program.squares, None]], format="csc"
        )
        offset = np.concatenate([offset, [1, -1], np.zeros(square_count)])
        cost = np.append(cost, 1)
        order = np.insert(order, exponential.start, np.arange(rows, offset.size))
        second_order.append(square_count + 2)
    if square_count or sizes[Cone.EXP].size:
        matrix = matrix[order]
    matrix, offset = sp.csc_matrix(-matrix), offset[order]
    cones = {"l": sizes[Cone.NONNEG].size, "q": second_order, "e": sizes[Cone.EXP].size}
    if equalities:
        data = (matrix[equalities:], offset[equalities:], cones)
        data += (matrix[:equalities], offset[:equalities])  # type: ignore[assignment]
    else:
        data = (matrix, offset, cones)
    with _ecos_lock:
        try:
            answer = ecos.solve(cost, *data, **{"verbose": False, **options})
        except TypeError as error:
            raise ValueError(f"solver_opts: ECOS cannot take {options}: {error}") from error
    flag = answer["info"]["exitFlag"]
    if flag == ECOS_INTERRUPTED:
        raise KeyboardInterrupt
    dual = np.empty(offset.size)
    dual[order] = np.concatenate([answer["y"], answer["z"]])
    return ConicSolution(
        ECOS_OUTCOMES.get(flag, Outcome.FAILED),
        answer["x"][:count],
        dual[:rows],
        -2 * dual[rows + 2 :],
        answer["info"]["infostring"],
    )
