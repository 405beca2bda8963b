"""The race: each model once, and then a predictive controller's re-solves.

Times are CPU seconds on one thread, each in a fork of a process that has used both solvers once.
CasADi's includes its set-up, and is the better of its two modes (MX, and expanded to SX).
"""

import math
import multiprocessing
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from statistics import geometric_mean, median

import cvxpy as cp

import dccp_ext as dc
from benchmarks.casadi_race.peer import Peer
from benchmarks.field import suite
from benchmarks.field.trajectories import car_controller, parking
from benchmarks.measure import measure_here, print_header, print_row

PEER_SECONDS, HORIZONS, STEPS = 6, (20, 50, 200), 40


def _forked(seconds: float | None, function: Callable[..., float], *args: object) -> float:
    """What the function returns, or infinity if it cannot take the model or takes too long."""
    with multiprocessing.get_context("fork").Pool(1) as pool:
        try:
            return pool.apply_async(function, args).get(seconds)
        except (multiprocessing.TimeoutError, NotImplementedError):
            return math.inf


def _theirs(case: suite.Case, expand: bool) -> float:
    problem, began = case.build(), time.process_time()
    return time.process_time() - began if Peer(problem, expand).solve() else math.inf


def _ours(case: suite.Case) -> float:
    run = measure_here(case.build(), {"method": "dc"})
    reference = run.value if case.reference is None else case.reference
    is_short = run.sign * (run.value - reference) > case.tolerance * (abs(reference) or 1)
    return run.seconds if run.status == cp.OPTIMAL and not is_short else math.inf


def single_solves(cases: list[suite.Case]) -> None:
    dc.solve(parking(20))
    Peer(parking(20)).solve()
    print_header("model", "dc, s", "CasADi, s", "speed-up")
    speed_ups = []
    for case in cases:
        ours, theirs = _forked(None, _ours, case), _forked(PEER_SECONDS, _theirs, case, False)
        theirs = min(theirs, _forked(min(PEER_SECONDS, 1 + theirs), _theirs, case, True))
        if is_raced := math.isfinite(ours + theirs):
            speed_ups.append(theirs / ours)
        cells = (f"{each:.3f}" if math.isfinite(each) else "unsolved" for each in (ours, theirs))
        print_row(case.name, *cells, f"{theirs / ours:.2f}" if is_raced else "")
    _summarise(speed_ups)


def _closed_loop(horizon: int, is_ours: bool) -> float:
    """The median re-solve. Both sides start from their last point and multipliers."""
    problem, advance = car_controller(horizon)
    peer, seconds = None if is_ours else Peer(problem, expand=True), []
    for _ in range(STEPS):
        began = time.process_time()
        if not (peer.solve() if peer else dc.solve(problem).status == cp.OPTIMAL):
            raise RuntimeError(f"A re-solve failed at horizon {horizon}.")
        seconds.append(time.process_time() - began)
        advance()
    return median(seconds[2:])


def re_solves() -> None:
    print_header("horizon", "dc, ms", "CasADi, ms", "speed-up")
    speed_ups = []
    for horizon in HORIZONS:
        ours, theirs = _closed_loop(horizon, True), _closed_loop(horizon, False)
        speed_ups.append(theirs / ours)
        print_row(horizon, f"{1000 * ours:.1f}", f"{1000 * theirs:.1f}", f"{theirs / ours:.2f}")
    _summarise(speed_ups)


def _summarise(speed_ups: list[float]) -> None:
    if speed_ups:
        mean, least = geometric_mean(speed_ups), min(speed_ups)
        print(f"\n{len(speed_ups)} raced: geometric mean {mean:.2f}, least {least:.2f}.\n")


def race(words: list[str], grids: Path | None) -> None:
    warnings.simplefilter("ignore")
    cases = (suite.grids_in(grids) if grids else suite.GENERATED_GRIDS) + suite.MODELS
    single_solves([case for case in cases if any(word in case.name for word in words or [""])])
    re_solves()
