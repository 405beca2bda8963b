"""One solve in a fresh process on one thread, so that its time and peak memory are its own."""

import importlib
import math
import multiprocessing
import os
import resource
import sys
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

SOLVED_VIOLATION = 1e-4
"""Loose enough for every solver's default tolerance."""

Build = Callable[..., cp.Problem]


@dataclass(frozen=True)
class Measurement:
    status: str
    seconds: float = math.nan
    value: float = math.nan
    violation: float = math.inf
    megabytes: float = math.nan
    solver_seconds: float = math.nan
    iterations: int = 0

    @property
    def is_solved(self) -> bool:
        return self.violation <= SOLVED_VIOLATION and math.isfinite(self.value)


def in_own_process(function: Callable[..., Any], *args: Any) -> Any:
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", RAYON_NUM_THREADS="1")
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *args).result()


def measure(solver: str, build: Build, size: int, seed: int) -> Measurement:
    """``solver`` is ``"dccp"``, ``"ipopt"`` or one of our methods."""
    return in_own_process(_measure_here, solver, build, size, seed)


def _measure_here(solver: str, build: Build, size: int, seed: int) -> Measurement:
    warnings.simplefilter("ignore")
    options: dict[str, Any] = {"method": solver}
    if solver == "ipopt":
        options = {"nlp": True, "solver": "IPOPT", "print_level": 0, "sb": "yes"}
    importlib.import_module({"dccp": "dccp", "ipopt": "cyipopt"}.get(solver, "dccp_ext"))
    problem = build(size, seed, smooth=True) if solver == "ipopt" else build(size, seed)
    began = time.perf_counter()
    try:
        problem.solve(**options)
    except Exception as error:  # A peer's crash is a result to report.
        return Measurement(type(error).__name__)
    seconds = time.perf_counter() - began
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    if any(variable.value is None for variable in problem.variables()):
        return Measurement(str(problem.status), seconds)
    result = getattr(problem.solver_stats, "extra_stats", None)
    return Measurement(
        str(problem.status),
        seconds,
        float(problem.objective.value),
        max((float(np.max(each.violation())) for each in problem.constraints), default=0.0),
        peak / (2**20 if sys.platform == "darwin" else 2**10),
        getattr(result, "solver_time", math.nan),
        getattr(result, "iterations", 0),
    )
