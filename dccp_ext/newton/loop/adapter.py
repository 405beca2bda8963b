"""Between a program's points and multipliers, and the states of its smooth form."""

from functools import partial

import numpy as np

from dccp_ext.arrays import Array
from dccp_ext.newton.form.cones import Semidefinite, soft_plus
from dccp_ext.newton.form.linear_part import linear_variables
from dccp_ext.newton.form.smooth_form import rowless_bounds
from dccp_ext.newton.loop.workspace import Scales, Space, State
from dccp_ext.program.point import Point
from dccp_ext.program.program import Program
from dccp_ext.termination.criticality import Certificate, certify, objective_scale

LINEAR_SHARE = 1e-4
"""Of a shift. A matrix inequality is convex in these variables, so they need next to none."""
PUSH = 1e-2
"""In spreads: how far inside its cone a slack starts, if nothing is known of its multiplier."""
ABOVE_KINK = 0.1
"""The same for a kink above its epigraph."""


class Bridge:
    def __init__(self, program: Program, space: Space) -> None:
        form = space.form
        self._program, self._space, self._form = program, space, form
        self._free = form.unknowns[form.unknowns <= program.variable_count] - 1
        open_ends = np.full(form.size - self._free.size, np.inf)
        self.box = (
            np.append(program.box.lower[self._free], -open_ends),
            np.append(program.box.upper[self._free], open_ends),
        )
        self._extras = form.sources.shape[1] - sum(program.matrix.shape)
        self._shares = np.ones(form.size)
        self.is_outer = np.zeros(form.size, dtype=bool)
        if program.has_matrix_products:
            is_linear = linear_variables(program)[self._free]
            self._shares[: is_linear.size][is_linear] = LINEAR_SHARE
            self.is_outer[: is_linear.size] = ~is_linear
        self._to_sources = form.sources.T
        # For the lower and the upper bounds: the unknowns that have one, and the slacks' places.
        place = np.full(program.constraints.count + 1, -1)
        place[form.constraints[form.coned]] = np.arange(form.coned.stop - form.coned.start)
        place[-1] = -1
        self._bounds, first = [], 0
        sides = program.box.lower_row[self._free], program.box.upper_row[self._free]
        for rows, (_, _, rowless) in zip(sides, rowless_bounds(program), strict=True):
            own = np.flatnonzero(place[rows] >= 0)
            weights = abs(program.facts.sole_weight[program.rows][rows[own]])
            places = np.append(place[rows[own]], first + np.arange(rowless.size))
            own, first = np.append(own, np.searchsorted(self._free, rowless)), first + rowless.size
            self._bounds.append((own, places, np.append(weights, np.ones(rowless.size))))

    def point(self, unknowns: Array) -> Point:
        x = self._program.box.lower.copy()
        x[self._free] = unknowns[: self._free.size]
        return Point(self._program, x)

    def scales(self, point: Point) -> Scales:
        form, point = self._form, point.as_started()
        columns = np.append(point.tangents.column_sizes, np.ones(self._extras))
        for own, _, extras in form.kinks:
            columns[extras] = columns[own, None]
        outputs = abs(form.sources) @ np.append(point.tangents.term_spreads, columns)
        outputs[outputs == 0] = 1
        for each in form.barriers:
            if each.size > 1:
                own = each.of(outputs[form.coned])
                own[:] = own.max(axis=1, keepdims=True)
        arguments = point.tangents.term_spreads[form.arguments]
        return Scales(
            columns[form.unknowns], arguments, outputs, objective_scale(point), self._shares
        )

    def state(self, point: Point, known: Array | None, scales: Scales, mu: float) -> State | None:
        """A state near the point, whose slacks and duals multiply to ``mu``.

        ``known`` are the point's multipliers, if it has any. None if that leaves the domain.
        """
        form, program = self._form, self._program
        on_terms = np.zeros(form.sources.shape[1])
        if known is not None:
            on_terms[program.objective + 1 : known.size] = known[program.objective + 1 :]
            for pair in program.opposites:
                on_terms[pair.terms] -= on_terms[pair.negated]
        weights = form.sources @ on_terms
        duals, near = -weights[form.coned], (mu / scales.objective) ** 0.5
        floors = scales.outputs[form.coned] * min(PUSH, near if known is not None else near**2)

        unknowns = np.append(point.columns, np.zeros(self._extras))[form.unknowns]
        is_exact, (lower, upper) = form.constraints[form.coned] < 0, self.box
        for (own, places, factors), limit, sign in zip(
            self._bounds, self.box, (1, -1), strict=True
        ):
            gaps = 1 / (1 / floors[places] + duals[places] / mu) / factors
            gaps = np.minimum(gaps, PUSH * (upper - lower)[own])
            unknowns[own] = limit[own] + sign * np.maximum(sign * (unknowns - limit)[own], gaps)
            is_exact[places] = True
        if form.size > self._free.size:
            on_terms[program.objective] = 1
            pressures = program.transposed @ point.pulled_back(on_terms[: point.terms.size])
            columns = np.append(self.point(unknowns).columns, np.zeros(self._extras))
            for own, _, _ in form.kinks:
                room = point.tangents.column_sizes[own] * (ABOVE_KINK if known is None else near)
                columns[own] += 1 / (1 / room + abs(pressures[own]) / (1.5 * mu))
            unknowns[self._free.size :] = columns[form.unknowns[self._free.size :]]
        if (terms := form.terms_at(unknowns)) is None:
            return None

        outputs, slacks = terms[form.outputs][form.coned], np.empty(floors.size)
        for each in form.barriers:
            own, floor = each.of(outputs), each.of(floors)[:, :1]
            if known is None:
                inside = each.mapped(own, partial(_mirrored, floor=floor))
            else:
                tilted = own - floor**2 / mu * each.of(duals)
                inside = each.mapped(tilted, partial(soft_plus, floor=floor))
            keeps = each.of(is_exact)[:, 0] & (each.least(own) > 0)
            each.of(slacks)[:] = np.where(keeps[:, None], own, inside)
        duals = mu * self._space.inverse(slacks)
        return State(unknowns, terms, slacks, duals, weights[form.equalities])

    def multipliers(self, state: State) -> Array:
        """The Lagrangian's weights on the program's terms, and then on its columns."""
        weights = self._to_sources @ np.concatenate([[1], state.multipliers, -state.duals])
        for pair in self._program.opposites:
            # Each cone takes the part of the equation's multiplier that has its own sign.
            whole, cone = weights[pair.terms], Semidefinite(slice(0), pair.terms.size)
            weights[pair.terms] = own = cone.mapped(whole[None], partial(np.minimum, 0))[0]
            weights[pair.negated] = own - whole
        return weights

    def certificate(self, point: Point, state: State, scales: Scales) -> Certificate:
        """The duals of an epigraph, over that of its level, are a subgradient of the kink."""
        on_terms, on_columns = np.split(self.multipliers(state), [point.terms.size])
        slopes, gaps = point.tangents.term_slopes.copy(), np.zeros(point.columns.size)
        for columns, args, _ in self._form.kinks:
            slopes[args] = on_terms[args] / -on_columns[columns, None]
            gaps[columns] = point.columns[columns] - (slopes[args] * point.terms[args]).sum(axis=1)
        weights = point.pulled_back(on_terms, slopes)
        gap = abs(self._program.transposed @ weights) @ abs(gaps)
        # That holds only where the duals balance on the epigraph's own unknowns.
        is_extra = self._form.unknowns >= gaps.size
        gap += abs(on_columns[self._form.unknowns[is_extra]]) @ scales.unknowns[is_extra]
        return certify(point, weights, float(gap))


def _mirrored(values: Array, floor: Array) -> Array:
    """A slack as large as the violation leaves the first steps room to remove it."""
    return np.maximum(abs(values), floor)
