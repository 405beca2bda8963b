"""One solve in a fresh process on one thread, so that its CPU time and peak memory are its own."""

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


@dataclass(frozen=True)
class Measurement:
    status: str
    seconds: float = math.nan
    value: float = math.nan
    violation: float = math.inf
    megabytes: float = math.nan
    solver_share: float = math.nan
    iterations: int = 0
    sign: int = 1
    """-1 if the objective is maximised."""

    @property
    def is_solved(self) -> bool:
        return self.violation <= SOLVED_VIOLATION and math.isfinite(self.value)


def in_own_process(function: Callable[..., Any], *args: Any) -> Any:
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", RAYON_NUM_THREADS="1")
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *args).result()


def options_for(solver: str, seconds: float | None = None) -> dict[str, Any]:
    """``solver`` is ``"dccp"``, ``"ipopt"`` or one of our methods. It is imported here, untimed."""
    importlib.import_module({"dccp": "dccp", "ipopt": "cyipopt"}.get(solver, "dccp_ext"))
    if solver == "ipopt":
        limit = {"max_cpu_time": seconds} if seconds else {}
        return {"nlp": True, "solver": "IPOPT", "print_level": 0, "sb": "yes", **limit}
    return {"method": solver, **({"time_limit": seconds} if seconds else {})}


def measure(
    solver: str, build: Callable[[], cp.Problem], seconds: float | None = None
) -> Measurement:
    return in_own_process(_build_and_measure, solver, build, seconds)


def _build_and_measure(
    solver: str, build: Callable[[], cp.Problem], seconds: float | None
) -> Measurement:
    return measure_here(build(), options_for(solver, seconds))


def measure_here(problem: cp.Problem, options: dict[str, Any]) -> Measurement:
    warnings.simplefilter("ignore")
    began = time.process_time()
    try:
        problem.solve(**options)
    except Exception as error:  # A peer's crash is a result to report.
        return Measurement(type(error).__name__)
    seconds = time.process_time() - began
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
        getattr(result, "solver_time", math.nan) / getattr(result, "total_time", math.nan),
        getattr(result, "iterations", 0),
        1 if isinstance(problem.objective, cp.Minimize) else -1,
    )


def print_row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def print_header(*titles: str) -> None:
    print_row(*titles)
    print("|---" * len(titles) + "|")
