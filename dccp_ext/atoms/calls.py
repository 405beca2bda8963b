"""Calls of the user's own functions: made with checks, and counted."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from enum import Enum
from typing import Any

import numpy as np

from dccp_ext.arrays import Array, dense

Shape = tuple[int, ...]


class UserFunctionError(ValueError):
    """A function given to `function` or `smooth` failed."""


@dataclass
class Ledger:
    """What is known of the user's functions within one start, or one solve outside its starts.

    Nothing outlives it: a function may read data that change between solves, and a start must go
    the same way whichever starts its process has run before.
    """

    calls: int = 0
    memories: dict[object, Any] = field(default_factory=dict)
    undefined: dict[object, UserFunctionError | None] = field(default_factory=dict)
    """For each function that has been tried, its fault if it has never had a finite value."""

    def require_values(self) -> None:
        for fault in filter(None, self.undefined.values()):
            raise fault


_ledger: ContextVar[Ledger | None] = ContextVar("ledger", default=None)


def ledger() -> Ledger:
    return _ledger.get() or Ledger()


@contextmanager
def counting_calls() -> Iterator[Ledger]:
    token = _ledger.set(own := Ledger())
    try:
        yield own
    finally:
        _ledger.reset(token)


class Part(Enum):
    F, JAC = "f", "jac"


@dataclass(frozen=True)
class Slot:
    """An argument that is filled in at each call."""

    shape: Shape


@dataclass(frozen=True, eq=False)
class Callee:
    """A user's function and its Jacobian, which report their own failures."""

    f: Callable[..., Any]
    jac: Callable[..., Any] | None
    arguments: tuple[Any, ...]
    """A `Slot`, or what to pass as it is."""
    shape: Shape | None
    """Of the result; None until it is known."""
    is_elementwise: bool = False
    wrapper: str = "function"

    @property
    def name(self) -> str:
        return _name(self.f)

    @property
    def slots(self) -> dict[int, Shape]:
        return {k: each.shape for k, each in enumerate(self.arguments) if isinstance(each, Slot)}

    def bound(self, values: Sequence[Array | None]) -> "Callee":
        """With the slots closed for which there is a value."""
        fixed = dict(zip(self.slots, values, strict=True))
        pairs = [(fixed.get(k), each) for k, each in enumerate(self.arguments)]
        return replace(self, arguments=tuple(old if new is None else new[()] for new, old in pairs))

    def value(self, point: Sequence[Array]) -> Array:
        ledger().calls += 1
        result = self._numbers(Part.F, self._called(Part.F, point), point)
        if self.shape is None:
            return result
        if result.shape != self.shape and not result.size == math.prod(self.shape) == 1:
            wanted = f"shape {self.shape}" if self.shape else "one number"
            raise self.fault(Part.F, f"returned shape {result.shape} instead of {wanted}", point)
        return result.reshape(self.shape)

    def jacobian(self, point: Sequence[Array]) -> Array:
        """A row for each entry of the result."""
        assert self.jac is not None
        assert self.shape is not None
        blocks, slots = self._called(Part.JAC, point), self.slots
        count = (
            len(blocks)
            if isinstance(blocks, tuple | list | np.ndarray) and np.iterable(blocks)
            else 0
        )
        if len(slots) == 1 and not (isinstance(blocks, tuple) and _is_ragged_or_single(blocks)):
            blocks = [blocks]
        elif count == len(self.arguments):
            blocks = [blocks[k] for k in slots]
        elif count != len(slots):
            wanted = f"{len(slots)} arrays, one for each argument with variables"
            raise self.fault(Part.JAC, f"did not return a tuple of {wanted},", point)
        pairs = zip(blocks, slots.values(), strict=True)
        return np.hstack([self._block(block, self.shape, own, point) for block, own in pairs])

    def _block(self, block: Any, shape: Shape, of_argument: Shape, point: Sequence[Array]) -> Array:
        found, height = self._numbers(Part.JAC, block, point), math.prod(shape)
        wanted = shape if self.is_elementwise else shape + of_argument
        if self.is_elementwise and _broadcasts(found.shape, shape):
            found = np.broadcast_to(found, shape)
        flat = height, math.prod(wanted) // height
        if found.shape not in (wanted, flat) and not (1 in flat and found.size == math.prod(flat)):
            raise self.fault(
                Part.JAC, f"returned shape {found.shape} instead of shape {wanted}", point
            )
        return found.reshape(flat)

    def _called(self, part: Part, point: Sequence[Array]) -> Any:
        arguments = list(self.arguments)
        for k, value in zip(self.slots, point, strict=True):
            arguments[k] = np.array(value)[()]  # A copy, as the function may write to it.
        try:
            return getattr(self, part.value)(*arguments)
        except Exception as error:
            way_out = (
                "It must work at every point within the variables' bounds: mend it, bound the "
                "variables, or have it return NaN where it has no value."
            )
            what = f"raised {type(error).__name__}: {error}"
            raise self.fault(part, what, point, way_out) from error

    def _numbers(self, part: Part, result: Any, point: Sequence[Array]) -> Array:
        try:
            numbers = dense(result)
            if numbers.dtype.kind in "biuf":
                return numbers.astype(float)
            kind = "complex numbers" if numbers.dtype.kind == "c" else type(result).__name__
        except (TypeError, ValueError, RuntimeError):
            kind = type(result).__name__
        raise self.fault(part, f"returned {kind} instead of an array of real numbers", point)

    def fault(
        self, part: Part, what: str, point: Sequence[Array], way_out: str = ""
    ) -> UserFunctionError:
        of_jac = "gradient" if self.wrapper == "smooth" else "jac"
        role, function = ("function", self.f) if part is Part.F else (of_jac, self.jac)
        where = ", ".join(np.array2string(np.asarray(x), threshold=8, precision=6) for x in point)
        who = f"The {role} {_name(function)!r} given to {self.wrapper}()"
        return UserFunctionError(f"{who} {what} at {where}. {way_out}".strip())


def _name(function: Any) -> str:
    return getattr(function, "__name__", type(function).__name__)


def _broadcasts(shape: Shape, to: Shape) -> bool:
    return len(shape) <= len(to) and all(
        a in (1, b) for a, b in zip(shape[::-1], to[::-1], strict=False)
    )


def _is_ragged_or_single(blocks: tuple[Any, ...]) -> bool:
    """Whether a tuple holds a Jacobian for each argument, rather than the rows of one."""
    return len(blocks) == 1 or any(each is None for each in blocks)
