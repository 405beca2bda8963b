"""The models of the papers' experiments. Each call builds one, with its variables at a start."""

from itertools import combinations

import cvxpy as cp
import numpy as np

import dccp_ext as dc
from dccp_ext.arrays import Array

SQUARE_SIDE = QCQP_LIMIT = 10.0


def random_qcqp(size: int, rows: int, seed: int) -> cp.Problem:
    """Tran Dinh and Diehl, section 6.1. They give no start; ours is a random feasible point."""
    random = np.random.default_rng(seed)
    root, mixed = random.uniform(-10, 10, (2, size, size))
    cost, slope = random.uniform(-10, 10, (2, size))
    matrix, limits = random.uniform(-10, 10, (rows, size)), random.uniform(-10, 10, rows)
    x = cp.Variable(size)
    curved = cp.quad_form(x, root.T @ root + 0.5 * np.eye(size), assume_PSD=True) / 2
    indefinite = cp.quad_form(x, (mixed + mixed.T) / 2) / 2 + slope @ x
    linear = [matrix @ x <= limits, x >= -5, x <= 10]
    while x.value is None or indefinite.value > QCQP_LIMIT:
        distance = cp.sum_squares(x - random.uniform(-5, 10, size))
        cp.Problem(cp.Minimize(distance), linear).solve(cp.CLARABEL)
    return cp.Problem(cp.Minimize(curved + cost @ x), [indefinite <= QCQP_LIMIT, *linear])


def circle_packing(count: int, seed: int) -> tuple[cp.Problem, cp.Variable]:
    """Lipp and Boyd's problem (8), and the centres."""
    start = np.random.default_rng(seed).uniform(0, SQUARE_SIDE, (count, 2))
    centres, radius = cp.Variable((count, 2), value=start), cp.Variable(value=0.0)
    first, second = np.triu_indices(count, 1)
    apart = cp.sum((centres[first] - centres[second]) ** 2, axis=1) >= 4 * radius**2
    inside = [centres >= radius, centres <= SQUARE_SIDE - radius]
    return cp.Problem(cp.Maximize(radius), [apart, *inside]), centres


def coverage(centres: Array) -> float:
    """The percentage of the square under the largest equal circles that fit at these centres."""
    first, second = np.triu_indices(len(centres), 1)
    gap = np.linalg.norm(centres[first] - centres[second], axis=1).min()
    radius = min(gap / 2, centres.min(), SQUARE_SIDE - centres.max())
    return float(100 * len(centres) * np.pi * (radius / SQUARE_SIDE) ** 2)


def random_clauses(size: int, count: int, seed: int) -> tuple[Array, Array]:
    """A 3-SAT instance as ``matrix @ x <= limits`` for x in {0, 1}."""
    random, matrix = np.random.default_rng(seed), np.zeros((count, size))
    for row in matrix:
        row[random.choice(size, 3, replace=False)] = random.choice([-1, 1], 3)
    return matrix, (matrix > 0).sum(axis=1) - 1.0


def satisfiability(matrix: Array, limits: Array, seed: int) -> tuple[cp.Problem, cp.Variable]:
    """Lipp and Boyd's Boolean program (3)."""
    size = matrix.shape[1]
    x = cp.Variable(size, value=np.random.default_rng(seed).random(size))
    return cp.Problem(cp.Minimize(0), [x**2 <= x, x <= x**2, matrix @ x <= limits]), x


def random_graph(nodes: int, count: int, seed: int) -> Array:
    """The edges of an Erdos-Renyi graph that has this many."""
    pairs = np.array(list(combinations(range(nodes), 2)))
    return np.random.default_rng(seed).permutation(pairs)[:count]


def laplacian_embedding(edges: Array) -> Array:
    incidence = np.eye(edges.max() + 1)[edges[:, 0]] - np.eye(edges.max() + 1)[edges[:, 1]]
    return np.linalg.eigh(incidence.T @ incidence)[1][:, 1:3]


def placement(edges: Array, start: Array, side: float) -> cp.Problem:
    """Lipp and Boyd, section 5.3: unit squares in a box, with the shortest wires."""
    centres = cp.Variable(start.shape, value=start)
    first, second = np.triu_indices(len(start), 1)
    gaps = cp.abs(centres[first] - centres[second])
    apart = cp.minimum(1 - gaps[:, 0], 1 - gaps[:, 1]) <= 0
    wires = cp.sum(cp.abs(centres[edges[:, 0]] - centres[edges[:, 1]]))
    return cp.Problem(cp.Minimize(wires), [apart, cp.abs(centres) <= (side - 1) / 2])


