"""What an expression lowers to: data, a real signal, or a pair of either for complex values."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias

import numpy as np
import scipy.sparse as sp

from dccp_ext.arrays import Array, dense

ZERO_WIRE, ONE_WIRE = 0, 1


@dataclass(slots=True)
class Data:
    """A value that no variable enters, as a dense array or a sparse matrix."""

    value: Any
    refresh: Callable[[], Any] | None = None
    """Computes it anew, if it depends on Parameters."""

    @property
    def shape(self) -> tuple[int, ...]:
        return self.value.shape

    def map(self, function: Callable[[Array], Any]) -> Data:
        return self.map_as_stored(lambda value: function(dense(value)))

    def map_as_stored(self, function: Callable[[Any], Any]) -> Data:
        """For a function that takes sparse matrices too."""
        refresh = self.refresh
        return Data(function(self.value), refresh and (lambda: function(refresh())))


class SumRecorder(Protocol):
    """What a signal's own arithmetic needs of a tape."""

    def add(self, terms: Sequence[Real]) -> Signal: ...
    def scale(self, signal: Signal, factor: Data) -> Signal: ...
    def negate(self, signal: Signal) -> Signal: ...
    def sum(self, signal: Signal) -> Signal: ...


@dataclass(slots=True)
class Signal:
    """A real array that depends on the variables. Each entry is the number of a wire on a tape."""

    tape: SumRecorder
    wires: Array
    depth: int = 0
    """How many kernels deep it is, at most: zero if affine."""

    __array_ufunc__ = None  # So that ``array * signal`` comes here.

    @property
    def shape(self) -> tuple[int, ...]:
        return self.wires.shape

    def map(self, rearrange: Callable[[Array], Any]) -> Signal:
        """Entries picked, repeated or moved by a function that does no arithmetic."""
        return Signal(self.tape, np.asarray(rearrange(self.wires)), self.depth)

    def __getitem__(self, key: Any) -> Signal:
        return Signal(self.tape, np.asarray(self.wires[key]), self.depth)

    def reshape(self, *shape: int) -> Signal:
        return Signal(self.tape, self.wires.reshape(shape), self.depth)

    def transposed(self) -> Signal:
        return Signal(self.tape, self.wires.swapaxes(-1, -2), self.depth)

    def __add__(self, other: Signal | Data | float) -> Signal:
        return self.tape.add([self, other if isinstance(other, Signal | Data) else data(other)])

    def __sub__(self, other: Signal | float) -> Signal:
        return self + -other

    def __neg__(self) -> Signal:
        return self.tape.negate(self)

    def __mul__(self, factor: Data | Array | float) -> Signal:
        return self.tape.scale(self, factor if isinstance(factor, Data) else data(factor))

    def sum(self) -> Signal:
        """The sum along the last axis."""
        return self.tape.sum(self)


Real: TypeAlias = Signal | Data


@dataclass(slots=True)
class Complex:
    real: Real
    imag: Real

    @property
    def shape(self) -> tuple[int, ...]:
        return self.real.shape


Value: TypeAlias = Signal | Data | Complex


def data(value: Any) -> Data:
    return Data(np.asarray(value, dtype=float))


def are_equal(one: Any, other: Any) -> bool:
    """Whether two arrays are equal, without filling in sparse ones."""
    if sp.issparse(one) and sp.issparse(other):
        return not (one != other).nnz
    return np.array_equal(dense(one), dense(other))


def parts(value: Value) -> list[Real]:
    """The real part, and the imaginary part if there is one."""
    return [value.real, value.imag] if isinstance(value, Complex) else [value]


def together(arrange: Callable[[list[Array]], Any], signals: Sequence[Signal]) -> Signal:
    """One signal from the entries of several, by a function that does no arithmetic."""
    wires = np.asarray(arrange([signal.wires for signal in signals]), dtype=np.intp)
    return Signal(signals[0].tape, wires, max(signal.depth for signal in signals))


def stacked(*signals: Signal) -> Signal:
    """Signals broadcast together, along a new last axis."""
    return together(lambda wires: np.stack(np.broadcast_arrays(*wires), axis=-1), signals)


def side_by_side(*signals: Signal) -> Signal:
    """Signals end to end along their last axis."""
    return together(lambda wires: np.concatenate(wires, axis=-1), signals)
