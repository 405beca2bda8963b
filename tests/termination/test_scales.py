"""Far origins, idle bounds, heavy terms and extreme units: the right value, called optimal."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import optimize

import dccp_ext as dc
from tests.support import every_method


def rosenbrock(u):
    return cp.Problem(cp.Minimize(100 * cp.square(u[1] - cp.square(u[0])) + cp.square(1 - u[0])))


def assert_solves(problem, best, method="dc", **tolerances):
    result = dc.solve(problem, method)
    assert (result.status, result.value) == ("optimal", pytest.approx(best, **tolerances))


@every_method
@pytest.mark.parametrize("origin", [1e3, -1e6])
def test_a_valley_far_from_the_origin(method, origin):
    x = cp.Variable(2, value=origin + np.array([-1.2, 1]))
    assert_solves(rosenbrock(x - origin), 0, method, abs=1e-8)


@pytest.mark.parametrize("has_start", [True, False])
def test_beales_function_far_from_the_origin(has_start):
    v = cp.Variable(2, value=[5001.0, -2999.5] if has_start else None)
    a, b = v[0] - 5000, v[1] + 3000
    cost = (1.5 - a + a * b) ** 2 + (2.25 - a + a * b**2) ** 2 + (2.625 - a + a * b * b**2) ** 2
    assert_solves(cp.Problem(cp.Minimize(cost)), 0, abs=1e-8)
    assert v.value == pytest.approx([5003, -2999.5], abs=1e-3)


@pytest.mark.parametrize("bounds", [[-1e9, 1e9], [0, 1e12], [-1e6, None]])
def test_idle_bounds(bounds):
    assert_solves(rosenbrock(cp.Variable(2, bounds=bounds)), 0, abs=1e-8)


def test_huge_bounds_that_are_not_idle():
    x = cp.Variable(2, bounds=[0, 1e9])
    assert_solves(cp.Problem(cp.Maximize(x[0] * x[1])), 1e18)


@pytest.mark.parametrize("weight", [1e6, 1e9])
def test_a_heavy_penalty_term(weight):
    x = cp.Variable(2)
    cost = weight * cp.square(cp.sum_squares(x) - 1) + 3 * x[0] + 4 * x[1]
    assert_solves(cp.Problem(cp.Minimize(cost)), -5, rel=1e-5)


@pytest.mark.parametrize("level", [1e-12, 1e9, 1e30])
def test_a_threshold_on_an_exponential(level):
    x = cp.Variable()
    assert_solves(cp.Problem(cp.Minimize(x), [cp.exp(x) >= level]), np.log(level), rel=1e-5)


@pytest.mark.parametrize("level", [33, 60])
def test_a_far_optimum_beyond_a_logarithm(level):
    x = cp.Variable()
    assert_solves(cp.Problem(cp.Minimize(x), [cp.log(x) >= level]), np.exp(level), rel=1e-5)


def test_a_far_optimum_is_reached_and_not_called_unbounded():
    x = cp.Variable(2)
    assert_solves(cp.Problem(cp.Maximize(x[0]), [cp.log(x[0]) <= 33]), np.exp(33), rel=1e-5)
    assert_solves(cp.Problem(cp.Maximize(x[0]), [x[0] * x[1] == 1, x[1] >= 1e-16]), 1e16, rel=1e-5)


UNBOUNDED = {
    "inside a parabola": lambda x: (-x[0], [x[1] >= x[0] ** 2]),
    "along a parabola": lambda x: (-x[0], [x[1] == x[0] ** 2]),
    "along a hyperbola": lambda x: (-x[0], [x[0] * x[1] == 1]),
    "ever more slowly": lambda x: (-cp.log(x[0] * x[1]), [x >= 1]),
    "until an atom overflows": lambda x: (-cp.sum(cp.log(cp.exp(x))), []),
}


@pytest.mark.parametrize("name", UNBOUNDED)
def test_an_unbounded_model_says_so(name):
    cost, constraints = UNBOUNDED[name](cp.Variable(2))
    assert dc.solve(cp.Problem(cp.Minimize(cost), constraints)).status.startswith("unbounded")


def test_a_floor_that_is_never_met_is_not_unbounded():
    x = cp.Variable()
    result = dc.solve(cp.Problem(cp.Minimize(1 / x), [x >= 1]), max_iter=200)
    assert 0 < result.value < 1e-6


def test_a_row_is_allowed_the_rounding_of_its_terms():
    radii, x = np.random.default_rng(0).uniform(4.1e6, 6.9e6, 8), cp.Variable((8, 2))
    problem = cp.Problem(cp.Minimize(cp.sum(x @ [1, 2])), [cp.sum(x**2, axis=1) == radii**2])
    assert_solves(problem, -(5**0.5) * radii.sum())


def test_a_gas_network_in_pascals():
    random, count = np.random.default_rng(27), 15
    pipes = [(int(random.integers(max(0, i - 3), i)), i) for i in range(1, count)]
    first, second = np.transpose([*pipes, (0, 6), (4, 11), (8, 14), (2, 9)])
    drag, demand = random.uniform(1e9, 6e9, first.size), random.uniform(5, 25, count)
    flow, nodes = cp.Variable(first.size), np.eye(count)
    pressure, supply = cp.Variable(count, bounds=[4e6, 7e6]), cp.Variable(3, bounds=[0, 200])
    drop = pressure[first] ** 2 - pressure[second] ** 2
    constraints = [
        drop == cp.multiply(drag, cp.multiply(flow, cp.abs(flow))),
        nodes[:, [0, 7, 14]] @ supply + (nodes[:, second] - nodes[:, first]) @ flow == demand,
    ]
    cost = 3600 * np.array([0.2, 0.35, 0.5]) @ supply
    assert_solves(cp.Problem(cp.Minimize(cost), constraints), 157824.908, rel=1e-5)  # By SCIP.


def test_a_chemical_equilibrium_in_joules():
    heat = 8314.0
    formation = 1e3 * np.array([19.5, 119.1, 169.6, -395.9, -200.3, 0, 0, -192.6, 110.8])
    atoms = [[1, 2, 2, 1, 1, 0, 0, 0, 2], [4, 4, 2, 0, 0, 0, 2, 2, 6], [0, 0, 0, 2, 1, 2, 0, 1, 0]]
    atoms, feed, n = np.array(atoms), np.array([2, 14, 3]), cp.Variable(9, nonneg=True)
    convex = cp.Minimize(formation / heat @ n + cp.sum(cp.rel_entr(n, cp.sum(n))))
    best = 100 * heat * cp.Problem(convex, [atoms @ n == feed]).solve(solver="CLARABEL")
    n.value = None
    energy = n @ (formation + heat * cp.log(n / cp.sum(n)))
    assert_solves(cp.Problem(cp.Minimize(energy), [atoms @ n == 100 * feed]), best, rel=1e-5)


def test_a_transmitter_in_utm_metres():
    random, true = np.random.default_rng(20), np.array([286_700.0, 5_302_300.0])
    gateways = true + random.uniform(-9e3, 12e3, (9, 2))
    ranges = np.linalg.norm(gateways - true, axis=1) + random.normal(0, 30, 9)

    def misses(position, norm):
        excesses = [norm(position - at) - each for at, each in zip(gateways, ranges, strict=True)]
        return [each - excesses[0] for each in excesses[1:]]

    fit = optimize.least_squares(lambda d: misses(true + d, np.linalg.norm), [1, 1], diff_step=1e-4)
    position = cp.Variable(2)
    cost = sum(each**2 for each in misses(position, cp.norm))
    assert_solves(cp.Problem(cp.Minimize(cost)), 2 * fit.cost, rel=1e-5)
    assert position.value == pytest.approx(true + fit.x, abs=0.1)


def test_beamformers_against_noise_of_a_tenth_of_a_picowatt():
    random, (antennas, users), noise, target = np.random.default_rng(11), (8, 5), 1e-13, 10.0
    channels = random.normal(size=(users, antennas)) + 1j * random.normal(size=(users, antennas))
    channels *= 10 ** random.uniform(-6.5, -5, (users, 1))
    w, cones, ratios = cp.Variable((antennas, users), complex=True), [], []
    for k, channel in enumerate(channels):
        heard = channel / noise**0.5 @ w
        cones.append((1 + 1 / target) ** 0.5 * cp.real(heard[k]) >= cp.norm(cp.hstack([heard, 1])))
        others = sum(cp.abs(channel @ w[:, j]) ** 2 for j in range(users) if j != k)
        ratios.append(cp.abs(channel @ w[:, k]) ** 2 / (others + noise) >= target)
    best = cp.Problem(cp.Minimize(cp.norm(w, "fro")), cones).solve(solver="CLARABEL") ** 2
    w.value = None
    assert_solves(cp.Problem(cp.Minimize(cp.sum_squares(w)), ratios), best, rel=1e-4)