def annealed_length(edges: Array, side: int = 5, runs: int = 200) -> int:
    """The shortest wires that simulated annealing finds with the squares on a grid."""
    random, every = np.random.default_rng(0), np.arange(runs)
    cells = np.indices((side, side)).reshape(2, -1).T
    distances = abs(cells[:, None] - cells).sum(axis=2)
    places, lengths = np.tile(np.arange(len(cells)), (runs, 1)), np.full(runs, np.inf)
    for temperature in np.geomspace(3, 0.2, 6000):
        first, second = random.integers(len(cells), size=(2, runs))
        trial = places.copy()
        trial[every, first], trial[every, second] = places[every, second], places[every, first]
        new = distances[trial[:, edges[:, 0]], trial[:, edges[:, 1]]].sum(axis=1)
        is_taken = new - lengths < temperature * random.exponential(size=runs)
        places[is_taken], lengths[is_taken] = trial[is_taken], new[is_taken]
    return int(lengths.min())


def perturbed_covariances(size: int, count: int, seed: int) -> Array:
    """Lipp and Boyd, section 5.4: one random matrix, with each eigenvalue varied by up to half."""
    random = np.random.default_rng(seed)
    rotation = np.linalg.qr(random.standard_normal((size, size)))[0]
    spectra = random.random(size) * random.uniform(0.5, 1.5, (count, 1, size))
    return np.asarray((rotation * spectra) @ rotation.T)


def multi_matrix_pca(matrices: Array, start: Array, as_cones: bool = True) -> cp.Problem:
    """Problem (9), shifted as in the paper so that the objective is concave."""
    (size, count), shift = start.shape, np.linalg.eigvalsh(matrices).max() + 1e-3
    basis = cp.Variable(start.shape, value=start)
    roots = np.linalg.cholesky(shift * np.eye(size) - matrices)
    worst = cp.max(cp.hstack([cp.sum_squares(root.T @ basis) for root in roots]))
    return cp.Problem(cp.Maximize(count * shift - worst), _orthonormal(basis, as_cones))


def schroedinger_operator(nodes: int) -> Array:
    """Periodic on [0, 50], with five Gaussian wells of depth 1 and width 3, ten apart."""
    grid, spacing = np.linspace(0, 50, nodes, endpoint=False, retstep=True)
    distances = (grid[:, None] - 10 * np.arange(5) + 25) % 50 - 25
    differences = (np.roll(np.eye(nodes), 1, axis=0) - np.eye(nodes)) / spacing
    return differences.T @ differences / 2 - np.diag(np.exp(-(distances**2) / 18).sum(axis=1))


def compressed_modes(
    operator: Array, count: int, sparsity: float, seed: int, as_cones: bool = True
) -> cp.Problem:
    """Dolgopolik's problem (32), written as kinetic energy minus the wells' pull."""
    shape = len(operator), count
    modes = cp.Variable(shape, value=np.random.default_rng(seed).random(shape))
    depths, coupling = -operator.sum(axis=1), -operator[0, 1]
    kinetic = coupling * cp.sum_squares(modes - modes[np.roll(np.arange(len(operator)), 1)])
    energy = kinetic - cp.sum(depths @ modes**2)
    if sparsity:
        energy += sparsity * cp.sum(cp.abs(modes))
    return cp.Problem(cp.Minimize(energy), _orthonormal(modes, as_cones))


def _orthonormal(basis: cp.Variable, as_cones: bool) -> list[cp.Constraint]:
    """The papers write the equation as two matrix inequalities."""
    gram, identity = basis.T @ basis, np.eye(basis.shape[1])
    return [gram << identity, gram >> identity] if as_cones else [gram == identity]


