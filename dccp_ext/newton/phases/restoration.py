"""Lowers the violation when no step is acceptable, by Newton steps on a relaxed form."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from dccp_ext.arrays import Array, joined, with_columns
from dccp_ext.conic.cones import Cone
from dccp_ext.newton.form.cones import BARRIERS, soft_plus
from dccp_ext.newton.form.smooth_form import SmoothForm
from dccp_ext.newton.loop.main import Interior
from dccp_ext.newton.loop.problem import BarrierProblem
from dccp_ext.newton.loop.regularisation import Regulariser
from dccp_ext.newton.loop.workspace import Goal, Scales, Space, State
from dccp_ext.program.program import Batch, Level

FIRST_BARRIER = 1e-2
"""Times the worst violation."""
LEAST_BARRIER, CONVERGED = 1e-11, 1e-8
"""At these, the violation is at a local minimum."""
ENOUGH = 0.5
"""The share of the violation at which the objective takes over again."""
MOST_STEPS = 40
"""A restoration that takes longer is better left to convex steps."""
HIGH_BARRIER, WEAK_PULL, MOST_ENTERING_STEPS = 20.0, 1e-3, 150
"""For `Restoration.enter`; the first is a duality gap, in spreads."""


class Restoration:
    """Each soft row or cone gets an *excess*, a nonnegative unknown; an equality gets two."""

    def __init__(self, form: SmoothForm, is_soft: Array) -> None:
        """``is_soft`` marks outputs."""
        equalities = np.flatnonzero(is_soft[: form.equalities.stop])
        rows, owners = [equalities, equalities], [np.arange(2 * equalities.size)]
        weights = [np.ones(equalities.size), -np.ones(equalities.size)]
        count = 2 * equalities.size
        for barrier in form.barriers:
            own = form.coned.start + barrier.of(np.arange(barrier.rows.stop))
            own = own[is_soft[own[:, 0]]][:, barrier.identity > 0]
            rows.append(own.ravel())
            weights.append(np.ones(own.size))
            owners.append(np.repeat(count + np.arange(len(own)), own.shape[1]))
            count += len(own)
        shape = form.constraints.size, count
        self._relief = sp.csc_array((joined(weights), (joined(rows), joined(owners))), shape)
        self._relaxed = self._relief.indices[self._relief.indptr[:-1]]
        self._space = Space(_with_unknowns(form, self._relief))

    def reduce(self, outer: Interior, record: Callable[[State, float], None]) -> bool:
        """Move ``outer`` to a point with half the violation that its filter admits, if any."""
        problem = outer.problem
        violation, cost = outer.standing(problem.state)
        outer.filter.add(violation, cost)
        mu = FIRST_BARRIER * float(problem.violations(problem.residuals).max())
        for state in self._states(problem, self._begin(problem, mu, 1.0), MOST_STEPS, record):
            reached = outer.standing(state)
            if reached[0] < ENOUGH * violation and outer.filter.admits(*reached):
                problem.move_to(state)
                outer.regulariser = Regulariser(state.multipliers.size > 0)
                outer.estimate_multipliers()
                return True
        return False

    def enter(self, outer: BarrierProblem, record: Callable[[State, float], None]) -> State | None:
        """A state strictly inside every cone, found along the central path from a high barrier.

        At a low one, the excess is least where a factor of a matrix product vanishes, and there
        the other factor has no effect. The barrier keeps that factor away from zero.
        """
        inner = self._begin(outer, HIGH_BARRIER / self._space.degree, WEAK_PULL, is_careful=True)
        states = self._states(outer, inner, MOST_ENTERING_STEPS, record)
        return next((each for each in states if outer.space.is_inside(each.terms)), None)

    def _states(
        self,
        outer: BarrierProblem,
        inner: Interior,
        most_steps: int,
        record: Callable[[State, float], None],
    ) -> Iterator[State]:
        """Minimise the excesses, each in its row's spread, and a fading pull to the start."""
        relaxed, pull, first_mu = inner.problem, inner.problem.goal.pull, inner.problem.mu
        assert pull is not None
        for _ in range(most_steps):
            errors = relaxed.errors()
            if relaxed.mu <= LEAST_BARRIER and max(errors) < CONVERGED:
                return
            inner.set_barrier(errors, LEAST_BARRIER)
            relaxed.goal = replace(relaxed.goal, pull=pull * relaxed.mu / first_mu)
            if not inner.step():
                return
            unknowns = relaxed.state.unknowns[: outer.form.size]
            slacks = relaxed.state.slacks[: outer.state.slacks.size]
            terms, duals = outer.form.terms_at(unknowns), outer.mu * outer.space.inverse(slacks)
            assert terms is not None
            state = State(unknowns, terms, slacks, duals, 0 * outer.state.multipliers)
            record(state, relaxed.work)
            relaxed.work = 0.0
            yield state

    def _begin(
        self, outer: BarrierProblem, mu: float, pull: float, is_careful: bool = False
    ) -> Interior:
        space, state, scales, box = self._space, outer.state, outer.scales, outer.box
        sizes = scales.outputs[self._relaxed]
        # What each row lacks; for a cone, enough to cover its whole residual.
        lack = np.append(0, -outer.residuals)
        for each in outer.form.barriers:
            if each.size > 1:
                own = each.of(lack[outer.form.coned])
                own[:] = 2 * np.linalg.norm(own, axis=1, keepdims=True)
        lack = lack[self._relaxed] * self._relief.data[self._relief.indptr[:-1]]
        excesses = soft_plus(lack, mu * sizes) + mu * sizes
        unknowns, slacks = np.append(state.unknowns, excesses), np.append(state.slacks, excesses)
        if (terms := space.form.terms_at(unknowns)) is None:
            raise FloatingPointError
        relieved = self._relief.sum(axis=1)[outer.form.coned] > 0
        for each in outer.form.barriers:
            own = each.of(terms[space.form.outputs][outer.form.coned])
            np.copyto(each.of(slacks), own, where=each.of(relieved)[:, :1])
        goal = Goal(
            np.append(np.zeros(scales.outputs.size), 1 / sizes),
            np.append(pull * mu / scales.unknowns**2, np.zeros(sizes.size)),
            unknowns,
        )
        wider = Scales(
            np.append(scales.unknowns, sizes),
            scales.arguments,
            np.append(scales.outputs, sizes),
            1,
            np.append(scales.shares, np.full(sizes.size, scales.shares.min())),
        )
        open_ends = np.full(sizes.size, np.inf)
        limits = np.append(box[0], -open_ends), np.append(box[1], open_ends)
        first = State(unknowns, terms, slacks, mu * space.inverse(slacks), 0 * state.multipliers)
        return Interior(BarrierProblem(space, goal, wider, mu, limits, first), is_careful)


