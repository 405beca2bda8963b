"""Regressions beside SciPy's Levenberg-Marquardt: ``python -m benchmarks.fits [NAME ...]``."""

import argparse
import time
import warnings
from collections import Counter

import cvxpy as cp

import dccp_ext as dc
from benchmarks.fit_models import REGRESSIONS
from benchmarks.measure import print_header, print_row

STARTS = "near", "far", "no"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(REGRESSIONS))
    parser.add_argument("--seed", type=int, default=0, help="of the noise, and of the solves")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    names, ours, theirs = options.names or list(REGRESSIONS), Counter[str](), Counter[str]()
    print("Each cell has our steps and CPU seconds, and names a solver that missed the reference.")
    print("Where we have no start, SciPy has all ones, as in curve_fit.\n")
    print_header("regression", *(f"{each} start" for each in STARTS))
    for name in names:
        regression, cells = REGRESSIONS[name], []
        data, ones = regression.data(options.seed), [1.0] * len(regression.truth)
        for kind, start in zip(STARTS, (regression.near, regression.far, None), strict=True):
            problem, began = regression.problem(data, start), time.process_time()
            result = dc.solve(problem, seed=options.seed, time_limit=30)
            cell = f"{result.iterations}, {time.process_time() - began:.2f}"
            is_ours = result.status == cp.OPTIMAL and regression.is_reached(data, result.value)
            is_theirs = regression.is_reached(data, regression.by_scipy(data, start or ones))
            ours[kind], theirs[kind] = ours[kind] + is_ours, theirs[kind] + is_theirs
            cells.append(
                cell + f"; dc ({result.status})" * (not is_ours) + "; SciPy" * (not is_theirs)
            )
        print_row(name, *cells)
    print_row(f"reached, of {len(names)}", *(f"dc {ours[k]}, SciPy {theirs[k]}" for k in STARTS))


if __name__ == "__main__":
    main()
