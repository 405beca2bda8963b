"""The default method: a penalty for each row, led by its multiplier, and Newton to finish."""

import numpy as np

from dccp_ext.arrays import Array
from dccp_ext.iteration.policy import Policy
from dccp_ext.iteration.run import Iterate, Run
from dccp_ext.kernels.indefinite import Product
from dccp_ext.methods.active_set import active_conditions, has_curvature_model
from dccp_ext.methods.newton import Newton
from dccp_ext.methods.progress import Progress
from dccp_ext.methods.row_penalties import RowPenalties
from dccp_ext.program.point import SHARPEST_EDGE, Point
from dccp_ext.subproblem.request import ENFORCED, Request

GROWTH, STALLED_GROWTH = 2.0, 10.0
STALL = 1e-3
WANDERING = 1e-7
FUNNEL = 10.0
"""In the conditions' spreads at the start: violations beyond this may not double in a step."""
MOST_RAISES = 7
CAUTIOUS = 1e3
PROXIMAL = 1e-6
FIRST_EDGE, EDGE_RATE = 0.03, 0.1
"""An infinite slope is blunted at first, or whatever touched zero would stay there."""
LEAST_MOVE = 0.01
SETTLED_CHANGES, SETTLED_SHARE = 4, 0.01
LONGEST_PAUSE = 16
ROUGHEST, ROUGH_SHARE = 1e-3, 0.1
"""A subproblem is solved to this share of the last gain, and of one variable's part in it all."""


