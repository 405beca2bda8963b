"""Time, objective and memory beside dccp and Ipopt: ``python -m benchmarks.speed``."""

import argparse
import math
from functools import partial
from statistics import geometric_mean, median

from benchmarks.measure import Measurement, measure, print_header, print_row
from benchmarks.speed_models import SUITE

PEERS = ("dccp", "ipopt")


def _cell(runs: list[Measurement]) -> str:
    solved = [run for run in runs if run.is_solved]
    if not solved:
        return "fails | | "
    failures = f" ({len(runs) - len(solved)} failed)" if len(solved) < len(runs) else ""
    return (
        f"{median(run.seconds for run in solved):.3g} s{failures} | "
        f"{median(run.value for run in solved):.5g} | {max(run.megabytes for run in solved):.0f} MB"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", help="only these models")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--method", default="dc")
    parser.add_argument("--peers", nargs="*", default=PEERS, choices=PEERS)
    arguments = parser.parse_args()
    solvers = [arguments.method, *arguments.peers]
    print_header("model", *(title for name in solvers for title in (name, "value", "memory")))
    ratios: dict[str, list[float]] = {peer: [] for peer in arguments.peers}
    for build, size in SUITE:
        if arguments.models and build.__name__ not in arguments.models:
            continue
        runs = {
            solver: [
                measure(solver, partial(build, size, seed, smooth=solver == "ipopt"))
                for seed in range(arguments.seeds)
            ]
            for solver in solvers
        }
        print_row(f"{build.__name__} {size}", *map(_cell, runs.values()))
        times = {
            solver: median([run.seconds for run in own if run.is_solved] or [math.nan])
            for solver, own in runs.items()
        }
        for peer in arguments.peers:
            if not math.isnan(ratio := times[peer] / times[arguments.method]):
                ratios[peer].append(ratio)
    for peer, own in ratios.items():
        if own:
            print(
                f"\nAgainst {peer}, on the {len(own)} models that both solve: geometric mean "
                f"{geometric_mean(own):.1f} times faster, least {min(own):.2f}."
            )


if __name__ == "__main__":
    main()
