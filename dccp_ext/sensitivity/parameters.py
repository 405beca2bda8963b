"""A problem's Parameters as one real vector, and the weights on the tape that they set."""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from dccp_ext import cvxpy_internals
from dccp_ext.arrays import Array, dense, joined
from dccp_ext.compiler.lowering.expressions import parameter_value
from dccp_ext.sensitivity.kkt import Linearisation, Response
from dccp_ext.tape.tape import LiveForm, Tape
from dccp_ext.tape.values import ONE_WIRE, Data


class Entries:
    """The real numbers that one Parameter holds, which begin at ``first`` in the vector."""

    def __init__(self, parameter: cp.Parameter, first: int) -> None:
        self.parameter, shape = parameter, parameter.shape
        self._indices = parameter.sparse_idx
        if parameter.attributes["diag"]:
            self._indices = np.diag_indices(shape[0])
        self._parts = 1 + parameter.is_complex()
        indices = np.indices(shape or (1,)) if self._indices is None else np.array(self._indices)
        indices = indices.reshape(len(indices), -1).repeat(self._parts, axis=1)
        self.coordinates = np.vstack([indices, np.arange(indices.shape[1]) % self._parts])
        self.places = first + np.arange(indices.shape[1])

    def flat(self, value: Any) -> Array:
        if self._indices is None:
            value = np.broadcast_to(dense(value), self.parameter.shape)
        elif sp.issparse(value) and value.ndim == 2:
            value = dense(sp.csr_array(value)[*self._indices])
        else:
            value = np.broadcast_to(dense(value), self.parameter.shape)[*self._indices]
        return np.array(value, dtype=complex if self._parts == 2 else float).ravel().view(float)

    def shaped(self, vector: Array) -> Any:
        """Sparse if the Parameter is."""
        own = vector[self.places].view(complex if self._parts == 2 else float)
        if self._indices is None:
            return own.reshape(self.parameter.shape)
        return sp.coo_array((own, self._indices), self.parameter.shape)

    def projected(self, value: Any) -> Any:
        """On the changes that keep the Parameter symmetric, or imaginary, if it must be."""
        has = self.parameter.attributes
        if any(has[name] for name in ("symmetric", "PSD", "NSD", "hermitian")):
            return (value + value.conj().swapaxes(-1, -2)) / 2
        return 1j * value.imag if has["imag"] else value


class Parameters:
    def __init__(self, parameters: list[cp.Parameter]) -> None:
        self.each: list[Entries] = []
        self.size = 0
        for parameter in parameters:
            self.each.append(Entries(parameter, self.size))
            self.size += self.each[-1].places.size
        self.values = self.vector({each: parameter_value(each) for each in parameters})

    def vector(self, values: Mapping[cp.Parameter, Any]) -> Array:
        return joined([each.flat(values[each.parameter]) for each in self.each], float)

    def random_change(self) -> Array:
        """One that raises every entry."""
        change = np.random.default_rng(0).uniform(1, 2, self.size)
        return self.vector(
            {each.parameter: each.projected(each.shaped(change)) for each in self.each}
        )

    @contextmanager
    def moved_to(self, vector: Array) -> Iterator[None]:
        with ExitStack() as stack:
            for each in self.each:
                if (vector[each.places] != self.values[each.places]).any():
                    stack.enter_context(
                        cvxpy_internals.value_overridden(each.parameter, each.shaped(vector))
                    )
            yield

    def pinned_by(self, tape: Tape) -> list[Entries]:
        """Those that some rule has read as a plain number, such as an exponent."""
        tape, change = (
            replace(tape, live_forms=[]),
            1e-6 * self.random_change() * (1 + np.nan_to_num(abs(self.values), posinf=0)),
        )

        def are_free(group: list[Entries]) -> bool:
            moved, places = self.values.copy(), joined([each.places for each in group])
            moved[places] += change[places]
            with self.moved_to(moved):
                return tape.is_current()

        return [] if are_free(self.each) else [each for each in self.each if not are_free([each])]


class LiveTerms:
    """Each adds a weight that Parameters set, times two wires, to a third wire.

    The second wire is the constant one, except in a quadratic form.
    """

    def __init__(self, tape: Tape) -> None:
        sums, sources = tape.sums_with_live_wires()
        targets = sp.csc_array(sums[:, tape.wire_count :]).indices
        wires = [(targets, sources, np.full(sources.size, ONE_WIRE))]
        self._tape, self._of_forms = replace(tape), []
        scratch = Tape()
        for form in tape.live_forms:
            for matrix, left, right, sign in _blocks(form):
                rows, columns, weights = scratch.nonzeros(matrix)
                wires.append((np.full(rows.size, form.result.item()), left[rows], right[columns]))
                self._of_forms.append(weights.map(sign))
        self._targets, self._first, self._second = (
            joined(list(each)) for each in zip(*wires, strict=True)
        )

    def weights(self) -> Array:
        return joined(
            [
                self._tape.live_weights(),
                *(each.refresh() for each in self._of_forms if each.refresh),
            ]
        )

    def forces(self, changes: Array, at: Linearisation) -> tuple[Array, Array]:
        """The shifts of the terms and the tilts of the columns, when the weights change."""
        network, scales, count = at.network, at.scales, at.network.tape.wire_count
        values, loads = at.on_wires
        first, second = values[self._first], values[self._second]
        shifts = network.summed(np.bincount(self._targets, changes * first * second, count))
        pulls = changes * loads[self._targets]
        tilts = np.bincount(self._first, pulls * second, count) + np.bincount(
            self._second, pulls * first, count
        )
        tilts = network.summed(tilts, backward=True)[network.column_wires]
        return shifts[network.term_wires] / scales.terms, tilts * scales.columns / scales.objective

    def gradient(self, adjoint: Response, at: Linearisation) -> Array:
        """By the weights. ``adjoint`` is the response to a tilt by the variables' gradient."""
        network, scales, (values, loads) = at.network, at.scales, at.on_wires
        moves = network.wire_values(adjoint.columns * scales.columns)
        turns = network.wire_weights(adjoint.weights * scales.objective / scales.terms)
        first, second = values[self._first], values[self._second]
        moved = moves[self._first] * second + first * moves[self._second]
        return np.asarray(turns[self._targets] * first * second + loads[self._targets] * moved)


def _blocks(form: LiveForm) -> Iterator[tuple[Data, Array, Array, np.ufunc]]:
    """The real form of a Hermitian one."""
    real, *imag = form.matrix
    yield from ((real, half, half, np.positive) for half in form.entries if real.refresh)
    if imag and imag[0].refresh and len(form.entries) == 2:
        yield imag[0], form.entries[0], form.entries[1], np.negative
        yield imag[0], form.entries[1], form.entries[0], np.positive
