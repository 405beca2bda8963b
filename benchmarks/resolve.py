"""A predictive controller's re-solves beside Ipopt's: ``python -m benchmarks.resolve``."""

import argparse
from statistics import mean, median

import cvxpy as cp

from benchmarks.field.trajectories import car_controller
from benchmarks.measure import (
    Measurement,
    in_own_process,
    measure_here,
    options_for,
    print_header,
    print_row,
)

HORIZON, STEPS = 50, 40


def closed_loop(solver: str) -> list[Measurement]:
    """Each solve starts from the last one's answer. A solve with no answer ends the drive."""
    (problem, advance), options, runs = car_controller(HORIZON), options_for(solver), []
    for _ in range(STEPS):
        runs.append(measure_here(problem, options))
        if not runs[-1].is_solved:
            break
        advance()
    return runs


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--method", default="dc")
    print_header(
        "solver", "optimal", "first solve", "median re-solve", "mean", "slowest", "mean value"
    )
    for solver in (parser.parse_args().method, "ipopt"):
        runs = in_own_process(closed_loop, solver)
        later = [run.seconds for run in runs[1:]] or [float("nan")]
        times = (runs[0].seconds, median(later), mean(later), max(later))
        print_row(
            solver,
            f"{sum(run.status == cp.OPTIMAL for run in runs)} of {STEPS}",
            *(f"{1000 * seconds:.0f} ms" for seconds in times),
            f"{mean(run.value for run in runs):.6g}",
        )


if __name__ == "__main__":
    main()
