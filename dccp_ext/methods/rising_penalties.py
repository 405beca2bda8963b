"""The default method's convex steps: a penalty for each row, led by its multiplier."""

import numpy as np

from dccp_ext.arrays import Array
from dccp_ext.convex.policy import Policy
from dccp_ext.convex.settings import CONVEX
from dccp_ext.kernels.indefinite import Product
from dccp_ext.local.run import Run
from dccp_ext.methods.lead import is_vertex
from dccp_ext.methods.row_penalties import RowPenalties
from dccp_ext.methods.settings import DEFAULT
from dccp_ext.program.point import SHARPEST_EDGE, Point
from dccp_ext.subproblem.duals import active_constraints
from dccp_ext.subproblem.formulation import ENFORCED, Formulation
from dccp_ext.termination.criticality import objective_size
from dccp_ext.termination.feasibility import tolerances
from dccp_ext.termination.incumbent import Iterate
from dccp_ext.termination.reasons import Termination
from dccp_ext.termination.stall import StallTest


class RisingPenalties(Policy):
    name, own_end = "dc", Termination.STALLED

    def __init__(self, run: Run, start: Iterate, first_penalty: float = 1.0) -> None:
        """A start with multipliers is being refined; ``first_penalty`` is a factor."""
        super().__init__(run)
        program, is_cold = run.program, start.multipliers is None
        self._penalties = RowPenalties(start, first_penalty)
        self._stall = StallTest(DEFAULT.patience, 1 / 2, run.settings.feas_tol)
        self._least_infeasibility = np.inf
        self._first_spreads = start.point.constraint_spreads
        self._needs_calibration = is_cold and first_penalty <= 1
        is_blunted = is_cold and program.is_steep and not program.is_convex
        self._edge = DEFAULT.first_edge if is_blunted else SHARPEST_EDGE
        self._raises = 0
        may_be_rough = run.settings.accelerate and not program.is_convex
        self._widest_gap = may_be_rough * min(
            DEFAULT.roughest, DEFAULT.rough_share / (program.variable_count or 1)
        )
        self._gap = self._widest_gap if is_cold else 0.0
        self._moves, self._balance = (
            np.zeros(start.point.terms.size),
            np.ones(start.point.terms.size),
        )
        self._active: Array | None = None
        self._is_settled, self._wait, self._pause = False, int(is_cold), 1

    def formulate(self, centre: Point) -> Formulation:
        is_damped = not centre.program.is_convex
        penalties = self.enforcing(self._penalties.values, centre)
        return Formulation(
            penalties,
            is_damped * DEFAULT.proximal * centre.objective_spread / centre.scales**2,
            balance=self._balance,
            keeps_convex_sides=self._penalties.keeps_convex_sides,
            edge=self._edge,
            reach=np.inf if centre.program.is_convex else DEFAULT.reach,
            gap=self._gap,
        )

    def raise_penalties(self) -> bool:
        self._raises += 1
        self._penalties.scale(DEFAULT.stalled_growth)
        return self._raises < DEFAULT.most_raises

    def relax(self) -> bool:
        kept, self._penalties.keeps_convex_sides = self._penalties.keeps_convex_sides, False
        return kept and bool(self.run.program.constraints.convex_side.any())

    def _violated(self, point: Point, formulation: Formulation) -> Array:
        is_violated = point.residuals > tolerances(point, self.run.settings.feas_tol)
        return is_violated & (formulation.penalties < ENFORCED)

    def _short(self, iterate: Iterate, formulation: Formulation) -> Array:
        """Which constraints are violated because their penalty is too low."""
        is_at_cap = self._penalties.are_at_cap(iterate, formulation.penalties)
        return self._violated(iterate.point, formulation) & is_at_cap

    def accepts(self, previous: Iterate, trial: Iterate, formulation: Formulation) -> bool:
        """An objective that outgrows the penalties would otherwise run away with the point."""
        is_short = self._short(trial, formulation)
        before, after = (
            (it.point.excess / self._first_spreads)[is_short] for it in (previous, trial)
        )
        return (
            not ((after > DEFAULT.funnel) & (after > 2 * before)).any()
            or not self.raise_penalties()
        )

    def has_settled(self, previous: Point, current: Point) -> bool:
        """Whether no penalty is too low, and the last step changed few active constraints."""
        self._wait -= 1
        return self._is_settled and self._wait < 0

    def wait_longer(self) -> None:
        self._pause *= 2
        self._wait = self._pause

    def prefers(self, point: Point, other: Point) -> bool:
        """Whether a feasible point is no worse than another, once that pays for its violation."""
        merit = other.merit(DEFAULT.headroom * self._penalties.values)
        return point.objective <= merit + self.run.incumbent.resolution(point)

    def update(self, previous: Iterate, current: Iterate, formulation: Formulation) -> bool:
        point, penalties = current.point, self._penalties
        gain = self.merit(previous.point, formulation) - self.merit(point, formulation)
        is_short = self._short(current, formulation)
        assert current.multipliers is not None
        active = active_constraints(point, current.multipliers)
        changes = 0 if self._active is None else np.count_nonzero(active != self._active)
        is_steady = changes <= max(DEFAULT.settled_changes, DEFAULT.settled_share * active.sum())
        self._active, self._is_settled = active, bool(is_steady and not is_short.any())
        if abs(gain) < DEFAULT.wandering * point.objective_spread:
            # Where the objective is flat, nothing but a higher penalty stops the point drifting.
            is_short = self._violated(point, formulation)
        penalties.follow(current, is_short, self._growth(previous.point, point, is_short, gain))
        if self._needs_calibration:
            penalties.calibrate(
                previous.point, current, formulation.penalties, bool(is_short.any())
            )
        self._needs_calibration, self._raises = False, 0
        self._gap = min(self._widest_gap, DEFAULT.rough_share * abs(gain) / point.objective_spread)
        if is_vertex(point):
            # No Newton step follows, and a root magnifies what a rough solve leaves over.
            self._gap = 0.0
        self._rebalance(previous.point, point)

        self._note_progress(current, is_short, gain)
        self._edge = max(self._edge * DEFAULT.edge_rate, SHARPEST_EDGE)
        return self._stall.has_stalled

    def _growth(self, before: Point, after: Point, is_short: Array, gain: float) -> float:
        """Of the penalties that are too low: fast if the step did little about the violation."""
        paid, paid_before = (
            self._penalties.values[is_short] @ each.excess[is_short] for each in (after, before)
        )
        # Among inequalities the point needs its time, to pass to the better side of each.
        are_equalities = after.program.constraints.is_equality[is_short].all()
        is_slow = are_equalities and gain < paid and paid > CONVEX.slow_reduction * paid_before
        return (
            DEFAULT.stalled_growth
            if is_slow or abs(gain) < DEFAULT.stall * paid
            else DEFAULT.growth
        )

    def _note_progress(self, current: Iterate, is_short: Array, gain: float) -> None:
        """A step is idle if it stands still, or if high penalties leave the violation as it was."""
        point, stall, size = current.point, self._stall, objective_size(current.point)
        infeasibility = float((point.excess / self._first_spreads).sum())
        noise = DEFAULT.new_objective * size
        stall.note(point.objective, noise, infeasibility, current.stationarity)
        if not is_short.any():
            self._least_infeasibility = np.inf
            stall.note_idle(self._edge == SHARPEST_EDGE and abs(gain) < DEFAULT.standstill * size)
        elif infeasibility < (1 - DEFAULT.least_reduction) * self._least_infeasibility:
            self._least_infeasibility = infeasibility
            stall.note_idle(False)
        elif self._penalties.are_high(point)[is_short].all():
            stall.note_idle(True)

    def _rebalance(self, before: Point, after: Point) -> None:
        """A product's bound is tightest when it is split in the ratio in which its factors move."""
        products = [each for each in after.program.batches if isinstance(each.kernel, Product)]
        if products:
            moves = abs(after.terms - before.terms) / after.tangents.term_spreads
            self._moves = self._moves / 2 + moves / max(moves.max(), 1e-300)
        for batch in products:
            own = batch.args(self._moves) + DEFAULT.least_move
            self._balance[batch.terms] = np.sqrt(own / own[:, ::-1]).ravel()
