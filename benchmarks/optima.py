"""How near ``method="dc"`` comes to the best point: ``python -m benchmarks.optima [NAME ...]``."""

import argparse
import time
from collections.abc import Callable
from functools import partial

import cvxpy as cp

import dccp_ext as dc
from benchmarks import optima_models as models

REACHED = 1e-4
"""Relative to the reference."""
KINDS: dict[str, tuple[Callable[[int], models.Case], int]] = {
    "shops": (models.shop_locations, 1),
    "sharding": (models.sharding_choices, 1),
    "square_roots": (models.square_root_recovery, 1),
    "media_budget": (models.media_budget, 1),
    "signs": (models.noisy_signs, 10),
    **{f"box_qp_{size}": (partial(models.box_qp, size=size), 20) for size in (20, 40, 60)},
}
"""Each model, and its number of starts."""


def row(name: str, instances: int) -> str:
    (make, best_of), gaps, seconds = KINDS[name], [], 0.0
    for seed in range(instances):
        problem, best = make(seed)
        began = time.process_time()
        result = dc.solve(problem, best_of=best_of)
        seconds += time.process_time() - began
        sign = 1 if isinstance(problem.objective, cp.Minimize) else -1
        is_optimal = result.status == cp.OPTIMAL
        gaps.append(sign * (result.value - best) / abs(best) if is_optimal else float("inf"))
    reached = f"{sum(gap <= REACHED for gap in gaps)} of {instances}"
    worst = max(0, *gaps)
    return f"| {name} | {best_of} | {reached} | {worst:.2%} | {seconds / instances:.1f} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(KINDS))
    parser.add_argument("--instances", type=int, default=10)
    options = parser.parse_args()
    if unknown := [name for name in options.names if name not in KINDS]:
        parser.error(f"no model {unknown[0]!r}; choose from {', '.join(KINDS)}")
    print("| model | starts | reached | worst gap | mean CPU seconds |\n|---|---|---|---|---|")
    for name in options.names or KINDS:
        print(row(name, options.instances), flush=True)


if __name__ == "__main__":
    main()
