"""What a local solve gives back."""

from dataclasses import dataclass

from dccp_ext.arrays import Array
from dccp_ext.termination.incumbent import Incumbent, Iterate
from dccp_ext.termination.reasons import Termination


@dataclass(frozen=True)
class Record:
    """One iteration. It holds only numbers and arrays, so that it can leave a worker."""

    iteration: int
    """Counted from 1 within its local solve."""
    purpose: str
    """Why that solve was started."""
    phase: str
    x: Array
    objective: float
    violation: float
    stationarity: float
    penalty: float = 0.0
    penalties: Array | None = None
    barrier: float | None = None
    regularisation: float | None = None
    step_length: float | None = None


@dataclass(frozen=True, kw_only=True)
class NodeRecord(Record):
    """No step, but the incumbent of an integer search as some node left it."""

    nodes: int
    bound: float
    is_gain: bool


@dataclass(frozen=True)
class Counters:
    work: float = 0.0
    """In counted multiplications, which stand in for the clock."""
    solver_seconds: float = 0.0
    solver_name: str = ""
    """Of the conic solver that was called last."""

    def __add__(self, later: "Counters") -> "Counters":
        seconds = self.solver_seconds + later.solver_seconds
        return Counters(self.work + later.work, seconds, later.solver_name or self.solver_name)


@dataclass(frozen=True)
class End:
    """Where an algorithm stopped, and why."""

    iterate: Iterate
    termination: Termination
    detail: str = ""
    """For people alone: a fuller sentence than the termination's own."""


@dataclass(frozen=True)
class Outcome:
    iterate: Iterate
    """The last one; or the best, if the solve was halted."""
    termination: Termination
    detail: str
    incumbent: Incumbent
    """The best points of this solve alone."""
    counters: Counters
    history: tuple[Record, ...]
    certificate: Array | None = None
    """The multipliers that prove `Termination.INFEASIBLE`."""
