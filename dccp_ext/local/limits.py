"""What limits a local solve: the user's options, and its own budget."""

import math
import time
from dataclasses import dataclass

from dccp_ext.conic.choice import Solver


@dataclass(frozen=True)
class Settings:
    """The user's options, which hold for every local solve."""

    solver: Solver
    max_iter: int
    deadline: float
    """By the wall clock, which other processes share."""
    tol: float
    feas_tol: float
    accelerate: bool
    polish: bool
    max_nodes: int | None = None

    def seconds_left(self) -> float:
        return self.deadline - time.time()


@dataclass(frozen=True)
class Budget:
    """A step that has begun is finished, so the last one may overdraw it."""

    steps: float = math.inf
    work: float = math.inf
    """In counted multiplications, which stand in for the clock."""
