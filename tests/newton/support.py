"""The Newton form's derivatives as dense matrices, and checks of them by differences."""

import numpy as np
import scipy.sparse as sp

from dccp_ext.arrays import NO_INDICES
from dccp_ext.compiler.compile import compile_program
from dccp_ext.compiler.lowering.problem import lower_problem
from dccp_ext.newton.form.smooth_form import smooth_form
from dccp_ext.newton.kkt.hessian import Functions, Hessian
from dccp_ext.newton.kkt.jacobian import Jacobian
from dccp_ext.program.evaluation import evaluate
from dccp_ext.program.stand_ins import linked_point

STEP = 1e-6


def form_at_values(problem):
    """The smooth form, its unknowns at the variables' values, and the function for its terms."""
    lowered = lower_problem(problem)
    with np.errstate(all="ignore"):
        program = compile_program(lowered).program
    x = np.zeros(program.variable_count)
    for key, variable in lowered.variables.items():
        lowered.placements[key].write(x, variable.value)
    form, columns = smooth_form(program), linked_point(program, x).columns
    constants = form.constants(program)

    def terms_at(unknowns):
        terms = constants.copy()
        own = np.pad(unknowns, (1, form.width - 1 - form.size))
        return None if evaluate(form.levels, own, terms) else terms

    return form, np.pad(columns, (0, form.sources.shape[1]))[form.unknowns], terms_at


def jacobian_at(form, terms):
    """The entries for all terms, and the outputs' rows as a dense matrix."""
    jacobian = Jacobian(form)
    whole, _ = jacobian.matrices(NO_INDICES, np.zeros(0))
    jacobian.refill(whole.data, form.slopes(terms))
    return whole.data, sp.csr_array(whole[:3], whole.shape)[form.outputs].toarray()


def dense_hessian(form, terms, weights):
    """Of the weighted outputs, with the further rows eliminated."""
    functions = [Functions(batch.terms, batch.arity, batch.columns) for batch in form.batches]
    hessians, size = form.hessians(terms, np.ones(terms.size)), form.size
    hessian = Hessian(Jacobian(form), functions, hessians, size)
    assert (hessian.rows <= hessian.columns).all()
    order = size + hessian.further_count
    hessian.place(hessian.rows * order + hessian.columns, order**2)
    node_weights = form.node_weights(form.slopes(terms), weights)
    values, negatives = hessian.values(jacobian_at(form, terms)[0], hessians, node_weights)
    whole = values.reshape(order, order)
    whole += np.triu(whole, 1).T
    edge, corner = whole[size:, :size], whole[size:, size:]
    assert negatives == (corner.diagonal() < 0).sum()
    return whole[:size, :size] - edge.T @ np.linalg.solve(corner, edge)


def assert_derivatives_match(form, unknowns, terms_at, random):
    """At a point that is on no kink."""
    weights, direction = random.normal(size=form.constraints.size), random.normal(size=form.size)
    terms, *ends = (terms_at(unknowns + side * STEP * direction) for side in (0, 1, -1))
    matrices = jacobian_at(form, terms)[1], dense_hessian(form, terms, weights)
    pairs = [end[form.outputs] for end in ends], [weights @ jacobian_at(form, e)[1] for e in ends]
    for matrix, (ahead, behind) in zip(matrices, pairs, strict=True):
        change = (ahead - behind) / (2 * STEP)
        tolerance = 1e-5 * (1 + abs(change).max())
        np.testing.assert_allclose(matrix @ direction, change, rtol=0, atol=tolerance)
