"""The Newton form's derivatives as dense matrices, and checks of them by differences."""

import numpy as np

from dccp_ext.compiler.compile import compile_program
from dccp_ext.compiler.lowering.problem import lower_problem
from dccp_ext.newton.form.smooth_form import smooth_form
from dccp_ext.newton.kkt.hessian import Functions, Hessian
from dccp_ext.newton.kkt.jacobian import Jacobian
from dccp_ext.program.stand_ins import linked_point

STEP = 1e-6


def form_at_values(problem):
    """The smooth form, and its unknowns at the variables' values."""
    lowered = lower_problem(problem)
    with np.errstate(all="ignore"):
        program = compile_program(lowered).program
    x = np.zeros(program.variable_count)
    for key, variable in lowered.variables.items():
        lowered.placements[key].write(x, variable.value)
    form, columns = smooth_form(program), linked_point(program, x).columns
    return form, np.pad(columns, (0, form.sources.shape[1]))[form.unknowns]


def weighted_hessians(form, terms, weights):
    columns = form.node_weights(form.slopes(terms), weights)
    return [
        b.kernel.hessians(b.args(terms), np.ones_like(b.args(terms))).times(columns[b.columns])
        for b in form.batches
    ]


def dense_hessian(form, jacobian, hessians):
    """With the further rows eliminated."""
    functions = [Functions(batch.terms, batch.arity) for batch in form.batches]
    hessian, size = Hessian(jacobian, functions, hessians, form.size), form.size
    assert (hessian.rows <= hessian.columns).all()
    order = size + hessian.further_count
    hessian.place(hessian.rows * order + hessian.columns, order**2)
    values, negatives = hessian.values(jacobian.data, hessians)
    whole = values.reshape(order, order)
    whole += np.triu(whole, 1).T
    edge, corner = whole[size:, :size], whole[size:, size:]
    assert negatives == (corner.diagonal() < 0).sum()
    return whole[:size, :size] - edge.T @ np.linalg.solve(corner, edge)


def differences(form, unknowns, weights, direction, step):
    """The changes of the outputs and of their weighted gradient; None outside the domain."""
    jacobian, ends = Jacobian(form), []
    for side in (1, -1):
        if (terms := form.terms_at(unknowns + side * step * direction)) is None:
            return None
        jacobian.refill(form.slopes(terms))
        ends.append((terms[form.outputs], jacobian.transposed @ weights))
    return [(ahead - behind) / (2 * step) for ahead, behind in zip(*ends, strict=True)]


def assert_derivatives_match(form, unknowns, random):
    """At a point that is on no kink."""
    terms, jacobian = form.terms_at(unknowns), Jacobian(form)
    jacobian.refill(form.slopes(terms))
    weights, direction = random.normal(size=form.constraints.size), random.normal(size=form.size)
    hessian = dense_hessian(form, jacobian, weighted_hessians(form, terms, weights))
    expected = differences(form, unknowns, weights, direction, STEP)
    for matrix, change in zip((jacobian.outputs, hessian), expected, strict=True):
        tolerance = 1e-5 * (1 + abs(change).max())
        np.testing.assert_allclose(matrix @ direction, change, rtol=0, atol=tolerance)