class Recipe(Policy):
    name = "dc"

    def __init__(self, run: Run, start: Iterate, boldness: float = 1.0) -> None:
        """A start with multipliers is being refined; ``boldness`` scales the first penalties."""
        super().__init__(run)
        self._held: Array | None = None
        program, is_cold = run.program, start.multipliers is None
        self._penalties, self._progress = RowPenalties(start, boldness), Progress(run)
        self._first_spreads = start.point.condition_spreads
        self._needs_calibration = is_cold and boldness <= 1
        is_blunted = is_cold and program.is_steep and not program.is_convex
        self._edge = FIRST_EDGE if is_blunted else SHARPEST_EDGE
        self._raises = 0
        may_be_rough = run.settings.accelerate and not program.is_convex
        self._widest_gap = may_be_rough * min(ROUGHEST, ROUGH_SHARE / (program.variable_count or 1))
        self._gap = self._widest_gap if is_cold else 0.0
        self._moves, self._balance = (
            np.zeros(start.point.terms.size),
            np.ones(start.point.terms.size),
        )
        self._may_use_newton = run.settings.polish and has_curvature_model(program)
        self._newton_wait, self._newton_pause = int(is_cold), 1
        self._active: Array | None = None

    @staticmethod
    def cautious(run: Run, start: Iterate) -> "Recipe":
        """Stays near a good point: penalties start high, and inequalities, once met, stay so."""
        recipe = Recipe(run, start, CAUTIOUS)
        recipe._held = recipe._inequalities_met(start.point)
        return recipe

    def request(self, centre: Point) -> Request:
        is_damped = not (centre.program.is_convex or centre.program.integers.size)
        penalties = self.enforcing(self._penalties.values, centre)
        if self._held is not None:
            penalties[self._held] = ENFORCED
        return Request(
            penalties,
            is_damped * PROXIMAL * centre.objective_spread / centre.scales**2,
            balance=self._balance,
            keeps_convex_sides=self._penalties.keeps_convex_sides,
            edge=self._edge,
            gap=self._gap,
        )

    def raise_penalties(self) -> bool:
        self._raises += 1
        self._penalties.scale(STALLED_GROWTH)
        return self._raises < MOST_RAISES

    def relax(self) -> bool:
        if self._held is not None:
            self._held = None
            return True
        kept, self._penalties.keeps_convex_sides = self._penalties.keeps_convex_sides, False
        return kept and bool(self.run.program.conditions.convex_side.any())

    def _inequalities_met(self, point: Point) -> Array:
        is_met = point.residuals <= point.tolerances(self.run.settings.feas_tol)
        return is_met & ~point.program.conditions.is_equality

    def _violated(self, point: Point, request: Request) -> Array:
        is_violated = point.residuals > point.tolerances(self.run.settings.feas_tol)
        return is_violated & (request.penalties < ENFORCED)

    def _short(self, iterate: Iterate, request: Request) -> Array:
        """Which conditions are violated because their penalty is too low."""
        is_at_cap = self._penalties.are_at_cap(iterate, request.penalties)
        return self._violated(iterate.point, request) & is_at_cap

    def accepts(self, previous: Iterate, trial: Iterate, request: Request) -> bool:
        """An objective that outgrows the penalties would otherwise run away with the point."""
        is_short = self._short(trial, request)
        before, after = (
            (it.point.excess / self._first_spreads)[is_short] for it in (previous, trial)
        )
        return not ((after > FUNNEL) & (after > 2 * before)).any() or not self.raise_penalties()

    def improve(self, previous: Iterate, trial: Iterate, request: Request) -> Iterate:
        assert trial.multipliers is not None
        if not self._may_use_newton:
            return trial
        run, active = self.run, active_conditions(trial.point, trial.multipliers)
        changes = 0 if self._active is None else np.count_nonzero(active != self._active)
        self._active, is_critical = active, run.is_critical(trial)
        self._newton_wait -= 1
        if self._short(trial, request).any() or active[run.program.row_count :].any():
            return trial
        is_unsettled = changes > max(SETTLED_CHANGES, SETTLED_SHARE * active.sum())
        if run.program.is_convex if is_critical else self._newton_wait >= 0 or is_unsettled:
            return trial
        refined = Newton(run, trial, active, request.penalties).refine()
        if refined is None or (is_critical and not run.is_critical(refined)):
            self._pause_newton(2 * self._newton_pause)
            return trial
        before, middle, after = (self.merit(it.point, request) for it in (previous, trial, refined))
        if middle - after < (before - middle) / 2:
            self._pause_newton(self._newton_pause + 1)
        return refined

    def _pause_newton(self, next_pause: int) -> None:
        self._newton_wait, self._newton_pause = self._newton_pause, min(next_pause, LONGEST_PAUSE)

    def update(self, previous: Iterate, current: Iterate, request: Request) -> bool:
        point, penalties = current.point, self._penalties
        gain = self.merit(previous.point, request) - self.merit(point, request)
        is_short = self._short(current, request)
        if abs(gain) < WANDERING * point.objective_spread:
            # Where the objective is flat, nothing but a higher penalty stops the point drifting.
            is_short = self._violated(point, request)
        has_stalled = abs(gain) < STALL * (penalties.values * point.excess)[is_short].sum()
        penalties.follow(current, is_short, STALLED_GROWTH if has_stalled else GROWTH)
        if self._needs_calibration:
            penalties.calibrate(previous.point, current, request.penalties, bool(is_short.any()))
        self._needs_calibration, self._raises = False, 0
        self._gap = min(self._widest_gap, ROUGH_SHARE * abs(gain) / point.objective_spread)
        self._rebalance(previous.point, point)
        if self._held is not None:
            self._held |= self._inequalities_met(point)

        infeasibility = (point.excess / self._first_spreads).sum()
        self._progress.note_step(current, infeasibility)
        if is_short.any():
            self._progress.note_violating(
                infeasibility, bool(penalties.are_high(point)[is_short].all())
            )
        elif self._edge == SHARPEST_EDGE:
            self._progress.note_unhindered(gain / point.objective_spread)
        if point.is_nearly_feasible(self.run.settings.feas_tol):
            self._progress.note_feasible(current)
        self._edge = max(self._edge * EDGE_RATE, SHARPEST_EDGE)
        return self._progress.has_ended

    def _rebalance(self, before: Point, after: Point) -> None:
        """A product's bound is tightest when it is split in the ratio in which its factors move."""
        products = [each for each in after.program.batches if isinstance(each.kernel, Product)]
        if products:
            moves = abs(after.terms - before.terms) / after.tangents.term_spreads
            self._moves = self._moves / 2 + moves / max(moves.max(), 1e-300)
        for batch in products:
            own = batch.args(self._moves) + LEAST_MOVE
            self._balance[batch.terms] = np.sqrt(own / own[:, ::-1]).ravel()
