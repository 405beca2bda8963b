"""The Newton system against the same matrix built and solved densely."""

import cvxpy as cp
import numpy as np
import pytest
from scipy.linalg import block_diag, null_space

from dccp_ext.newton.kkt import system as module
from dccp_ext.newton.loop.workspace import Space
from tests.newton import test_derivatives as models
from tests.newton.support import dense_hessian, form_at_values, weighted_hessians

RELIEF = 1e-9


def ring(random):
    x = models.variable(random, 150, 2)
    return cp.sum_squares(cp.sum(cp.multiply(x[1:], x[:-1]), axis=1) - 1), [x >= 0, x[0] == x[-1]]


def crowded_graph(random):
    x, (first, second) = models.variable(random, 500), random.integers(500, size=(2, 3000))
    return cp.sum(cp.nlp.sin(5 * (x[first] - x[second]))), [x[:20] ** 2 == x[20:40], x <= 2]


class Filled:
    """A system at random multipliers and scales, beside its dense blocks."""

    def __init__(self, model):
        self.random = random = np.random.default_rng(0)
        cost, constraints = model(random)
        form, unknowns = form_at_values(cp.Problem(cp.Minimize(cost), constraints))
        space, terms = Space(form), form.terms_at(unknowns)
        space.jacobian.refill(form.slopes(terms))
        hessians = weighted_hessians(form, terms, random.normal(size=form.constraints.size))
        slacks, duals = space.identity + random.uniform(0, 0.02, (2, space.identity.size))
        scalings = [each.scaling(each.of(slacks), each.of(duals)) for each in form.barriers]
        outputs = space.jacobian.outputs.toarray()
        self.hessian = dense_hessian(form, space.jacobian, hessians)
        for each, scaling in zip(form.barriers, scalings, strict=True):
            rows = outputs[form.coned][each.rows]
            units = np.tile(np.eye(each.size), (len(rows) // each.size, 1, 1))
            self.hessian += rows.T @ block_diag(*scaling.along(units)) @ rows
        self.equalities = outputs[form.equalities]
        self.sizes = [random.uniform(0.5, 2, n) for n in (form.size, len(self.equalities))]
        self.system = space.system(hessians + scalings)
        self.system.scale(*self.sizes, 4.0)
        self.system.fill(space.jacobian, hessians + scalings)
        self.scaled = self.hessian * np.outer(self.sizes[0], self.sizes[0]) / 4

    def errors(self, shift, relief):
        """Of a solve's step and multipliers, relative to the dense solution."""
        on_unknowns, on_rows = self.sizes
        matrix = np.block(
            [
                [self.hessian + np.diag(4 * shift / on_unknowns**2), self.equalities.T],
                [self.equalities, -np.diag(relief * on_rows**2 / 4)],
            ]
        )
        right = self.random.normal(size=len(matrix))
        assert self.system.factor(shift, relief)
        expected = np.linalg.solve(matrix, right)
        return np.linalg.norm(self.system.solve(right) - expected) / np.linalg.norm(expected)

    def least_curvature(self):
        """Along the equalities."""
        basis = null_space(self.equalities * self.sizes[0])
        return np.linalg.eigvalsh(basis.T @ self.scaled @ basis)[0]


@pytest.mark.parametrize("model", [*models.MODELS, ring])
def test_a_solve_matches_the_dense_one(model):
    filled = Filled(model)
    assert filled.errors(2 * np.linalg.norm(filled.scaled, 2), 1e-4) < 1e-7


@pytest.mark.parametrize(
    "model", [models.dense_residuals, models.orthonormal_columns, models.factors, ring]
)
def test_the_least_accepted_shift_is_the_curvature_along_the_equalities(model):
    filled = Filled(model)
    needed = -filled.least_curvature()
    assert filled.system.factor(needed + 0.01 * abs(needed), RELIEF)
    assert not filled.system.factor(needed - 0.01 * abs(needed), RELIEF)


def test_conjugate_gradients_solve_the_same_system(monkeypatch):
    monkeypatch.setattr(module, "TYPICAL_PRODUCTS", 5)
    monkeypatch.setattr(module, "FORCING", 1e-9)
    filled = Filled(crowded_graph)
    assert filled.system._preconditioner is not None
    needed = -filled.least_curvature()
    assert filled.errors(2 * needed, RELIEF) < 1e-6
    assert filled.system.factor(needed / 2, RELIEF)
    assert filled.system.solve(np.ones(520)) is None
