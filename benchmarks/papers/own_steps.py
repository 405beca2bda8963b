"""Who takes the steps on the applied models: ``python -m benchmarks.papers.own_steps``."""

import argparse
import time
import warnings
from itertools import takewhile
from pathlib import Path

import cvxpy as cp

import dccp_ext as dc
from benchmarks.field import suite
from benchmarks.measure import in_own_process, print_header, print_row
from dccp_ext.driver.options import MethodName

METHODS = ["scp", "penalty_ccp", "dca_cone", "multipenalty"]
SECONDS = 30


def _cells(case: suite.Case, method: MethodName) -> list[object]:
    warnings.simplefilter("ignore")
    problem, began = case.build(), time.process_time()
    result = dc.solve(problem, method, time_limit=SECONDS)
    seconds, value = time.process_time() - began, f"{result.value:.7g}"
    if case.reference is not None:
        sign = 1 if isinstance(problem.objective, cp.Minimize) else -1
        allowed = case.tolerance * (abs(case.reference) or 1)
        value += " (worse)" * bool(sign * (result.value - case.reference) > allowed)
    own = len(list(takewhile(lambda step: step.phase == method, result.history)))
    newton = result.steps_by_phase.get("newton", 0)
    return [own, newton, result.iterations - own - newton, result.status, value, f"{seconds:.1f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", help="only the cases with one of these in their name")
    parser.add_argument("--method", action="append", choices=METHODS, help="by default, all four")
    parser.add_argument("--grids", type=Path, help="a file of grids, in place of generated ones")
    options = parser.parse_args()
    grids = suite.grids_in(options.grids) if options.grids else suite.GENERATED_GRIDS
    print_header("model", "method", "own steps", "Newton steps", "others", "status", "value", "s")
    for case in grids + suite.MODELS:
        if any(word in case.name for word in options.words or [""]):
            for method in options.method or METHODS:
                print_row(case.name, method, *in_own_process(_cells, case, method))


if __name__ == "__main__":
    main()
