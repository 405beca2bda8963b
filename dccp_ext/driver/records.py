"""The parts of a result: a point, an iteration, the end of a start, and a bracket."""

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
    """One iteration, as ``Result.history`` holds it and a callback sees it.

    Attributes
    ----------
    iteration, start
        Its number within its start, from 1, and the number of that start, from 0.
    local_solve, purpose
        The number of its local solve within the start, from 1, and in words why that was begun:
        ``"start"``, ``"polish"``, ``"restart"`` or a heuristic's name, for example.
    phase
        The kind of step: a paper's method by its name, ``"dc"`` for the default method's convex
        steps, ``"newton"``, ``"restoration"`` for a Newton step that sought only feasibility, or
        ``"node"`` for an incumbent of the search over integers.
    point, objective, violation, stationarity
        Where it ended, as in a `Result`. Until Newton steps are near their end, ``stationarity``
        is their own scaled residual.
    penalties
        One for each scalar row or cone, in the constraints' order. It is infinite where the
        subproblem had no slack, as in every Newton step. None beyond 10,000 rows.
    penalty
        The largest finite one, or 0.
    barrier
        A Newton step's barrier parameter, in the objective's units. None for a convex step, as
        are the next two.
    regularisation
        What it added to the scaled Hessian's diagonal.
    step_length
        The part of the Newton direction that it took.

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
    objective: float
    violation: float
    stationarity: float
    penalty: float
    penalties: Array | None = field(repr=False)
    phase: str
    start: int
    point: Mapping[cp.Variable, Any] = field(repr=False)
    local_solve: int = 1
    purpose: str = "start"
    barrier: float | None = None
    regularisation: float | None = None
    step_length: float | None = None


@dataclass(frozen=True)
class StartOutcome:
    """How one of the ``best_of`` starts ended.

    Attributes
    ----------
    status, reason
        As for a whole solve, or ``"solver_error"`` if the start failed or its worker died.
    value, violation, iterations, restarts
        As in a `Result`.
    """

    status: str
    reason: str
    value: float
    violation: float
    iterations: int
    restarts: int


@dataclass(frozen=True)
class Bracket:
    """At one moment of a proof, the two numbers between which the global optimum lies.

    Attributes
    ----------
    seconds
        Since the solve began.
    value, bound, gap
        As in a `Result`. Until the last bracket, the value may be that of SCIP's unpolished point.
    """

    seconds: float
    value: float
    bound: float
    gap: float
