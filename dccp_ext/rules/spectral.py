"""Rules for the nonlinear atoms of matrices.

A complex matrix A + iB acts as the real matrix [[A, -B], [B, A]], which has each of its
eigenvalues and singular values twice.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from dccp_ext.conic.cones import Cone
from dccp_ext.kernels import matrix
from dccp_ext.kernels.base import Kernel
from dccp_ext.rules import linear
from dccp_ext.rules.products import reciprocal, times
from dccp_ext.tape.tape import Tape
from dccp_ext.tape.values import Complex, Signal, Value, parts, side_by_side, together


def as_real(tape: Tape, value: Value, doubled: bool = False) -> Signal:
    """The real matrix that acts like this one; ``doubled`` treats a real one as complex."""
    if not isinstance(value, Complex) and not doubled:
        return tape.signal(value)
    real, imag = tape.signal(parts(value)[0]), tape.signal(linear.imag(None, tape, value))
    return together(lambda w: np.block([[w[0], w[2]], [w[1], w[0]]]), [real, imag, -imag])


def symmetric_part(matrices: Signal) -> Signal:
    return (matrices + matrices.transposed()) * 0.5


def _hermitian(tape: Tape, value: Value, doubled: bool = False) -> Signal:
    """As cvxpy does: an affine argument has to be Hermitian, and the lower triangle is read."""
    halves: list[Signal] = []
    for part, sign in zip(map(tape.signal, parts(value)), (1.0, -1.0), strict=False):
        mirrored = part.transposed() * sign
        if not part.depth:
            rows, columns = np.triu_indices(part.shape[-1], int(sign > 0))
            tape.require(Cone.ZERO, (part - mirrored)[..., rows, columns])
        diagonal = 0 if sign > 0 else -1
        wires = np.tril(part.wires, diagonal) + np.triu(mirrored.wires, 1)
        halves.append(Signal(tape, wires, part.depth))
    return as_real(tape, Complex(*halves) if len(halves) == 2 else halves[0], doubled)


def _entries(matrices: Signal) -> Signal:
    return matrices.reshape(*matrices.shape[:-2], -1)


def _share(*values: Value) -> float:
    return 0.5 if any(isinstance(value, Complex) for value in values) else 1.0


def largest_eigenvalues(atom: Any, tape: Tape, arg: Value) -> Signal:
    count, share = float(getattr(atom, "k", 1)), _share(arg)
    matrices = _hermitian(tape, arg)
    if count == 1:
        return tape.apply(matrix.LargestEigenvalues(1), _entries(matrices))
    count = min(count / share, matrices.shape[-1])
    return tape.apply(matrix.LargestEigenvalues(count), _entries(matrices)) * share


def condition_number(atom: Any, tape: Tape, arg: Value) -> Signal:
    matrices, kernel = _hermitian(tape, arg), matrix.LargestEigenvalues(1)
    tape.require_semidefinite(matrices)
    largest, smallest = (
        tape.apply(kernel, _entries(matrices)),
        tape.apply(kernel, -_entries(matrices)),
    )
    return times(tape, largest, reciprocal(tape, -smallest))


def log_det(atom: Any, tape: Tape, arg: Value) -> Signal:
    entries = _entries(symmetric_part(as_real(tape, arg)))
    return tape.apply(matrix.NegLogDet(), entries) * -_share(arg)


def tr_inv(atom: Any, tape: Tape, arg: Value) -> Signal:
    return tape.apply(matrix.TraceInverse(), _entries(_hermitian(tape, arg))) * _share(arg)


def _entropy(kernel: Callable[[tuple[int, ...]], Kernel], sign: float) -> Callable[..., Signal]:
    def lower(atom: Any, tape: Tape, *args: Value) -> Signal:
        share = _share(*args)
        entries = [_entries(tape.lift(_hermitian(tape, arg, share < 1))) for arg in args]
        return tape.apply(kernel(tuple(atom.quad_approx)), side_by_side(*entries)) * (sign * share)

    return lower


von_neumann_entr = _entropy(matrix.NegMatrixEntropy, -1.0)
quantum_rel_entr = _entropy(matrix.MatrixRelativeEntropy, 1.0)


def matrix_frac(atom: Any, tape: Tape, top: Value, bottom: Value) -> Signal:
    doubled = _share(top, bottom) < 1
    divisor = symmetric_part(as_real(tape, bottom, doubled))
    halves = [parts(top)[0], linear.imag(atom, tape, top)] if doubled else parts(top)
    entries = tape.lift(side_by_side(*(tape.signal(half).map(np.ravel) for half in halves)))
    kernel = matrix.MatrixFraction(divisor.shape[0])
    return tape.apply(kernel, side_by_side(_entries(divisor), entries))


def singular_norm(nuclear: bool) -> Callable[..., Signal]:
    def lower(atom: Any, tape: Tape, arg: Value) -> Signal:
        real = as_real(tape, arg)
        norm = tape.apply(matrix.SingularNorm(real.shape[-2], nuclear), _entries(real))
        return norm * _share(arg) if nuclear else norm

    return lower
