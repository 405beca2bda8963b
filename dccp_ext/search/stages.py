"""What follows the first descent. Each stage has one reason to run, and can only gain."""

from collections.abc import Callable

from dccp_ext.convex.screening import is_crowded
from dccp_ext.local.run import Run
from dccp_ext.methods.default import SHARPENING_STEPS
from dccp_ext.methods.lead import is_combinatorial, is_small
from dccp_ext.newton.method import COLD, FINE, WARM
from dccp_ext.program.point import Point
from dccp_ext.search import saddles
from dccp_ext.search.attempt import HIGH_PENALTY, Attempt
from dccp_ext.search.heuristics.complements import switch_complements
from dccp_ext.search.heuristics.envelopes import start_from_envelopes
from dccp_ext.search.heuristics.exchanges import exchange_items
from dccp_ext.search.heuristics.flips import flip_choices
from dccp_ext.search.heuristics.idle_pieces import relocate_idle_pieces
from dccp_ext.search.heuristics.level_weights import level_the_weights
from dccp_ext.termination.incumbent import Iterate

MOST_NUDGES = MOST_RESUMPTIONS = 3
AT_HAND = 1e-3
"""In scales: the distance from a user's start to the answer that it was meant to be."""
SHAKE, SHAKE_PENALTY = 0.03, 0.25
"""Its size in scales, and the factor on the first penalties after it."""
NEARLY_FEASIBLE, NEARLY_AS_GOOD = 0.03, 0.1
"""In spreads: a user's start this good is worth a descent that stays near it."""


def stays(attempt: Attempt) -> bool:
    """Low penalties or a high barrier would drag a user's start away from an answer.

    1. Stop unless the start is feasible, on the edge of a nonconvex constraint, and no mere choice.
    2. Take one Newton step under a low barrier, and stop if it is long.
    3. Take a few more, and say whether they reach a critical point.
    """
    run, method, point = attempt.run, attempt.method, attempt.origin.point
    if not (attempt.start.is_chosen and run.incumbent.is_feasible(point)):
        return False
    is_active = point.residuals >= -AT_HAND * point.constraint_spreads
    if not (is_active & ~run.program.constraints.is_convex).any() or is_combinatorial(run.program):
        return False
    probe = method.newton.solve(attempt.origin, FINE, 1, restores=False)
    if probe is attempt.origin or not _is_at_hand(probe.point, point):
        return False
    if not run.is_critical(probe):
        probe = method.newton.solve(probe, FINE, SHARPENING_STEPS, restores=False)
    return run.is_critical(probe)


def _is_at_hand(point: Point, start: Point) -> bool:
    return bool((abs(point.x - start.x) <= AT_HAND * start.scales).all())


def second_descent(attempt: Attempt) -> None:
    """Convex steps led, and Newton steps from the same start may end in another basin.

    1. Run them if that is cheap, or if the start is the user's own and nearly feasible.
    2. Keep the barrier low in the second case, so that they stay near it.
    """
    method, point = attempt.method, attempt.origin.point
    if method.newton_leads or attempt.start.multipliers is not None:
        return
    if (answer := attempt.run.incumbent.answer()) and _is_at_hand(answer.point, point):
        return
    if (
        attempt.start.is_chosen
        and (point.residuals <= NEARLY_FEASIBLE * point.constraint_spreads).all()
    ):
        if point.objective < _record(attempt.run) + NEARLY_AS_GOOD * point.objective_spread:
            method.by_newton(attempt.origin, WARM)
    elif is_small(point.program):
        method.by_newton(attempt.origin, COLD)


def _record(run: Run) -> float:
    answer = run.incumbent.answer()
    return float("inf") if answer is None else answer.point.objective


def shake(attempt: Attempt) -> None:
    """Very many rows jam before the point is in order.

    1. Move the best point a little at random.
    2. Descend from there under low penalties.
    """
    run, critical = attempt.run, attempt.run.incumbent.critical
    if critical is not None and attempt.start.multipliers is None and is_crowded(run.program):
        beside = saddles.nudged(critical.point, run.random, SHAKE)
        if beside.is_inside:
            attempt.method.by_convex_steps(Iterate(beside), SHAKE_PENALTY)


def leave_saddles(attempt: Attempt) -> None:
    """A critical point may be a saddle or a maximum.

    1. Stop if the Hessian is definite along the active constraints.
    2. Descend from a random point nearby, and repeat while that gains.
    """
    run, method = attempt.run, attempt.method
    for _ in range(MOST_NUDGES):
        critical = run.incumbent.critical
        if critical is None or saddles.is_minimum(method.newton, critical):
            return
        beside = saddles.nudged(critical.point, run.random)
        if not beside.is_inside:
            return
        end = method.descend(Iterate(beside, critical.multipliers)).point
        if not run.incumbent.is_better((run.incumbent.critical or critical).point, critical.point):
            run.incumbent.critical = critical  # Not a point as good along some flat direction.
        if not (run.incumbent.is_feasible(end) and run.incumbent.is_better(end, critical.point)):
            return


def resume(attempt: Attempt) -> None:
    """The steps passed a feasible point that is better than any critical one, or found no such.

    1. Descend from that point, under a low barrier, or failing that under high penalties.
    2. Repeat if those steps in turn passed a better point.
    """
    incumbent, method = attempt.run.incumbent, attempt.method
    for _ in range(MOST_RESUMPTIONS):
        if (best := incumbent.best) is None or not incumbent.has_feasible_point():
            return
        if not (incumbent.answer() or method.newton.has_projected):
            method.by_newton(best, WARM)
        if not (incumbent.answer() or method.newton.has_projected):
            method.by_convex_steps(incumbent.best or best, HIGH_PENALTY)
        if not incumbent.is_better((incumbent.best or best).point, best.point):
            return


STAGES: tuple[Callable[[Attempt], None], ...] = (second_descent, shake, leave_saddles, resume)
MOVES: tuple[Callable[[Attempt], None], ...] = (
    level_the_weights,
    relocate_idle_pieces,
    flip_choices,
    exchange_items,
    switch_complements,
    start_from_envelopes,
)
"""These look beyond the start's basin, so neither a paper's method nor a re-solve makes them."""
