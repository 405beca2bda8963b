"""Applied models beside Ipopt, in CPU seconds and peak memory: ``python -m benchmarks.field``."""

import argparse
import math
from pathlib import Path
from statistics import geometric_mean

import cvxpy as cp

from benchmarks.field import suite
from benchmarks.measure import Measurement, measure, print_header, print_row

VIOLATION = 1e-5


def _shortcoming(run: Measurement, case: suite.Case, rival: Measurement) -> str:
    """Why the run does not count as solved; empty if it does."""
    if run.status != cp.OPTIMAL:
        return run.status
    if run.violation > VIOLATION:
        return f"violation {run.violation:.0e}"
    reference = case.reference
    if reference is None:
        reference = rival.value if rival.violation <= VIOLATION else run.value
    is_short = run.sign * (run.value - reference) > case.tolerance * (abs(reference) or 1)
    return "worse" if is_short else ""


def _cells(run: Measurement, shortcoming: str) -> list[str]:
    if math.isnan(run.value):
        return [shortcoming, "", ""]
    value = f"{run.value:.7g}" + (f" ({shortcoming})" if shortcoming else "")
    return [value, f"{run.seconds:.3g}", f"{run.megabytes:.0f}"]


def race(cases: list[suite.Case], method: str, seconds: float) -> dict[str, Measurement]:
    """A speed-up needs Ipopt to solve the case. A failure of ours takes the whole time limit."""
    print_header("model", f"{method} value", "s", "MB", "Ipopt value", "s", "MB", "speed-up")
    runs, speed_ups, solved = {}, [], 0
    for case in cases:
        ours, theirs = (measure(solver, case.build, seconds) for solver in (method, "ipopt"))
        our_fault, their_fault = _shortcoming(ours, case, theirs), _shortcoming(theirs, case, ours)
        if not their_fault:
            speed_ups.append(theirs.seconds / (seconds if our_fault else ours.seconds))
        last = "" if their_fault else f"{speed_ups[-1]:.2f}"
        print_row(case.name, *_cells(ours, our_fault), *_cells(theirs, their_fault), last)
        runs[case.name], solved = ours, solved + (not our_fault)
    print(f"\nOf {len(cases)} cases, {method} solves {solved} and Ipopt {len(speed_ups)}.")
    if speed_ups:
        mean, least = geometric_mean(speed_ups), min(speed_ups)
        print(f"Speed-up on Ipopt's: geometric mean {mean:.2f}, least {least:.2f}.")
    return runs


def growth(pairs: list[tuple[suite.Case, suite.Case]], method: str, seconds: float) -> None:
    runs = race([case for pair in pairs for case in pair], method, seconds)
    print()
    print_header("at ten times the size", "time grows by", "memory grows by")
    for first, second in pairs:
        small, large = runs[first.name], runs[second.name]
        ratios = (large.seconds / small.seconds, large.megabytes / small.megabytes)
        print_row(second.name, *(f"{ratio:.1f}" for ratio in ratios))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", help="only the cases with one of these in their name")
    parser.add_argument("--method", default="dc")
    parser.add_argument("--grids", type=Path, help="a file of grids, in place of generated ones")
    parser.add_argument("--ten-times", action="store_true", help="four models at two sizes")
    parser.add_argument("--seconds", type=float, default=30.0, help="the limit for each solve")
    options = parser.parse_args()

    def is_wanted(case: suite.Case) -> bool:
        return any(word in case.name for word in options.words or [""])

    if options.ten_times:
        pairs = [pair for pair in suite.GROWING if is_wanted(pair[0])]
        growth(pairs, options.method, options.seconds)
    else:
        grids = suite.grids_in(options.grids) if options.grids else suite.GENERATED_GRIDS
        race(list(filter(is_wanted, grids + suite.MODELS)), options.method, options.seconds)


if __name__ == "__main__":
    main()
