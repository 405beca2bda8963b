"""How time and memory grow with a model's size: ``python -m benchmarks.scaling``."""

import argparse
import math
from collections.abc import Callable
from functools import partial

import cvxpy as cp
import numpy as np

from benchmarks import speed_models as models
from benchmarks.measure import measure, print_header, print_row


def outside_a_ball(n: int, seed: int) -> cp.Problem:
    """The nearest n x n matrix outside a Frobenius ball; the optimum is 1."""
    target = np.random.default_rng(seed).normal(size=(n, n))
    matrix = cp.Variable((n, n))
    cost = cp.sum_squares(matrix - 2 * target / np.linalg.norm(target))
    return cp.Problem(cp.Minimize(cost), [cp.norm(matrix, "fro") >= 3])


def elementwise_rows(n: int, seed: int) -> cp.Problem:
    """The nearest vector with no entry smaller than 1 in size."""
    x = cp.Variable(n)
    target = np.random.default_rng(seed).normal(size=n)
    return cp.Problem(cp.Minimize(cp.sum_squares(x - target)), [cp.square(x) >= 1])


# Each second size has about ten times the rows of the first.
SIZES: list[tuple[Callable[[int, int], cp.Problem], tuple[int, ...]]] = [
    (models.circles_loop, (41, 129)),
    (models.path_loop, (100, 1000)),
    (models.circles, (41, 129, 100, 316, 400)),
    (models.boolean_least_squares, (100, 1000)),
    (models.qcqp, (100, 1000)),
    (models.sparse_recovery, (200, 2000)),
    (outside_a_ball, (95, 300)),
    (elementwise_rows, (10_000, 100_000)),
]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", help="only these models")
    wanted = parser.parse_args().models
    print_header("model", "status", "value", "iterations", "time", "in the solver", "memory")
    for build, sizes in SIZES:
        for size in sizes if not wanted or build.__name__ in wanted else ():
            run = measure("dc", partial(build, size, 0))
            value = f"{run.value:.6g}"
            if build is models.circles:
                value += f" ({size * math.pi * run.value**2:.2f}% covered)"
            costs = (f"{run.seconds:.3g} s", f"{run.solver_share:.0%}", f"{run.megabytes:.0f} MB")
            print_row(f"{build.__name__} {size}", run.status, value, run.iterations, *costs)


if __name__ == "__main__":
    main()
