"""Restates the kinks that a solution rests on as constraints, and finds their multipliers."""

from copy import copy
from dataclasses import fields, replace

import numpy as np
import scipy.sparse as sp

from dccp_ext.arrays import NO_INDICES, Array, joined, row_max
from dccp_ext.compiler.graph import chosen
from dccp_ext.conic import solvers
from dccp_ext.conic.cones import Cone
from dccp_ext.conic.data import ConeList, ConicProgram, Template
from dccp_ext.kernels.base import ConvexKernel, Domain, Kernel
from dccp_ext.kernels.implicit import TOLERANCES, Implicit
from dccp_ext.kernels.scalar import Abs, Huber, Square
from dccp_ext.kernels.tables import ShortTable, Table
from dccp_ext.kernels.vector import Max, Norm2, SumLargest
from dccp_ext.program.program import Batch
from dccp_ext.sensitivity.errors import NoDerivative
from dccp_ext.sensitivity.kkt import Linearisation
from dccp_ext.sensitivity.network import Network, Scales, scaled
from dccp_ext.sensitivity.settings import SENSITIVITY
from dccp_ext.tape.budget import Budget
from dccp_ext.tape.tape import Tape
from dccp_ext.tape.values import Data, Signal, data

CAUTIOUS = {"max_step_fraction": 0.8}
"""With its usual long steps, Clarabel can cycle on a small quadratic program."""


def without_squared_norms(tape: Tape) -> Tape:
    """With a sum of squares for the square of a norm, which has no kink."""
    norms = [nodes for nodes in tape.nodes if isinstance(nodes.kernel, Norm2 | Abs)]
    squared = [n.args[:, 0] for n in tape.nodes if isinstance(n.kernel, Square) and n.depth > 1]
    if not (norms and squared):
        return tape
    outputs = joined(
        [n.outputs for n in tape.nodes if isinstance(n.kernel, Square) and n.depth > 1]
    )
    tape, args, is_gone = _copied(tape), joined(squared), np.zeros(tape.wire_count, dtype=bool)
    recorded, tape.nodes = tape.nodes, []
    for nodes in norms:
        if (own := np.isin(args, nodes.outputs)).any():
            entries = nodes.args[np.searchsorted(nodes.outputs, args[own])]
            tape.attach(
                outputs[own], tape.each(Square(), Signal(tape, entries, nodes.depth - 1)).sum()
            )
            is_gone[outputs[own]] = True
    tape.nodes += [chosen(nodes, ~is_gone[nodes.outputs]) for nodes in recorded]
    return tape


def linearised(
    network: Network, x: Array, sizes: Array, objective_scale: float, multipliers: Array
) -> Linearisation:
    """``sizes`` are the variables' scales, and ``multipliers`` those of the constrained terms."""
    columns, terms = network.evaluated(x)
    scales = network.scales(terms, sizes, objective_scale)
    weights = np.concatenate([np.zeros(network.objective), [1], multipliers])
    is_kink, is_edge = np.zeros((2, columns.size), dtype=bool)
    for batch in network.batches:
        is_kink[batch.columns] = _is_near_kink(batch, terms, scales, SENSITIVITY.near_kink)
        is_edge[batch.columns] = _edges(batch, terms, scales).any(axis=1)
    if is_kink.any():
        slopes = np.nan_to_num(network.slopes(terms, scales.terms), posinf=0, neginf=0)
        loads = network.pulled_back(weights, slopes)[0] * scales.columns / objective_scale
        is_kink &= loads > -SENSITIVITY.idle_weight
    while is_kink.any() or is_edge.any():
        at, loads = _with_constraints(network, scales, columns, terms, is_kink, is_edge)
        if not (is_idle := is_kink & (loads <= SENSITIVITY.idle_weight)).any():
            return at
        is_kink &= ~is_idle
    return Linearisation(
        network, scales, x, weights * scales.terms / objective_scale, SENSITIVITY.weak
    )


