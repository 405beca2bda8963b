"""Calls of a user's function beside SciPy's, and the times of long tables and of loops.

Run as ``python -m benchmarks.functions``.
"""

import warnings
from collections.abc import Callable, Iterator
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import optimize

import dccp_ext as dc
from dccp_ext.arrays import Array

TIMES = np.linspace(0, 5, 40)
DATA = 3 * np.exp(-0.7 * TIMES) + np.exp(-3 * TIMES) + np.random.default_rng(0).normal(0, 0.01, 40)


def misfits(z: Array) -> Array:
    return z[0] * np.exp(-z[1] * TIMES) + z[2] * np.exp(-z[3] * TIMES) - DATA


def compare_calls(name: str, f: Callable[[Array], Any], start: Any) -> None:
    calls = []
    x = cp.Variable(len(start), value=start)
    term = dc.function(f, x)
    scipy = optimize.least_squares if term.shape else optimize.minimize
    found = scipy(lambda z: calls.append(z) or f(z), start)
    result = dc.solve(cp.Problem(cp.Minimize(cp.sum_squares(term) if term.shape else term)))
    theirs = 2 * found.cost if term.shape else found.fun
    print(f"{name}: {result.function_calls} calls to {result.value:.6g}; ", end="")
    print(f"SciPy {len(calls)} to {theirs:.6g}")


def long_table(entries: int = 2000) -> cp.Expression:
    knots, x = np.linspace(-3, 3, 1000), cp.Variable(entries, bounds=[-3, 3])
    return cp.sum(dc.interp(x, knots, np.cosh(knots))) - np.linspace(-5, 5, entries) @ x


def rollout(days: int = 11) -> cp.Expression:
    def infected(spread: Any, recovery: Any) -> Iterator[Any]:
        s, i = 0.99, 0.01
        for _ in range(days):
            s, i = s - spread * s * i, i + spread * s * i - recovery * i
            yield i

    model = cp.hstack(list(infected(cp.Variable(bounds=[0, 1]), cp.Variable(bounds=[0, 1]))))
    return cp.sum_squares(model - np.fromiter(infected(0.45, 0.12), float))


if __name__ == "__main__":
    warnings.filterwarnings("ignore", ".*too many subexpressions")
    compare_calls("two exponentials", misfits, [1, 0.2, 1, 2])
    compare_calls("the same, rounded", lambda z: misfits(z).round(6), [1, 0.2, 1, 2])
    compare_calls("Rosenbrock, 10 variables", optimize.rosen, np.full(10, -1.2))
    for build in (long_table, rollout):
        result = dc.solve(cp.Problem(cp.Minimize(build())))
        print(f"{build.__name__}: {result.status} in {result.total_time:.2f} s")
