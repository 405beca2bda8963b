"""The local solves of the integer search, and what its strategies share."""

from collections import OrderedDict, deque
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dccp_ext.arrays import Array
from dccp_ext.convex import repair
from dccp_ext.convex.stepper import Stepper
from dccp_ext.local.outcome import End, Outcome
from dccp_ext.local.run import Halt, Run
from dccp_ext.local.solve import Algorithm
from dccp_ext.methods.default import ConvexFirst
from dccp_ext.methods.settings import DEFAULT
from dccp_ext.newton.method import COLD, WARM, NewtonSteps
from dccp_ext.program.point import Point
from dccp_ext.search.integer.granularity import granularity
from dccp_ext.search.integer.ranges import Propagator, Ranges
from dccp_ext.search.integer.settings import INTEGER
from dccp_ext.search.scheduler import Scheduler
from dccp_ext.termination.criticality import gap_size
from dccp_ext.termination.incumbent import Iterate
from dccp_ext.termination.reasons import Termination

VERDICTS = (Termination.CRITICAL, Termination.LOCALLY_INFEASIBLE, Termination.UNSUITED)
"""After any other end of warm Newton steps, cold ones may do better."""

Strategy = Iterator[None]
"""Yields after each small piece of work, or at once while it has nothing to do."""


@dataclass(frozen=True)
class Solved:
    """How a relaxation, or the problem that one assignment leaves, came out."""

    iterate: Iterate | None
    """None unless it is feasible."""
    bound: float = -np.inf
    """Finite, or plus infinity, only where that is proved."""
    has_failed: bool = False
    """Whether the steps gave up without a verdict on feasibility."""


@dataclass(frozen=True)
class NodeSteps:
    """Newton steps for a nonconvex program, and otherwise the convex steps, which give proofs."""

    paper: Algorithm | None
    """The convex steps to take, if not the default method's."""

    def __call__(self, run: Run, start: Iterate) -> End:
        if not start.point.is_inside:
            if (point := repair.inside_domain(Stepper(run), start.point)) is None:
                return End(start, Termination.OUTSIDE_DOMAIN)
            start = Iterate(point)
        if not run.program.is_convex:
            barrier = COLD if start.multipliers is None else WARM
            end = NewtonSteps(barrier, INTEGER.node_steps)(run, start)
            if end.termination not in VERDICTS and barrier == WARM:
                end = NewtonSteps(COLD, INTEGER.node_steps)(run, Iterate(start.point))
            if end.termination is not Termination.UNSUITED:
                return end
        return (self.paper or ConvexFirst(DEFAULT.nearby_penalty))(run, Iterate(start.point))


