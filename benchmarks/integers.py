"""Integer variables, beside SCIP: ``python -m benchmarks.integers [FILE]``.

FILE holds MINLPLib instances as for `benchmarks.minlplib`, each with a list ``integer`` of the
places of its integers. Without it, only unit commitment is run, at two sizes.
"""

import argparse
import json
import time
import tracemalloc
import warnings
from collections.abc import Callable
from pathlib import Path
from statistics import median
from typing import Any

import cvxpy as cp
import numpy as np
import pyscipopt

import dccp_ext as dc
from benchmarks.integer_models import unit_commitment
from benchmarks.minlplib import AS_GOOD, excess_of, is_met, limits_of, problem_of, read

SECONDS, WHOLE, UNITS = 10, 1e-5, (10, 100)
SECONDS_TO_COMMIT = 300


def ours(instance: dict[str, Any]) -> np.ndarray | None:
    problem, x = problem_of(instance)
    dc.solve(problem, time_limit=SECONDS)
    return x.value


def scip(instance: dict[str, Any]) -> np.ndarray | None:
    """It gets the instance's own formulas."""
    model = pyscipopt.Model()
    model.hideOutput()
    model.setParam("limits/time", SECONDS)
    x = [
        model.addVar(lb=lower, ub=upper, vtype="I" if place in instance["integer"] else "C")
        for place, (lower, upper) in enumerate(zip(*limits_of(instance), strict=True))
    ]
    for left, relation, right in instance["constraints"]:
        excess = excess_of(read(left, x), relation, right)
        model.addCons(excess == 0 if relation == "==" else excess <= 0)
    level, sign = model.addVar(lb=None), 1 if instance["sense"] == "min" else -1
    model.addCons(sign * read(instance["objective"], x) <= level)
    model.setObjective(level)
    model.optimize()
    return np.array([model.getVal(each) for each in x]) if model.getNSols() else None


def judged(instance: dict[str, Any], x: np.ndarray | None) -> str:
    """From the point alone, by NumPy."""
    if x is None or abs(x - x.round())[instance["integer"]].max() > WHOLE:
        return "none"
    if not is_met(instance, x := np.clip(x, *limits_of(instance))):
        return "none"
    loss = read(instance["objective"], x) - instance["best"]
    loss *= 1 if instance["sense"] == "min" else -1
    return "best" if loss <= AS_GOOD * max(1, abs(instance["best"])) else "feasible"


def timed(task: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[Any, float]:
    began = time.perf_counter()
    return task(*arguments, **options), time.perf_counter() - began


def compare_on_instances(instances: dict[str, Any]) -> None:
    scores: dict[str, list[tuple[str, float]]] = {"dccp_ext": [], "SCIP": []}
    print("| instance | dccp_ext | seconds | SCIP | seconds |\n|---|---|---|---|---|")
    for name, instance in instances.items():
        for own, solver in zip(scores.values(), (ours, scip), strict=True):
            x, seconds = timed(solver, instance)
            own.append((judged(instance, x), seconds))
        cells = ("{} | {:.2f}".format(*own[-1]) for own in scores.values())
        print(f"| {name} | {' | '.join(cells)} |", flush=True)
    for solver, own in scores.items():
        verdicts, seconds = zip(*own, strict=True)
        feasible = len(own) - verdicts.count("none")
        print(
            f"{solver}: best on {verdicts.count('best')} of {len(own)}, feasible on {feasible}, "
            f"median {median(seconds):.2f} s"
        )


def compare_on_unit_commitment() -> None:
    print("| units | binaries | value | gap | seconds | nodes | arrays | SCIP's value | seconds |")
    print("|---" * 9 + "|")
    for units in UNITS:
        result = dc.solve(unit_commitment(units), time_limit=SECONDS_TO_COMMIT)
        tracemalloc.start()
        dc.solve(unit_commitment(units), time_limit=SECONDS_TO_COMMIT)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        limits = {"limits/time": SECONDS_TO_COMMIT, "limits/gap": 1e-4}
        try:
            value, seconds = timed(unit_commitment(units).solve, solver="SCIP", scip_params=limits)
        except cp.SolverError:
            value, seconds = np.nan, SECONDS_TO_COMMIT
        print(
            f"| {units} | {24 * units} | {result.value:.7g} | {result.gap:.1e} "
            f"| {result.total_time:.1f} | {result.nodes} | {peak / 1e6:.0f} MB "
            f"| {value:.7g} | {seconds:.1f} |",
            flush=True,
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path, nargs="?")
    parser.add_argument("--only", nargs="+", metavar="NAME", help="these instances and no more")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    if options.file:
        instances = json.loads(options.file.read_text())
        compare_on_instances({name: instances[name] for name in options.only or instances})
    if not options.only:
        compare_on_unit_commitment()


if __name__ == "__main__":
    main()
