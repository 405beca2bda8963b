"""Dense convex steps beside their bare linear algebra: ``python -m benchmarks.dense``.

The reference takes the convex-concave steps of `sparse_recovery` by hand, and solves each linear
program through dense normal equations. It reads no model and checks nothing.
"""

import argparse
import time

import numpy as np
from scipy import linalg

import dccp_ext as dc
from benchmarks.measure import in_own_process, print_header, print_row
from benchmarks.speed_models import sparse_recovery


def _length(vector: np.ndarray, step: np.ndarray) -> float:
    return min(1, 0.995 / max((-step / vector).max(), 1e-9))


def _linear_program(A: np.ndarray, b: np.ndarray, c: np.ndarray) -> np.ndarray:
    """Mehrotra's method for the least ``c @ x`` with ``A @ x == b`` and ``x >= 0``; c > 0."""
    x, s, y = np.full(c.size, 30.0), c + c.mean(), np.zeros(b.size)
    for _ in range(60):
        primal, dual, d = b - A @ x, c - A.T @ y - s, x / s
        if abs(primal).max() < 1e-6 * abs(b).max() and x @ s < 1e-8 * (1 + c @ x):
            break
        scaled = A * np.sqrt(d)
        normal = scaled @ scaled.T
        normal[np.diag_indices(b.size)] *= 1 + 1e-13
        factor, target = linalg.cho_factor(normal), -x * s
        for is_corrector in (False, True):
            dy = linalg.cho_solve(factor, primal + A @ (d * dual - target / s))
            ds = dual - A.T @ dy
            dx = target / s - d * ds
            if not is_corrector:
                fall = (x + _length(x, dx) * dx) @ (s + _length(s, ds) * ds) / (x @ s)
                target = target + fall**3 * (x @ s) / c.size - dx * ds
        x, y, s = x + _length(x, dx) * dx, y + _length(s, ds) * dy, s + _length(s, ds) * ds
    return x


def compare(size: int) -> tuple[str, ...]:
    problem = sparse_recovery(size, 0)
    product, b = problem.constraints[0].args
    x, last, began = np.ones(size), np.inf, time.process_time()
    while True:
        x = _linear_program(product.args[0].value, b.value, 0.5 / np.sqrt(np.maximum(x, 1e-6)))
        value = np.sqrt(x[x > 1e-5]).sum()
        if last - value < 1e-6 * value:
            break
        last = value
    middle = time.process_time()
    result = dc.solve(problem)
    theirs, ours = middle - began, time.process_time() - middle
    return (
        f"{ours:.3g} s",
        f"{result.value:.6g}",
        f"{theirs:.3g} s",
        f"{value:.6g}",
        f"{ours / theirs:.1f}",
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sizes", nargs="*", type=int, default=[1000, 2000])
    print_header("variables", "dc", "value", "reference", "value", "ratio")
    for size in parser.parse_args().sizes:
        print_row(size, *in_own_process(compare, size))


if __name__ == "__main__":
    main()
