"""The parts of a result: a point, an iteration, and how a start ended."""

import copy
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import cvxpy as cp

from dccp_ext.arrays import Array
from dccp_ext.program.layout import Placement


class Directory:
    """Where each variable stands in the program's vector. All the points of a model share one."""

    def __init__(self, variables: list[cp.Variable], placements: dict[int, Placement]) -> None:
        self.variables, self.placements = variables, placements

    def __deepcopy__(self, memo: dict[int, Any]) -> "Directory":
        """cvxpy gives a copied variable a new id; the copy answers to that and to the old one."""
        copies = copy.deepcopy(self.variables, memo)
        pairs = zip(self.variables, copies, strict=True)
        renamed = {new.id: self.placements[old.id] for old, new in pairs}
        return Directory(copies, self.placements | renamed)


class Values(Mapping[cp.Variable, Any]):
    """The variables' values at one point, made on demand."""

    def __init__(self, directory: Directory, x: Array | None) -> None:
        self._directory, self._x = directory, x

    def __getitem__(self, variable: cp.Variable) -> Any:
        placements = self._directory.placements
        if self._x is None or not (isinstance(variable, cp.Variable) and variable.id in placements):
            raise KeyError(variable)
        return placements[variable.id].read(self._x)

    def __iter__(self) -> Iterator[cp.Variable]:
        return iter(() if self._x is None else self._directory.variables)

    def __len__(self) -> int:
        return 0 if self._x is None else len(self._directory.variables)

    def __repr__(self) -> str:
        return repr({variable.name(): self[variable] for variable in self})


@dataclass(frozen=True, eq=False)
class Step:
    """One iteration, as `Result.history` holds it and a callback sees it.

    Examples
    --------
    >>> import cvxpy as cp, dccp_ext as dc
    >>> x = cp.Variable(value=3.0)
    >>> problem = cp.Problem(cp.Minimize(x**2), [cp.abs(x) >= 1])
    >>> step = dc.solve(problem, "penalty_ccp", tau=1).history[0]
    >>> step.iteration, step.penalty, round(float(step.point[x]), 3)
    (1, 1.0, 0.5)
    """

    iteration: int
    """Counted from 1 within its start."""
    objective: float
    violation: float
    stationarity: float
    penalty: float
    """The largest penalty in the subproblem that gave this point; zero if it had no slacks."""
    penalties: Array | None = field(repr=False)
    """One for each scalar row or cone, in the constraints' order; infinite where it had no
    slack. None beyond 10,000 rows."""
    phase: str
    """The kind of step: a paper's method by its name, ``"dc"`` for the default method's convex
    steps, ``"newton"`` or ``"restoration"``."""
    start: int
    point: Mapping[cp.Variable, Any] = field(repr=False)
    local_solve: int = 1
    """The number of its local solve, counted from 1 within its start."""
    purpose: str = "start"
    """Why that solve was started."""
    barrier: float | None = None
    """The barrier parameter of a Newton step, in the objective's units."""
    regularisation: float | None = None
    """What a Newton step added to the scaled Hessian's diagonal."""
    step_length: float | None = None
    """The part of the Newton direction that was taken."""


@dataclass(frozen=True)
class StartOutcome:
    """How one of the ``best_of`` starts ended."""

    status: str
    """As for a whole solve, or ``"solver_error"`` if the start failed or its worker died."""
    reason: str
    value: float
    violation: float
    iterations: int
    restarts: int


@dataclass(frozen=True)
class Bracket:
    """At one moment of a proof, the two numbers between which the global optimum lies."""

    seconds: float
    """Since the solve began."""
    value: float
    bound: float
    gap: float