def on_kinks(at: Linearisation, tilts: Array) -> Array:
    """The arguments of the nodes that are taken on one piece, where another piece begins."""
    found, is_active = [], np.arange(at.terms.size) == at.network.objective
    is_active[at.faces.normals.indices] = True
    matters = at.network.under(is_active, tilts != 0)
    for batch in at.network.batches:
        args, spreads = batch.args(at.terms), batch.args(at.scales.terms)
        if isinstance(batch.kernel, Huber):
            is_on = (abs(abs(args) - 1) <= SENSITIVITY.at_kink * spreads)[:, 0]
        else:
            is_on = _is_near_kink(batch, at.terms, at.scales, SENSITIVITY.at_kink)
        is_on &= matters[batch.columns]
        found.append(batch.argument_terms(np.flatnonzero(is_on)).ravel())
    return joined(found)


def _is_near_kink(batch: Batch, terms: Array, scales: Scales, distance: float) -> Array:
    kernel, args, spreads = batch.kernel, batch.args(terms), batch.args(scales.terms)
    if not kernel.kinked or isinstance(kernel, Implicit):
        return np.full(len(args), kernel.kinked and distance > SENSITIVITY.at_kink)
    step = distance * spreads * np.random.default_rng(0).uniform(1, 2, args.shape)
    step[:, 1::2] *= -1
    ahead, behind = (kernel.slope(args + side * step) * spreads for side in (1, -1))
    share = 0 if isinstance(kernel, Abs | Max | SumLargest | Table) else SENSITIVITY.slope_jump
    return np.asarray(row_max(abs(ahead - behind)) > share * row_max(abs(ahead)))


def _edges(batch: Batch, terms: Array, scales: Scales) -> Array:
    """Which arguments are at a zero that takes their node to zero, with an infinite slope."""
    args = batch.args(terms)
    is_zero = (batch.domain == Domain.STEEP) & (
        args <= SENSITIVITY.at_kink * batch.args(scales.terms)
    )
    if not is_zero.any():
        return np.asarray(is_zero)
    return np.asarray(is_zero & (batch.kernel.value(np.where(is_zero, 0, args)) == 0)[:, None])


def _with_constraints(
    network: Network, scales: Scales, columns: Array, terms: Array, is_kink: Array, is_edge: Array
) -> tuple[Linearisation, Array]:
    """Those nodes become variables: above their epigraphs, or at zero with their arguments.

    Also returns the load on each column from the epigraphs.
    """
    tape, is_lifted = _copied(network.tape), is_kink | is_edge
    lifted = network.column_wires[is_lifted]
    tape.nodes = [chosen(nodes, ~np.isin(nodes.outputs, lifted)) for nodes in tape.nodes]
    tape.variables.append(lifted)
    tape.variable_count += lifted.size
    values = [columns[network.variables], columns[is_lifted]]
    sizes = [scales.columns[network.variables], scales.columns[is_lifted]]
    zeros = [b.args(network.term_wires)[_edges(b, terms, scales)] for b in network.batches]
    tape.require(Cone.ZERO, Signal(tape, joined([*zeros, network.column_wires[is_edge]])))
    known = sum(each.wires.size for each in tape.requirements)
    for batch in network.batches:
        if (own := is_kink[batch.columns]).any():
            template = _epigraph(batch.kernel, batch.arity)
            inputs = batch.args(network.term_wires)[own], network.column_wires[batch.columns][own]
            _require_each_in(tape, template, np.column_stack(inputs))
            sizes.append(np.repeat(scales.columns[batch.columns][own], template.extras))
            values.append(np.zeros(sizes[-1].size))
    larger, x = Network(tape, int(network.term_wires[network.objective])), joined(values)
    own_scales = larger.scales(larger.evaluated(x)[1], joined(sizes), scales.objective)
    at = _with_multipliers(larger, own_scales, x, network.tape.variable_count)
    of_epigraphs = np.where(np.arange(at.terms.size) > larger.objective + known, at.weights, 0)
    loads = np.zeros(columns.size)
    loads[is_lifted] = (abs(of_epigraphs) @ abs(at.matrix))[network.variables.stop :][: lifted.size]
    return at, loads


