"""A user's function as a kernel, with a node for each entry of its result."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from dccp_ext.arrays import Array
from dccp_ext.atoms.calls import Callee, Part, ledger
from dccp_ext.conic.form import Form
from dccp_ext.kernels.base import Site
from dccp_ext.kernels.derivatives import Derivatives
from dccp_ext.kernels.differences import Probe
from dccp_ext.kernels.hessians import DenseHessians, Hessians, SparseHessians
from dccp_ext.kernels.indefinite import Smooth

TAG = 2.0**-200
"""So small that a tag passes for zero wherever sizes are measured."""


class BlackBox(Smooth):
    """A node's arguments are the inputs that it depends on, and then a tag: which entry it is.

    The *inputs* are the entries of the function's arguments, end to end.
    """

    def __init__(self, callee: Callee, lipschitz: float | None) -> None:
        assert callee.shape is not None
        self.callee, self.lipschitz = callee, lipschitz
        shapes, count = list(callee.slots.values()), math.prod(callee.shape)
        ends = np.cumsum([math.prod(shape) for shape in shapes])
        numbers = np.arange(ends[-1])
        self.tags = TAG * np.arange(count)
        self.places = np.broadcast_to(numbers, (count, numbers.size))
        """For each entry of the result, the numbers of its inputs."""
        if callee.is_elementwise:
            own = map(np.reshape, np.split(numbers, ends[:-1]), shapes)
            self.places = np.column_stack([np.broadcast_to(n, callee.shape).ravel() for n in own])
        self._limits = np.full((2, numbers.size), [[-np.inf], [np.inf]])
        self._used, self._is_constrained = np.arange(count), True

    def confine(self, lower: Array, upper: Array, is_constrained: bool) -> None:
        """Take the program's nodes, and limits on their arguments for differences to keep.

        In a constraint only true values will do, as the violation is reported from them.
        """
        self._used, self._is_constrained = self._entries(lower), is_constrained
        self._limits = np.array([self._inputs(each) for each in (lower, upper)])

    def value(self, args: Array) -> Array:
        values = self._by_call(args, (), Derivatives.value)
        undefined = ledger().undefined
        if np.isfinite(values).all():
            undefined[self] = None
        elif self not in undefined:
            way_out = "It was not finite at any other point tried: start it where it is."
            point = self._known.probe.arrays(self._inputs(args))
            what = "returned NaN" if np.isnan(values).any() else "returned infinity"
            undefined[self] = self.callee.fault(Part.F, what, point, way_out)
        return values

    def slope(self, args: Array) -> Array:
        slopes = self._by_call(args, self.places.shape[1:], Derivatives.jacobian)
        return np.column_stack([slopes, np.zeros(len(args))])

    def hessians(self, args: Array, spread: Array) -> Hessians:
        width = self.places.shape[1]
        if not self._known.has_hessians:
            return SparseHessians.none(len(args))
        matrices = self._by_call(args, (width, width), Derivatives.hessians)
        if self.callee.is_elementwise:
            first, second = np.triu_indices(width)
            return SparseHessians(matrices[:, first, second], (first, second))
        padded = np.pad(matrices, ((0, 0), (0, 1), (0, 1)))
        return DenseHessians(lambda steps: steps @ padded)

    def size(self, args: Array, spread: Array, slope: Array, value: Array) -> Array:
        size = super().size(args, spread, slope, value)
        # Where the slope vanishes, only the curvature shows how much the function moves.
        return np.maximum(size, self._known.bends(self._entries(args), spread[:, :-1]))

    def reach(self, args: Array) -> Array:
        """How far each argument can move before the result changes wholly."""
        reaches = self._by_call(args, self.places.shape[1:], Derivatives.reaches)
        return np.column_stack([reaches, np.full(len(args), np.inf)])

    def degrees(self, count: int) -> Array:
        return np.zeros(0)

    def bound(self, site: Site, sign: float) -> Form:
        return super().bound(
            replace(site, terms=site.terms[:, :-1], slope=site.slope[:, :-1]), sign
        )

    @property
    def _known(self) -> Derivatives:
        memories = ledger().memories
        if self not in memories:
            probe = Probe(self.callee, self.places, self._used, *self._limits)
            memories[self] = Derivatives(probe, not self._is_constrained)
        known: Derivatives = memories[self]
        return known

    def _entries(self, args: Array) -> Array:
        return np.rint(args[:, -1] / TAG).astype(np.intp)

    def _inputs(self, args: Array) -> Array:
        """By the first node that has each. One that no node has repeats another of its argument."""
        if not self.callee.is_elementwise:
            return args[0, :-1].copy()
        inputs = np.empty(self._limits.shape[1])
        inputs[self.places] = args[0, :-1]
        inputs[self.places[self._entries(args)][::-1]] = args[::-1, :-1]
        return inputs

    def _calls(self, args: Array) -> Iterator[tuple[Array, Array]]:
        """Inputs, and the rows that agree with them. In a program, all rows agree."""
        left = np.flatnonzero(np.isfinite(args).all(axis=1))
        while left.size:
            own = args[left]
            inputs = self._inputs(own)
            agree = (inputs[self.places[self._entries(own)]] == own[:, :-1]).all(axis=1)
            yield inputs, left[agree]
            left = left[~agree]

    def _by_call(
        self, args: Array, shape: tuple[int, ...], find: Callable[[Derivatives, Array], Array]
    ) -> Array:
        result, known = np.full((len(args), *shape), np.nan), self._known
        for inputs, rows in self._calls(args):
            result[rows] = find(known, inputs)[self._entries(args[rows, -1:])]
        return result
