"""Quality on MINLPLib instances: ``python -m benchmarks.minlplib FILE``.

FILE is JSON that maps names to instances, in the format that docs/benchmarks.md gives.
"""

import argparse
import ast
import json
import operator
import warnings
from collections import Counter
from collections.abc import Callable, Mapping
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

import dccp_ext as dc
from benchmarks.measure import print_header, print_row
from dccp_ext.search import search

FEASIBLE, AS_GOOD, SECONDS_PER_START = 1e-5, 1e-3, 10
PROVED, SECONDS_TO_CERTIFY = 1e-4, 5
BINARY: dict[type, Callable[[Any, Any], Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
}
FUNCTIONS = ("exp", "log", "sqrt", "abs", "sin", "cos")


class Score(NamedTuple):
    status: str
    is_feasible: bool
    is_best: bool
    seconds: float
    gap: float
    overshoot: float
    """How far the bound is past the best known value, relative to that if it is above 1."""
    heuristics: Mapping[str, Any]


def _apply(name: str, arg: Any) -> Any:
    if name not in FUNCTIONS:
        raise ValueError(f"The function {name} is not one of {', '.join(FUNCTIONS)}.")
    if not isinstance(arg, cp.Expression):
        return getattr(np, name)(arg)  # NumPy passes SCIP's expressions on to their own methods.
    return getattr(cp.nlp if name in ("sin", "cos") else cp, name)(arg)


def _raised(base: Any, exponent: Any) -> Any:
    """Whole powers take either sign of the base, which most of cvxpy's do not."""
    if not isinstance(exponent, float | int):
        return _apply("exp", exponent * _apply("log", base))
    if not isinstance(base, cp.Expression):
        return base**exponent
    if exponent % 1:
        return cp.power(base, exponent, approx=False)
    if exponent <= 1:
        return base if exponent == 1 else 1 / _raised(base, -exponent) if exponent else 1.0
    if exponent % 2:
        return base * _raised(base, exponent - 1)
    return cp.square(base) ** (exponent // 2) if exponent > 2 else cp.square(base)


def read(node: str | ast.expr, x: Any) -> Any:
    """A formula's expression if ``x`` is a Variable, and its value if ``x`` is an array."""
    if isinstance(node, str):
        node = ast.parse(node, mode="eval").body
    if isinstance(node, ast.BinOp):
        combine = _raised if isinstance(node.op, ast.Pow) else BINARY[type(node.op)]
        return combine(read(node.left, x), read(node.right, x))
    if isinstance(node, ast.UnaryOp):
        inner = read(node.operand, x)
        return -inner if isinstance(node.op, ast.USub) else inner
    if isinstance(node, ast.Call):
        return _apply(ast.unparse(node.func), read(node.args[0], x))
    if isinstance(node, ast.Subscript):
        return x[ast.literal_eval(node.slice)]
    return float(ast.literal_eval(node))


def excess_of(left: Any, relation: str, right: float) -> Any:
    return right - left if relation == ">=" else left - right


def limits_of(instance: dict[str, Any]) -> list[np.ndarray]:
    return [
        np.nan_to_num(np.array(instance[side], dtype=float), nan=far)
        for side, far in (("lower", -np.inf), ("upper", np.inf))
    ]


def problem_of(instance: dict[str, Any]) -> tuple[cp.Problem, cp.Variable]:
    """As one to minimise."""
    limits, whole = limits_of(instance), instance.get("integer")
    x = cp.Variable(limits[0].size, bounds=limits, integer=(whole,) if whole else False)
    sign = 1 if instance["sense"] == "min" else -1
    constraints = []
    for left, relation, right in instance["constraints"]:
        excess = excess_of(read(left, x), relation, right)
        constraints.append(excess == 0 if relation == "==" else excess <= 0)
    return cp.Problem(cp.Minimize(sign * read(instance["objective"], x)), constraints), x


def is_met(instance: dict[str, Any], x: np.ndarray) -> bool:
    def holds(left: str, relation: str, right: float) -> bool:
        excess = excess_of(read(left, x), relation, right)
        return bool((abs(excess) if relation == "==" else excess) <= FEASIBLE * max(1, abs(right)))

    return all(holds(*each) for each in instance["constraints"])


def score(instance: dict[str, Any], method: Any, best_of: int, seed: int, certify: bool) -> Score:
    """Feasibility and value are judged from the point alone, by NumPy."""
    warnings.simplefilter("ignore")
    (problem, x), sign = problem_of(instance), 1 if instance["sense"] == "min" else -1
    seconds = SECONDS_TO_CERTIFY if certify else SECONDS_PER_START * best_of
    result = dc.solve(
        problem, method, best_of=best_of, seed=seed, time_limit=seconds, certify=certify
    )
    unit = max(1, abs(instance["best"]))
    proof = (np.inf, -np.inf)
    if result.bound is not None and result.gap is not None:
        proof = (result.gap, (result.bound - sign * instance["best"]) / unit)
    if x.value is None:
        return Score(result.status, False, False, result.total_time, *proof, result.heuristics)
    is_feasible = is_met(instance, x.value)
    gap = sign * (read(instance["objective"], x.value) - instance["best"])
    is_best = is_feasible and bool(gap <= AS_GOOD * unit)
    return Score(result.status, is_feasible, is_best, result.total_time, *proof, result.heuristics)


def leave_out(names: list[str]) -> None:
    """Takes heuristics out of this process's search, to show what they are worth."""
    search.HEURISTICS = tuple(each for each in search.HEURISTICS if each.__name__ not in names)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path)
    parser.add_argument("--method", default="dc")
    parser.add_argument("--best-of", type=int, default=1)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--certify", action="store_true", help=f"in {SECONDS_TO_CERTIFY} s each")
    parser.add_argument("--workers", type=int, help="one for each core, unless given")
    names = [each.__name__ for each in search.HEURISTICS]
    parser.add_argument("--without", nargs="+", default=[], choices=names, metavar="HEURISTIC")
    options = parser.parse_args()
    instances = json.loads(options.file.read_text())
    solve = partial(
        score,
        method=options.method,
        best_of=options.best_of,
        seed=options.seed,
        certify=options.certify,
    )
    with ProcessPoolExecutor(options.workers, None, leave_out, (options.without,)) as pool:
        scores = list(pool.map(solve, instances.values()))
    print(f"instances              {len(scores)}")
    print(f"best known value       {sum(each.is_best for each in scores)}")
    print(f"feasible               {sum(each.is_feasible for each in scores)}")
    lies = sum(each.status == cp.OPTIMAL and not each.is_feasible for each in scores)
    print(f"optimal but infeasible {lies}")
    if options.certify:
        print(f"proved to {PROVED:<12.0e} {sum(each.gap <= PROVED for each in scores)}")
        print(f"bound past best known  {sum(each.overshoot > PROVED for each in scores)}")
        print(f"  at most by           {max(each.overshoot for each in scores):.1e}")
    print(f"median time            {median(each.seconds for each in scores):.3f} s")
    print(f"statuses               {dict(Counter(each.status for each in scores))}")
    print()
    print_header("heuristic", "instances it ran on", "instances it improved", "work, 10⁹")
    for name in names:
        if tallies := [each.heuristics[name] for each in scores if name in each.heuristics]:
            gains, work = sum(t.gains > 0 for t in tallies), sum(t.work for t in tallies)
            print_row(f"`{name}`", len(tallies), gains, f"{work / 1e9:.2f}")


if __name__ == "__main__":
    main()