def _with_unknowns(form: SmoothForm, relief: sp.csc_array) -> SmoothForm:
    """The form with nonnegative unknowns after its own, whose ``relief`` adds to the outputs."""
    height, count = relief.shape
    first = 1 + form.size

    def moved(batch: Batch) -> Batch:
        columns = slice(batch.columns.start + count, batch.columns.stop + count)
        return replace(batch, columns=columns)

    levels = []
    for level in form.levels:
        indices, width = level.matrix.indices, level.matrix.shape[1] + count
        matrix = with_columns(level.matrix, indices + count * (indices >= first), width)
        levels.append(Level(level.terms, matrix, [*map(moved, level.batches)]))
    last = levels.pop()
    added = sp.vstack([relief, sp.eye_array(count)], format="csr")
    matrix = with_columns(added, added.indices + first, last.matrix.shape[1])
    last.matrix.resize(matrix.shape)
    levels.append(Level(slice(last.terms.start, last.terms.stop + count), last.matrix + matrix, []))
    signs = slice(height - form.coned.start, height - form.coned.start + count)
    return replace(
        form,
        levels=levels,
        barriers=[*form.barriers, BARRIERS[Cone.NONNEG](signs, 1)],
        unknowns=np.append(form.unknowns, np.full(count, -1)),
        constraints=np.append(form.constraints, np.full(count, -1)),
    )
