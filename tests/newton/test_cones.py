"""The barriers against differences and against the eigenvalues of dense matrices."""

import numpy as np
import pytest

from dccp_ext.conic.cones import unpack
from dccp_ext.newton.form.cones import Cones, SecondOrder, Semidefinite, soft_plus

COUNT, STEP = 4, 1e-6
pytestmark = pytest.mark.parametrize(
    "barrier",
    [
        kind(slice(0, COUNT * size), size)
        for kind, size in [(SecondOrder, 2), (SecondOrder, 5), (Semidefinite, 6)]
    ],
    ids=lambda each: f"{type(each).__name__}{each.size}",
)


def least_eigenvalues(barrier, points):
    """A point is in the second-order cone just when its arrow matrix is semidefinite."""
    if isinstance(barrier, Semidefinite):
        return np.linalg.eigvalsh(unpack(points))[:, 0]
    arrows = points[:, :1, None] * np.eye(barrier.size)
    arrows[:, 0] = arrows[:, :, 0] = points
    return np.linalg.eigvalsh(arrows)[:, 0]


def draws(barrier):
    """Two sets of points inside the cone, and one of steps."""
    random = np.random.default_rng(0)
    *points, steps = random.normal(size=(3, COUNT, barrier.size))
    for each in points:
        lift = random.uniform(0.1, 1, COUNT) - least_eigenvalues(barrier, each)
        each += lift[:, None] * barrier.identity
    return *points, steps


def test_the_least_eigenvalue(barrier):
    steps = draws(barrier)[2]
    np.testing.assert_allclose(barrier.least(steps), least_eigenvalues(barrier, steps))


def test_the_inverse_is_minus_the_gradient(barrier):
    slacks, _, steps = draws(barrier)
    ahead, behind = (barrier.value(slacks + side * STEP * steps) for side in (1, -1))
    inverse = barrier.inverse(slacks)
    assert -(inverse * steps).sum() == pytest.approx((ahead - behind) / (2 * STEP), rel=1e-6)
    np.testing.assert_allclose((inverse * slacks).sum(axis=1), barrier.degree)
    np.testing.assert_allclose(barrier.mapped(slacks, np.reciprocal), inverse)


def test_on_the_central_path_the_scaling_is_the_hessian(barrier):
    slacks, _, steps = draws(barrier)
    ahead, behind = (barrier.inverse(slacks + side * STEP * steps) for side in (1, -1))
    scaled = barrier.scaled(barrier.scaling(slacks, barrier.inverse(slacks)), steps)
    np.testing.assert_allclose(scaled, (behind - ahead) / (2 * STEP), rtol=1e-5)


def test_the_scaling_is_definite_and_maps_slacks_to_duals(barrier):
    slacks, duals, steps = draws(barrier)
    scaling = barrier.scaling(slacks, duals)
    matrices = scaling.along(np.tile(np.eye(barrier.size), (COUNT, 1, 1)))
    np.testing.assert_allclose(matrices, matrices.mT, atol=1e-12)
    assert np.linalg.eigvalsh(matrices).min() > 0
    np.testing.assert_allclose(barrier.scaled(scaling, slacks), duals)
    np.testing.assert_allclose(
        barrier.scaled(scaling, steps), (matrices @ steps[..., None])[..., 0]
    )


def test_the_longest_step_ends_on_the_boundary(barrier):
    slacks, inward, steps = draws(barrier)
    steps -= barrier.identity
    reached = slacks + steps / barrier.shrinkage(slacks, steps)
    assert least_eigenvalues(barrier, reached).min() == pytest.approx(0, abs=1e-12)
    assert barrier.shrinkage(slacks, inward) == 0


def test_soft_plus_splits_a_point_into_two_on_the_central_path(barrier):
    steps, floor = draws(barrier)[2], np.array(0.3)
    inside = barrier.mapped(steps, lambda values: soft_plus(values, floor))
    assert least_eigenvalues(barrier, inside).min() > 0
    np.testing.assert_allclose(inside - floor**2 * barrier.inverse(inside), steps, atol=1e-12)


def test_a_product_adds_an_orthant_to_its_curved_cones(barrier):
    extra = np.array([[2.0, 0.5], [1.0, 4.0], [-8.0, 1.0]])
    own = draws(barrier)
    slacks, duals, steps = (np.append(*pair) for pair in zip(own, extra, strict=True))
    cones = Cones([barrier], slacks.size)
    assert cones.degree == COUNT * barrier.degree + 2
    assert cones.barrier(slacks) == pytest.approx(barrier.value(own[0]))
    assert cones.inverse(slacks) @ slacks == pytest.approx(cones.degree)
    np.testing.assert_allclose(cones.scaled(cones.scaling(slacks, duals), slacks), duals)
    for way in (steps, 1e3 * steps * (np.arange(steps.size) < barrier.rows.stop)):
        reached = slacks + 2 * cones.longest_step(slacks, way, 0.5) * way
        assert cones.least(reached).min() == pytest.approx(0, abs=1e-12)