def _copied(tape: Tape) -> Tape:
    lists = {
        f.name: copy(own) for f in fields(tape) if isinstance(own := getattr(tape, f.name), list)
    }
    return replace(tape, budget=Budget(), owner=-1, **lists)  # type: ignore[arg-type]


def _epigraph(kernel: Kernel, arity: int) -> Template:
    if isinstance(kernel, Implicit):
        return kernel.template
    convex = ShortTable(kernel.knots, kernel.slopes) if isinstance(kernel, Table) else kernel
    assert isinstance(convex, ConvexKernel)
    return convex.epigraph_set(arity)


def _require_each_in(tape: Tape, template: Template, inputs: Array) -> None:
    """As `Tape.require_in`, for each row of wires."""
    count, cones = len(inputs), template.cones
    unknowns = np.hstack([inputs, tape.variable((count, template.extras)).wires])
    rows = tape.transform(Data(template.matrix), Signal(tape, unknowns.T))
    rows = (rows + data(template.offset[:, None])).transposed()
    for cone in sorted(cones.kinds()):
        own, sizes = rows[:, cones.rows(cone)], cones.sizes[cone]
        for size in np.unique(sizes):
            alike = own[:, np.repeat(sizes == size, sizes)].reshape(-1, size)
            requirement = tape.require(cone, -alike if cone is Cone.NONNEG else alike)
            requirement.exponents = np.tile(cones.exponents, count) if cone is Cone.POW else None


def _with_multipliers(network: Network, scales: Scales, x: Array, anchored: int) -> Linearisation:
    """From the linearised problem, with so many leading variables held near x.

    Where they are not unique, an interior method finds ones that are as far from zero as can be.
    """
    terms = network.evaluated(x)[1]
    matrix, slacks = scaled(network.matrix, 1 / scales.terms, scales.columns), terms / scales.terms
    slopes, own = network.links(network.slopes(terms, scales.terms), scales)
    free, signs = np.flatnonzero(network.is_free), np.ones(terms.size)
    rows, sizes = [], dict.fromkeys(Cone, NO_INDICES)
    for each in network.cones:
        is_near = np.ones(len(each.terms), dtype=bool)
        if each.cone is Cone.NONNEG:
            is_near, signs[each.terms] = slacks[each.terms[:, 0]] > -1 / SENSITIVITY.near_kink, -1
        rows.append(each.terms[is_near].ravel())
        sizes[each.cone] = np.append(sizes[each.cone], np.full(is_near.sum(), each.terms.shape[1]))
    order, links = joined(rows), slopes @ matrix - own
    sizes[Cone.ZERO] = np.append(sizes[Cone.ZERO], np.ones(links.shape[0], dtype=np.intp))
    to_scaled = scales.terms[network.objective] / scales.objective
    program = ConicProgram(
        matrix[[network.objective]].toarray()[0, free] * to_scaled,
        sp.eye_array(anchored, matrix.shape[1], k=1, format="csr")[:, free]
        * SENSITIVITY.proximal_weight**0.5,
        sp.vstack([links, scaled(matrix, signs, np.ones(matrix.shape[1]))[order]], format="csc")[
            :, free
        ],
        np.append(np.zeros(links.shape[0]), (signs * slacks)[order]),
        ConeList(sizes, joined([each.exponents for each in network.cones], float)),
    )
    solutions = (solvers.solve(program, "CLARABEL", options) for options in (TOLERANCES, CAUTIOUS))
    if (solution := next((each for each in solutions if each.has_point), None)) is None:
        raise NoDerivative("no multipliers were found for the kinks that it rests on")
    step, weights = np.zeros(matrix.shape[1]), np.zeros(terms.size)
    step[free], weights[order] = solution.primal, -signs[order] * solution.dual[links.shape[0] :]
    x = x + (step * scales.columns)[network.variables]
    return Linearisation(network, scales, x, weights, SENSITIVITY.weak)
