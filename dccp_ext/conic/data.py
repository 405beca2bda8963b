"""A conic program in one standard form, and a solver's answer to it."""

from dataclasses import dataclass, field
from enum import Enum
from functools import cached_property
from itertools import accumulate

import numpy as np

from dccp_ext.arrays import NO_INDICES, Array, Sparse, joined
from dccp_ext.conic.cones import Cone, shortfall


@dataclass(frozen=True)
class ConeList:
    """A product of cones, in the order of `Cone`."""

    sizes: dict[Cone, Array]
    """The size of each cone of a kind; zero and nonnegative cones have size one."""
    exponents: Array
    """One for each power cone."""

    @cached_property
    def _starts(self) -> list[int]:
        return [0, *accumulate(int(self.sizes[cone].sum()) for cone in Cone)]

    def rows(self, cone: Cone) -> slice:
        return slice(self._starts[cone], self._starts[cone + 1])

    @property
    def count(self) -> int:
        return sum(sizes.size for sizes in self.sizes.values())

    @cached_property
    def of_rows(self) -> Array:
        """The number of each row's cone."""
        return np.arange(self.count).repeat(joined([self.sizes[cone] for cone in Cone]))

    def shortfalls(self, values: Array) -> Array:
        """How far the rows' values are outside each cone."""
        parts = [abs(values[self.rows(Cone.ZERO)]), -values[self.rows(Cone.NONNEG)]]
        for cone in sorted(self.kinds() - {Cone.ZERO, Cone.NONNEG}):
            sizes = self.sizes[cone]
            starts, own = self.rows(cone).start + np.cumsum(sizes) - sizes, np.zeros(sizes.size)
            for size in np.unique(sizes):
                vectors = values[starts[sizes == size, None] + np.arange(size)]
                own[sizes == size] = shortfall(cone, vectors, self.exponents)
            parts.append(own)
        return np.concatenate(parts)

    def kinds(self) -> set[Cone]:
        return {cone for cone in Cone if self.sizes[cone].size}


@dataclass(frozen=True)
class ConicProgram:
    """Minimise ``cost @ v + |squares @ v|^2`` with ``matrix @ v + offset`` in the cones."""

    cost: Array
    squares: Sparse
    matrix: Sparse
    offset: Array
    cones: ConeList
    integers: Array = field(default_factory=lambda: NO_INDICES)
    constant: float = 0.0
    """Added to the objective, so that an integer solver's relative gap is the user's."""

    def value(self, primal: Array) -> float:
        return float(self.cost @ primal + np.square(self.squares @ primal).sum() + self.constant)


class ConicStatus(Enum):
    SOLVED = "solved"
    INACCURATE = "inaccurate"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    INFEASIBLE_OR_UNBOUNDED = "infeasible or unbounded"
    """Only from a backend: `solvers.solve` finds out which."""
    STOPPED = "stopped"
    """By a limit. Any point is the best so far, and proves nothing."""
    FAILED = "failed"


@dataclass(frozen=True)
class ConicSolution:
    status: ConicStatus
    primal: Array = field(default_factory=lambda: np.zeros(0))
    dual: Array = field(default_factory=lambda: np.zeros(0))
    """Empty from a solver that has none."""
    pull: Array | None = None
    """The multipliers of the rows of ``squares``, from solvers that make a cone of them."""
    message: str = ""
    factorisations: int = 0
    """From a solver that tells, as are the rest."""
    work: float = 0.0
    """In nanoseconds of a typical core, as our own method estimates it."""
    iterations: int = 0
    """Of the simplex method."""
    nodes: int = 0
    bound: float = -np.inf
    """No point has a lower value, the program's constant included."""
    earlier: tuple[Array, ...] = ()
    """The incumbents that HiGHS kept under ``mip_improving_solution_save``."""

    @property
    def has_point(self) -> bool:
        return self.status in (ConicStatus.SOLVED, ConicStatus.INACCURATE)

    @property
    def has_incumbent(self) -> bool:
        return self.status is ConicStatus.STOPPED and bool(self.primal.size)


@dataclass(frozen=True, eq=False)
class Template:
    """A convex set as cvxpy canonicalised it: ``matrix @ [inputs, extras] + offset`` in cones."""

    matrix: Sparse
    offset: Array
    cones: ConeList
    inputs: int

    @property
    def extras(self) -> int:
        return int(self.matrix.shape[1]) - self.inputs
