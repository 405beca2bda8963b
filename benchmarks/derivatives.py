"""The cost of a derivative on optimal power flow: ``python -m benchmarks.derivatives [FILE]``.

The loads are Parameters. FILE holds grids in the format that docs/benchmarks.md gives; without it
they are generated. The error is against central differences of two tight re-solves.
"""

import argparse
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import cvxpy as cp
import numpy as np

import dccp_ext as dc
from benchmarks.field import grids
from benchmarks.field.power import power_flow_on

REPEATS, STEP = 3, 1e-6


def seconds(task: Callable[[], object]) -> float:
    began = time.process_time()
    task()
    return time.process_time() - began


def with_live_loads(grid: grids.Grid) -> tuple[cp.Problem, list[cp.Parameter]]:
    loads = [cp.Parameter(each.size, value=each) for each in (grid.p_load, grid.q_load)]
    return power_flow_on(replace(grid, p_load=loads[0], q_load=loads[1])), loads


def timings(grid: grids.Grid) -> list[float]:
    """A cold solve, the same with ``requires_grad``, and then a derivative each way."""
    cold = seconds(partial(dc.solve, with_live_loads(grid)[0]))
    problem, loads = with_live_loads(grid)
    for each in loads:
        each.delta = each.value
    prepared = seconds(partial(dc.solve, problem, requires_grad=True))
    return [cold, prepared, seconds(problem.backward), seconds(problem.derivative)]


def error(grid: grids.Grid) -> float:
    """Relative, in the change of all the variables when all loads rise in proportion."""
    problem, loads = with_live_loads(grid)
    dc.solve(problem, requires_grad=True)
    for each in loads:
        each.delta = each.value
    problem.derivative()
    found, ends = np.concatenate([each.delta for each in problem.variables()]), []
    for side in (1, -1):
        for each in loads:
            each.value = each.delta * (1 + side * STEP)
        dc.solve(problem, tol=1e-10, feas_tol=1e-10)
        ends.append(np.concatenate([each.value for each in problem.variables()]))
    expected = (ends[0] - ends[1]) / (2 * STEP)
    return float(np.linalg.norm(found - expected) / np.linalg.norm(expected))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path, nargs="?")
    parser.add_argument("--buses", type=int, nargs="+", default=[30, 118, 300])
    options = parser.parse_args()
    if options.file is None:
        chosen = [grids.generate(count) for count in options.buses]
    else:
        every = (grid for grid, _ in grids.read(options.file).values())
        chosen = [grid for grid in every if grid.p_load.size in options.buses]
    print("buses  cold solve  times that: with requires_grad       backward  derivative    error")
    for grid in chosen:
        cold, *others = np.min([timings(grid) for _ in range(REPEATS)], axis=0)
        prepared, backward, forward = np.array(others) / cold
        print(
            f"{grid.p_load.size:5}{cold * 1e3:9.0f} ms{prepared:32.2f}{backward:15.3f}"
            f"{forward:12.3f}{error(grid):9.0e}"
        )


if __name__ == "__main__":
    main()
