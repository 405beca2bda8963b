"""Lowers the violation when no step is acceptable, by Newton steps on a relaxed form."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from dccp_ext.arrays import Array, joined, with_columns
from dccp_ext.conic.cones import Cone
from dccp_ext.newton.cones import BARRIERS, soft_plus
from dccp_ext.newton.form import SmoothForm
from dccp_ext.newton.interior import Interior
from dccp_ext.newton.problem import BarrierProblem
from dccp_ext.newton.space import Goal, Scales, Space, State
from dccp_ext.program.program import Batch, Level

FIRST_BARRIER = 1e-2
"""Times the worst violation."""
LEAST_BARRIER, CONVERGED = 1e-11, 1e-8
ENOUGH = 0.5
"""The share of the violation at which the objective takes over again."""
MOST_STEPS = 40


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
        shape = form.conditions.size, count
        self._relief = sp.csc_array((joined(weights), (joined(rows), joined(owners))), shape)
        self._relaxed = self._relief.indices[self._relief.indptr[:-1]]
        self._space = Space(_with_unknowns(form, self._relief))

    def run(
        self, outer: Interior, box: tuple[Array, Array], record: Callable[[State, float], None]
    ) -> bool:
        """Returns whether ``outer`` has moved to a point that its filter accepts.

        1. Minimise the sum of the excesses, each in its row's spread, and a pull to the start.
        2. Stop once the violation has halved and the outer filter admits the point.
        """
        problem, start = outer.problem, outer.problem.state
        violation, cost = outer.standing(start)
        outer.filter.add(violation, cost)
        inner = self._begin(problem, box)
        relaxed, pull, first_mu = inner.problem, inner.problem.goal.pull, inner.problem.mu
        assert pull is not None
        for _ in range(MOST_STEPS):
            errors = relaxed.errors()
            if relaxed.mu <= LEAST_BARRIER and max(errors) < CONVERGED:
                break
            inner.set_barrier(errors, LEAST_BARRIER)
            relaxed.goal = replace(relaxed.goal, pull=pull * relaxed.mu / first_mu)
            if not inner.step():
                break
            unknowns = relaxed.state.unknowns[: problem.form.size]
            slacks, terms = (
                relaxed.state.slacks[: start.slacks.size],
                problem.form.terms_at(unknowns),
            )
            assert terms is not None
            duals = problem.mu * problem.space.inverse(slacks)
            state = State(unknowns, terms, slacks, duals, 0 * start.multipliers)
            record(state, relaxed.work)
            relaxed.work, reached = 0.0, outer.standing(state)
            if reached[0] < ENOUGH * violation and outer.filter.admits(*reached):
                problem.move_to(state)
                outer.regulariser.forget()
                outer.estimate_multipliers()
                return True
        return False

    def _begin(self, outer: BarrierProblem, box: tuple[Array, Array]) -> Interior:
        space, state, scales = self._space, outer.state, outer.scales
        sizes = scales.outputs[self._relaxed]
        mu = FIRST_BARRIER * float(outer.violations(outer.residuals).max())
        # What each row lacks; for a cone, enough to cover its whole residual.
        lack = np.append(0, -outer.residuals)
        for each in outer.form.barriers:
            if each.size > 1:
                own = each.of(lack[outer.form.coned])
                own[:] = np.linalg.norm(own, axis=1, keepdims=True)
        lack = lack[self._relaxed] * self._relief.data[self._relief.indptr[:-1]]
        excesses = soft_plus(lack, mu * sizes) + mu * sizes
        unknowns, slacks = np.append(state.unknowns, excesses), np.append(state.slacks, excesses)
        terms = space.form.terms_at(unknowns)
        assert terms is not None
        relieved = self._relief.sum(axis=1)[outer.form.coned] > 0
        for each in outer.form.barriers:
            own = each.of(terms[space.form.outputs][outer.form.coned])
            np.copyto(each.of(slacks), own, where=each.of(relieved)[:, :1])
        goal = Goal(
            np.append(np.zeros(scales.outputs.size), 1 / sizes),
            np.append(mu / scales.unknowns**2, np.zeros(sizes.size)),
            unknowns,
        )
        wider = Scales(
            np.append(scales.unknowns, sizes), scales.arguments, np.append(scales.outputs, sizes), 1
        )
        open_ends = np.full(sizes.size, np.inf)
        limits = np.append(box[0], -open_ends), np.append(box[1], open_ends)
        first = State(unknowns, terms, slacks, mu * space.inverse(slacks), 0 * state.multipliers)
        return Interior(BarrierProblem(space, goal, wider, mu, limits), first)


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
        conditions=np.append(form.conditions, np.full(count, -1)),
    )
