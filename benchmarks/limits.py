"""How well time limits, Ctrl-C and memory limits hold: ``python -m benchmarks.limits [word]``.

Each case runs in a process of its own, with 3 GB of address space. It needs Linux and SCIP.
"""

import os
import resource
import signal
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

import dccp_ext as dc
from benchmarks.measure import in_own_process

ADDRESS_SPACE = 3 * 10**9
SECONDS = 1.0
"""The time limit, and the moment of Ctrl-C."""
RANDOM = np.random.default_rng(0)


def _market_split(cost: Callable[[cp.Expression], cp.Expression]) -> cp.Problem:
    """Good points come at once, and a proof takes very long."""
    weights = RANDOM.integers(0, 100, (8, 60))
    misfit = weights @ cp.Variable(60, boolean=True) - weights.sum(1) // 2
    return cp.Problem(cp.Minimize(cost(misfit)))


def integer_linear() -> cp.Problem:
    return _market_split(cp.norm1)


def integer_quadratic() -> cp.Problem:
    return _market_split(cp.sum_squares)


def sparse_regression() -> cp.Problem:
    matrix = sp.random_array((3000, 1500), density=0.004, rng=RANDOM)
    return cp.Problem(cp.Minimize(cp.norm1(matrix @ cp.Variable(1500) - RANDOM.random(3000))))


def semidefinite(order: int) -> cp.Problem:
    matrix = cp.Variable((order, order), PSD=True)
    cost = cp.trace(RANDOM.standard_normal(matrix.shape) @ matrix) - 0.01 * cp.sum_squares(matrix)
    return cp.Problem(cp.Minimize(cost), [cp.diag(matrix) == 1])


def largest_eigenvalue(order: int) -> cp.Problem:
    x, half = cp.Variable(order), RANDOM.standard_normal((order, order))
    return cp.Problem(cp.Minimize(cp.lambda_max(half + half.T + cp.diag(x))), [cp.sum(x) == 0])


def graphical_lasso(order: int) -> cp.Problem:
    precision = cp.Variable((order, order), symmetric=True)
    covariance = np.cov(RANDOM.standard_normal((order, 2 * order)))
    fit = cp.sum(cp.multiply(covariance, precision)) - cp.log_det(precision)
    return cp.Problem(cp.Minimize(fit + 0.1 * cp.sum(cp.abs(precision))))


def sparse_parameter(order: int) -> cp.Problem:
    diagonal = (np.arange(order), np.arange(order))
    matrix = cp.Parameter((order, order), sparsity=diagonal)
    matrix.value_sparse = sp.coo_array((np.ones(order), diagonal))
    return cp.Problem(cp.Minimize(cp.sum_squares(matrix @ cp.Variable(order) - 1)))


def matrix_product(order: int) -> cp.Problem:
    product = cp.Variable((order, order)) @ cp.Variable((order, order))
    return cp.Problem(cp.Minimize(cp.sum_squares(product - 1)))


LONG_SOLVES = [
    (integer_linear, (), "HIGHS"),
    (integer_linear, (), "SCIPY"),
    (integer_quadratic, (), "SCIP"),
    (semidefinite, (60,), "CLARABEL"),
    (semidefinite, (120,), "SCS"),
    *((sparse_regression, (), name) for name in ("CLARABEL", "ECOS", "OSQP", "HIGHS", "SCIPY")),
]
LARGE_MODELS = [
    (largest_eigenvalue, (200,), None),
    (largest_eigenvalue, (200,), "CLARABEL"),
    (graphical_lasso, (100,), None),
    (sparse_parameter, (5000,), None),
    (matrix_product, (500,), None),
]


def _run(build: Callable[..., cp.Problem], sizes: Any, solver: str | None, stop: str) -> str:
    resource.setrlimit(resource.RLIMIT_AS, (ADDRESS_SPACE, ADDRESS_SPACE))
    signal.signal(signal.SIGINT, signal.default_int_handler)
    warnings.simplefilter("ignore")
    problem, began = build(*sizes), time.perf_counter()
    # From another process, since a solver may keep this one's threads from running.
    command = f"sleep {SECONDS}; kill -INT {os.getpid()}" if stop == "Ctrl-C" else "true"
    with subprocess.Popen(["sh", "-c", command]) as presser:
        try:
            result = dc.solve(
                problem, solver=solver, time_limit=SECONDS if stop == "time_limit" else 30
            )
            ending = f"{result.status} on {result.solver}, {result.value:.6g}"
        except (dc.DCError, cp.SolverError) as error:
            ending = f"refused with {type(error).__name__}"
        presser.kill()
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**10
    return f"{time.perf_counter() - began:5.2f} s {megabytes:5.0f} MB  {ending}"


def main(word: str = "") -> None:
    cases = [(*case, stop) for stop in ("time_limit", "Ctrl-C") for case in LONG_SOLVES]
    for build, sizes, solver, stop in cases + [(*case, "size") for case in LARGE_MODELS]:
        label = f"{stop:10} {build.__name__}({', '.join(map(str, sizes))}) {solver or ''}"
        if word in label:
            print(f"{label:46} {in_own_process(_run, build, sizes, solver, stop)}", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