class Nodes:
    def __init__(self, scheduler: Scheduler, steps: Algorithm) -> None:
        self.scheduler, self._steps, self.program = scheduler, steps, scheduler.program
        self.relaxed, self.integers = self.program.relaxed(), self.program.integers
        self.propagate = Propagator(scheduler, self.program)
        self.box = np.array([self.program.box.lower, self.program.box.upper])
        self.purpose, self._constant = "", float(self.program.matrix[self.program.objective, 0])
        self._granularity = granularity(self.program)
        self.unseen: deque[Iterate] = deque(maxlen=INTEGER.remembered_points)
        """The ends of local solves that the master problem has yet to learn from."""
        self.node_work = INTEGER.node_work + INTEGER.node_entry_work * self.program.matrix.nnz
        self.open_budget(np.inf)
        self._tried: OrderedDict[int, float] = OrderedDict()
        self.bound = -np.inf
        """On the points that beat the cutoff."""
        self.is_fenced = False

    def fence(self) -> None:
        """Gives the integers ends where the relaxation is unbounded. Nothing is then proved."""
        self.is_fenced = True
        self.box[:, self.integers] = self.box[:, self.integers].clip(-INTEGER.far, INTEGER.far)

    def open_budget(self, budget: float) -> None:
        self.budget = budget
        self._first_work, self._rounded_up = self.scheduler.counters.work, 0.0

    @property
    def spent(self) -> float:
        """In nodes. A local solve counts as one at least."""
        return (self.scheduler.counters.work - self._first_work) / self.node_work + self._rounded_up

    @property
    def best(self) -> Iterate | None:
        incumbent = self.scheduler.incumbent
        best = incumbent.answer() or incumbent.best
        return best if best and incumbent.is_feasible(best.point) else None

    @property
    def cutoff(self) -> float:
        return self._short_of_best(INTEGER.gap)

    @property
    def is_settled(self) -> bool:
        return self.bound >= self._short_of_best(INTEGER.proved_gap)

    def _short_of_best(self, gap: float) -> float:
        """A constant in the objective does not widen the gap."""
        if (best := self.best) is None:
            return np.inf
        value = best.point.objective
        size = max(min(abs(value), abs(value - self._constant)), gap_size(best.point))
        return value - max(gap * size, (1 - INTEGER.margin) * self._granularity)

    def prove(self, bound: float) -> None:
        self.bound = max(self.bound, bound)
        if self.program.is_convex and not self.is_fenced:
            best, least = self.best, min(self.bound, self.cutoff)
            if best is not None and least == self.cutoff > best.point.objective - self._granularity:
                least = best.point.objective  # No value lies between.
            self.scheduler.bound = least

    def fixed(self, x: Array, which: Array | None = None) -> Array:
        """The box in which some integers, or all, are held at the nearest values."""
        box, which = self.box.copy(), self.integers if which is None else which
        box[:, which] = np.clip(np.round(x[which]), *box[:, which]) + 0.0
        return box

    def was_tried(self, x: Array) -> bool:
        return self._key(x) in self._tried

    def _key(self, x: Array) -> int:
        return hash((np.round(x[self.integers]) + 0.0).tobytes())

    def relax(self, start: Iterate, ranges: Ranges) -> Solved:
        """Solves the relaxation, with the integers in their ranges."""
        return self._solved(self._solve(start, ranges))

    def complete(self, start: Iterate, again: bool = False) -> Solved:
        """Rounds the integers, solves for the rest, and offers the result as the incumbent.

        Only a nonconvex program can gain from trying an assignment ``again``, from elsewhere.
        """
        key = self._key(x := start.point.x)
        if key in self._tried and (self._tried[key] > -np.inf or not again):
            return Solved(None, self._tried[key])
        solved = self._complete(start, self.propagate(self.fixed(x)))
        self._tried[key] = solved.bound
        if len(self._tried) > INTEGER.most_remembered:
            self._tried.popitem(last=False)
        return solved

    def _complete(self, start: Iterate, ranges: Ranges | None) -> Solved:
        if ranges is None:
            return Solved(None, np.inf)
        if (least := ranges.terms[0, self.program.objective]) >= self.cutoff:
            return Solved(None, least)
        lower, upper = self.bounds(ranges)
        if (lower == upper).all():
            point = Point(self.program, lower)
            only = Iterate(point, np.zeros(point.terms.size), 0.0)
            self.unseen.append(Iterate(point))
            if not self.scheduler.incumbent.is_feasible(point):
                return Solved(None, np.inf if self.integers.size == lower.size else -np.inf)
            self._offer(only)
            return Solved(only, point.objective)
        outcome = self._solve(start, ranges, offers=True)
        if outcome.termination.is_unbounded:
            self._offer(outcome.iterate)
            raise Halt(outcome.termination, outcome.detail)
        self.unseen.append(outcome.iterate)
        return self._solved(outcome)

    def _offer(self, iterate: Iterate) -> None:
        point = Point(self.program, iterate.point.x)
        self.scheduler.offer(
            Iterate(point, iterate.multipliers, iterate.stationarity), self.purpose
        )

    def bounds(self, ranges: Ranges) -> tuple[Array, Array]:
        """Other variables keep their own bounds, unless pinned: a barrier needs an interior."""
        lower, upper = ranges.variables
        is_pinned = upper - lower < INTEGER.pinned * (
            np.minimum(self.program.units, 1) + abs(lower)
        )
        # The end that no rounding has moved is likely the rounder number.
        bounds = np.where(is_pinned, np.where(upper == self.box[1], upper, lower), self.box)
        bounds[:, self.integers] = ranges.variables[:, self.integers]
        return bounds[0] + 0.0, bounds[1] + 0.0

    def _solve(self, start: Iterate, ranges: Ranges, offers: bool = False) -> Outcome:
        scheduler = self.scheduler
        start = Iterate(Point(self.relaxed, start.point.x), start.multipliers)
        outcome = scheduler.visit(start, self._steps, self.bounds(ranges), INTEGER.node_steps)
        self._rounded_up += max(1 - outcome.counters.work / self.node_work, 0)
        if offers and (best := outcome.incumbent.answer() or outcome.incumbent.best):
            self._offer(best)
        scheduler.count_node(self.purpose)
        return outcome

    def _solved(self, outcome: Outcome) -> Solved:
        if outcome.termination is Termination.INFEASIBLE:
            return Solved(None, np.inf)
        if (critical := outcome.incumbent.answer()) is not None:
            return Solved(critical, critical.point.objective if self.program.is_convex else -np.inf)
        if outcome.incumbent.has_feasible_point():
            return Solved(outcome.incumbent.best)
        return Solved(None, has_failed=outcome.termination is not Termination.LOCALLY_INFEASIBLE)

    def fractions(self, x: Array) -> Array:
        """Each integer's distance from a whole value."""
        return np.asarray(abs(x[self.integers] - np.round(x[self.integers])))

    def at(self, x: Array) -> Iterate:
        return Iterate(Point(self.relaxed, self.relaxed.clipped(x)))
