"""Textbook output feedback designs, from no start: ``python -m benchmarks.control``.

A design is solved if it ends ``optimal`` with a gain whose true cost is near the reference.
"""

import argparse
import math
from itertools import product
from statistics import median

import cvxpy as cp

from benchmarks.control_models import DESIGNS, random_plant
from benchmarks.measure import (
    Measurement,
    in_own_process,
    measure_here,
    options_for,
    print_header,
    print_row,
)

TOLERANCE = 0.02


def attempt(name: str, n: int, seed: int, method: str, seconds: float) -> tuple[Measurement, float]:
    """The solve, and the share by which its gain's true cost is above the reference."""
    design = DESIGNS[name]
    plant = random_plant(n, seed, design.is_discrete)
    K = cp.Variable(plant.known_gain.shape)
    run = measure_here(design.model(plant, K), options_for(method, seconds))
    if K.value is None:
        return run, math.inf
    reference = design.reference(plant)
    return run, (design.true_cost(plant, K.value) - reference) / (reference or 1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("designs", nargs="*", help=f"only these, of {', '.join(DESIGNS)}")
    parser.add_argument("--method", default="dc")
    parser.add_argument("--states", type=int, nargs="+", default=[3, 6, 12])
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--seconds", type=float, default=15.0, help="the limit for each solve")
    options = parser.parse_args()
    print_header(
        "design", "states", "solved", "worst cost", "median s", "longest s", "MB", "other statuses"
    )
    total, all_times = 0, []
    for name, n in product(options.designs or DESIGNS, options.states):
        attempts = [
            in_own_process(attempt, name, n, seed, options.method, options.seconds)
            for seed in range(options.seeds)
        ]
        solved = sum(run.status == cp.OPTIMAL and excess <= TOLERANCE for run, excess in attempts)
        runs, excesses = zip(*attempts, strict=True)
        times = [run.seconds for run in runs]
        print_row(
            *(name, n, f"{solved} of {len(runs)}", f"{max(excesses):+.1%}"),
            *(f"{median(times):.3g}", f"{max(times):.3g}"),
            f"{max(run.megabytes for run in runs):.0f}",
            ", ".join(run.status for run in runs if run.status != cp.OPTIMAL),
        )
        total, all_times = total + solved, all_times + times
    print(
        f"\n{total} of {len(all_times)} are solved. The median time is {median(all_times):.2f} s."
    )


if __name__ == "__main__":
    main()