def grassmann_packing(
    count: int, order: int, rank: int, seed: int, form: int = 34, as_cones: bool = True
) -> cp.Problem:
    """Dolgopolik's problems (33) and (34): projectors with the greatest least |Pi - Pj|."""
    starts = np.random.default_rng(seed).uniform(-1, 1, (count, order, order))
    projectors = [
        cp.Variable((order, order), symmetric=True, value=(start + start.T) / 2) for start in starts
    ]
    constraints = [cp.trace(each) == rank for each in projectors]
    for each in projectors:
        square = each.T @ each
        constraints += [square << each, square >> each] if as_cones else [square == each]
    distances = cp.hstack([cp.norm(a - b, "fro") for a, b in combinations(projectors, 2)])
    if form == 33:
        return cp.Problem(cp.Maximize(cp.min(distances)), constraints)
    least = cp.Variable(value=0.0)
    return cp.Problem(cp.Maximize(least), [distances >= least, *constraints])


def simplex_bound(count: int, order: int, rank: int) -> float:
    """On that distance, by Conway, Hardin and Sloane: the projectors lie on a sphere."""
    return float(np.sqrt(2 * rank * (order - rank) / order * count / (count - 1)))


def multipenalty_example(number: int) -> cp.Problem:
    """Dolgopolik's Examples 5.1 to 5.3, from their starts."""
    start = {1: [-2.0, 0.0], 2: [0.1, 0.9], 3: [-3.0, 1.0, 1.0]}[number]
    x = cp.Variable(len(start), value=np.array(start))
    if number == 1:
        cost = 20 * (x[0] - 2) ** 2 + 20 * x[1] ** 2
        return cp.Problem(cp.Minimize(cost), [cp.abs(x[0]) == cp.abs(x[1])])
    if number == 2:
        return cp.Problem(cp.Minimize(cp.sum(x)), [x[1] ** 2 >= 1, x[0] * x[1] <= 0, x >= 0])
    constraints = [x[1] >= 0, x[2] >= 0, x[0] ** 2 + 1 == x[1], x[0] - x[2] == 1]
    return cp.Problem(cp.Minimize(x[0]), constraints)


def sparse_signal(samples: int, size: int, nonzeros: int, seed: int) -> tuple[Array, Array, Array]:
    """Features, noisy responses, and the coefficients behind them."""
    random, truth = np.random.default_rng(seed), np.zeros(size)
    truth[:nonzeros] = random.uniform(1, 2, nonzeros) * random.choice([-1, 1], nonzeros)
    features = random.standard_normal((samples, size)) / np.sqrt(samples)
    return features, features @ truth + 0.01 * random.standard_normal(samples), truth


def scad_regression(
    features: Array, responses: Array, lam: float
) -> tuple[cp.Problem, cp.Variable]:
    """Lu's problem (2), with the loss known only by its gradient and Lipschitz constant."""
    x = cp.Variable(features.shape[1], value=np.zeros(features.shape[1]))
    loss = dc.smooth(
        lambda point: np.square(features @ point - responses).sum() / 2,
        lambda point: features.T @ (features @ point - responses),
        x,
        lipschitz=np.linalg.norm(features, 2) ** 2,
    )
    return cp.Problem(cp.Minimize(loss + cp.sum(dc.scad(x, lam, 3.7)))), x


def stabilisable_plant(states: int, channels: int, seed: int) -> tuple[Array, Array, Array]:
    """An unstable A, with B and C such that some A + B K C is stable."""
    random = np.random.default_rng(seed)
    while True:
        closed = random.standard_normal((states, states))
        closed -= (spectral_abscissa(closed) + 0.5) * np.eye(states)
        inputs, outputs = random.standard_normal((2, channels, states))
        dynamics = closed - inputs.T @ random.standard_normal((channels, channels)) @ outputs
        if spectral_abscissa(dynamics) > 0:
            return dynamics, inputs.T, outputs


def spectral_abscissa(matrix: Array) -> float:
    return float(np.linalg.eigvals(matrix).real.max())


def output_feedback(
    dynamics: Array, inputs: Array, outputs: Array
) -> tuple[cp.Problem, cp.Variable]:
    """A gain with a Lyapunov matrix that proves it stabilising, from no feedback at all."""
    identity, shape = np.eye(len(dynamics)), (inputs.shape[1], len(outputs))
    lyapunov = cp.Variable(identity.shape, symmetric=True, value=identity)
    gain = cp.Variable(shape, value=np.zeros(shape))
    closed = dynamics + inputs @ gain @ outputs
    decays = closed.T @ lyapunov + lyapunov @ closed << -0.01 * identity
    return cp.Problem(cp.Minimize(0), [decays, lyapunov >> identity]), gain
