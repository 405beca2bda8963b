"""The first state of the Newton steps, strictly inside every bound and cone."""

import numpy as np

from dccp_ext.arrays import Array
from dccp_ext.matvec import transposed_product
from dccp_ext.newton.form.cones import soft_plus
from dccp_ext.newton.kkt.plan import CALL
from dccp_ext.newton.loop.adapter import Adapter
from dccp_ext.newton.loop.problem import BarrierProblem
from dccp_ext.newton.settings import KKT, NEWTON
from dccp_ext.termination.incumbent import Iterate


def initialise(adapter: Adapter, start: Iterate, barrier: float) -> BarrierProblem | None:
    """At a state near the start whose slacks and duals multiply to the barrier parameter.

    None if moving inside the bounds leaves the domain.
    """
    form, point, known = adapter.form, start.point, start.multipliers
    scales, constants = adapter.scales(point), form.constants(adapter.program)
    mu, first = barrier * scales.objective, form.coned.start
    problem = BarrierProblem(adapter.workspace, constants, adapter.bounds, scales, mu)
    problem.work = KKT.entry_calls * CALL
    weights = np.zeros(scales.outputs.size) if known is None else adapter.weights(point, known)
    floors = scales.outputs[first:] * min(NEWTON.push, barrier if known is None else barrier**0.5)
    duals = -weights[first:]

    unknowns = np.concatenate([point.columns, np.zeros(adapter.extra_count)])[form.unknowns]
    of_bounds = slice(form.inequalities.stop, None)
    _push_inside(unknowns, problem, 1 / (1 / floors[of_bounds] + duals[of_bounds] / mu))
    if form.size > form.free.size:
        _lift(unknowns, adapter, start, NEWTON.above_kink if known is None else barrier**0.5, mu)
    if (terms := problem.terms_at(unknowns)) is None:
        return None
    _idle_constant_rows(problem, terms)
    adapter.idle_outputs = problem.idle_outputs

    cones, outputs = problem.cones, terms[problem.coned]
    if known is None:
        slacks = cones.mapped(outputs, _mirrored, floors)
    else:
        slacks = cones.mapped(outputs - floors * floors / mu * duals, soft_plus, floors)
    is_exact, is_inside = np.ones(slacks.size, dtype=bool), cones.least(outputs) > 0
    if not (must_start_inside(start) and is_inside.all()):
        is_exact[: of_bounds.start] = form.constraints[first:] < 0
    np.putmask(slacks, is_exact & is_inside, outputs)
    problem.start(unknowns, terms, slacks, weights[form.equalities])
    return problem


def must_start_inside(start: Iterate) -> bool:
    """From outside a nonconvex matrix inequality, cold steps seldom get in."""
    return start.multipliers is None and start.point.program.has_matrix_products


def _push_inside(unknowns: Array, problem: BarrierProblem, gaps: Array) -> None:
    lower, upper, own, signs, limits = problem.bounds
    gaps = np.minimum(gaps, NEWTON.push * (upper - lower)[own])
    is_near = signs * (unknowns[own] - limits) < gaps
    unknowns[own[is_near]] = (limits + signs * gaps)[is_near]


def _lift(unknowns: Array, adapter: Adapter, start: Iterate, room: float, mu: float) -> None:
    """Sets the unknowns that stand for nodes. The harder a kink is pressed, the lower it starts."""
    form, program, point = adapter.form, adapter.program, start.point
    on_terms = np.zeros(point.terms.size) if start.multipliers is None else start.multipliers.copy()
    on_terms[: program.objective], on_terms[program.objective] = 0, 1
    pressures = transposed_product(program.matrix, point.pulled_back(on_terms))
    columns = np.append(adapter.point(unknowns).columns, np.zeros(adapter.extra_count))
    for own, _, _ in form.kinks:
        most = room * point.tangents.column_sizes[own]
        columns[own] += 1 / (1 / most + abs(pressures[own]) / (1.5 * mu))
    unknowns[form.free.size :] = columns[form.unknowns[form.free.size :]]


def _idle_constant_rows(problem: BarrierProblem, terms: Array) -> None:
    """A row whose variables are all fixed may have no interior, so its constant is changed to one
    that leaves it idle. Whether it holds is for the termination test to say."""
    form, bounds = problem.form, problem.bounds
    is_constant = problem.workspace.constant_outputs(bounds.lower < bounds.upper)
    if (rows := 1 + is_constant[1:].nonzero()[0]).size:
        is_inequality = rows >= form.coned.start + form.inequalities.start
        rows = rows[is_inequality | (rows < form.coned.start)]
        idle, own = (
            problem.scales.outputs[rows] * (rows >= form.coned.start),
            form.outputs.start + rows,
        )
        problem.constants[own] += idle - terms[own]
        terms[own] = idle
        problem.idle_outputs = rows


def _mirrored(values: Array, floor: Array) -> Array:
    """A slack as large as the violation leaves the first steps room to remove it."""
    return np.maximum(abs(values), floor)
