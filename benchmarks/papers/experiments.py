"""Each experiment yields our figures beside the paper's, at its quick or its full size."""

from collections.abc import Iterator
from itertools import combinations
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

import dccp_ext as dc
from benchmarks.papers import models
from dccp_ext.arrays import Array

SECONDS_PER_SOLVE = 1200
FEASIBLE = 1e-5
NOT_IN_PAPER = "-"


class Figure(NamedTuple):
    label: str
    ours: str
    paper: str = NOT_IN_PAPER


def as_published(problem: cp.Problem, method: Any, **options: Any) -> dc.Result:
    return dc.solve(
        problem, method, accelerate=False, polish=False, time_limit=SECONDS_PER_SOLVE, **options
    )


def by_default(problem: cp.Problem, **options: Any) -> dc.Result:
    return dc.solve(problem, time_limit=SECONDS_PER_SOLVE, **options)


def _share(hits: Any) -> str:
    return f"{np.mean(hits):.1%} ({np.sum(hits)} of {len(hits)})"


def _steps(results: list[dc.Result]) -> str:
    counts = [result.iterations for result in results]
    return f"{np.mean(counts):.1f} ({min(counts)} to {max(counts)})"


def _value(result: dc.Result, otherwise: float = np.nan) -> float:
    return result.value if result.violation <= FEASIBLE else otherwise


def qcqp(full: bool) -> Iterator[Figure]:
    """scp: iterations of Algorithm 1, and of Algorithm 2 with tau fixed at 0.1 and at 1000."""
    table = [(10, 5, 64, 3), (30, 10, 63, 3), (50, 10, 72, 4), (100, 20, 72, 3)]
    if full:
        table += [(200, 30, 68, 4), (300, 30, 96, 4)]
    variants = [{"slacks": False}, *({"slacks": True, "tau": tau, "mu": 1} for tau in (0.1, 1e3))]
    for size, rows, *published in table:
        results = [
            as_published(models.random_qcqp(size, rows, seed=0), "scp", tol=1e-6, **options)
            for options in variants
        ]
        yield Figure(
            f"n = {size}, {rows} rows: iterations (value)",
            ", ".join(f"{each.iterations} ({_value(each):.4f})" for each in results),
            "{}, {}".format(*published),
        )


def _pack(count: int, starts: int, **options: Any) -> tuple[Array, list[dc.Result]]:
    coverages, results = [], []
    for seed in range(starts):
        problem, centres = models.circle_packing(count, seed)
        results.append(as_published(problem, "penalty_ccp", **options))
        coverages.append(models.coverage(results[-1].point[centres]))
    return np.array(coverages), results


def _pack_by_default(count: int, starts: int) -> Array:
    packings = (models.circle_packing(count, seed) for seed in range(starts))
    return np.array([models.coverage(by_default(each).point[at]) for each, at in packings])


def circles(full: bool) -> Iterator[Figure]:
    """penalty_ccp on 41 circles: tau=1, mu=1.5, tau_max=1e4."""
    coverages, results = _pack(41, 300 if full else 10, tau=1, mu=1.5, tau_max=1e4)
    yield Figure("starts within 1% of 79.273%", _share(coverages >= 0.99 * 79.273), "14.0%")
    yield Figure("best coverage", f"{coverages.max():.3f}%", "79.272%")
    yield Figure("iterations", _steps(results), "14 (6 to 20)")
    coverages = _pack_by_default(41, 100 if full else 10)
    yield Figure("dc: starts within 1% of 79.273%", _share(coverages >= 0.99 * 79.273), "14.0%")
    yield Figure("dc: best coverage", f"{coverages.max():.3f}%", "79.272%")


def many_circles(full: bool) -> Iterator[Figure]:
    """penalty_ccp on n = 400 circles (quick: 64): tau=0.4/n, mu=1.05, cutting_planes=22n."""
    count, starts = (400, 6) if full else (64, 1)
    coverages, results = _pack(count, starts, tau=0.4 / count, mu=1.05, cutting_planes=22 * count)
    listed = ", ".join(f"{each:.2f}%" for each in coverages)
    yield Figure("coverages", listed, "at best 85.79%" if full else NOT_IN_PAPER)
    yield Figure("iterations", _steps(results), "125 (86 to 160)" if full else NOT_IN_PAPER)
    if full:
        yield Figure("starts within 3% of 86.28%", _share(coverages >= 0.97 * 86.28), "84.2%")
    listed = ", ".join(f"{each:.2f}%" for each in _pack_by_default(count, min(starts, 3)))
    yield Figure("dc: coverages", listed, "at best 85.79% from 450" if full else NOT_IN_PAPER)


def satisfiability(full: bool) -> Iterator[Figure]:
    """penalty_ccp with its defaults on 3-SAT with 100 variables, from up to ten starts each."""
    published = {250: "consistently", 300: "consistently", 350: "consistently", 400: "less often"}
    for count in published if full else [250]:
        fewest = []
        for instance in range(10 if full else 3):
            matrix, limits = models.random_clauses(100, count, instance)
            fewest.append(count)
            for seed in range(10):
                problem, x = models.satisfiability(matrix, limits, seed)
                last = as_published(problem, "penalty_ccp").history[-1].point[x]
                fewest[-1] = min(fewest[-1], int((matrix @ np.round(last) > limits).sum()))
                if not fewest[-1]:
                    break
        solved = f"{fewest.count(0)} of {len(fewest)}; at most {max(fewest)} clauses unmet"
        yield Figure(f"{count} clauses: instances satisfied", solved, published[count])
        instances = (models.random_clauses(100, count, each) for each in range(len(fewest)))
        ends = [by_default(models.satisfiability(*each, seed=0)[0]) for each in instances]
        solved = _share([each.violation <= FEASIBLE for each in ends])
        yield Figure(f"{count} clauses, dc from one start", solved, published[count])


def placement(full: bool) -> Iterator[Figure]:
    """penalty_ccp on 15 squares and 35 wires: tau=0.2, mu=1.1, tie_break="alternate"."""
    edges = models.random_graph(15, 35, seed=0)
    degrees = np.bincount(edges.ravel())
    # The paper counts 1 for each of a square's first four wires, and 2 for the others.
    bound = (degrees + np.maximum(degrees - 4, 0)).sum() / 2
    yield Figure("the paper's lower bound", f"{bound:.0f}", "42")
    yield Figure("best length by annealing on a grid", str(models.annealed_length(edges)))

    def place(start: Array, tie_break: str = "alternate") -> dc.Result:
        problem = models.placement(edges, start, side=7)
        return as_published(problem, "penalty_ccp", tau=0.2, mu=1.1, tie_break=tie_break)

    from_laplacian = place(models.laplacian_embedding(edges))
    yield Figure("length from the Laplacian start", f"{_value(from_laplacian):.1f}", "60")
    starts = np.random.default_rng(0).uniform(-3.5, 3.5, (50 if full else 3, 15, 2))
    results = [place(start) for start in starts]
    shortest = min(_value(result, np.inf) for result in results)
    yield Figure(f"best length from {len(starts)} starts", f"{shortest:.1f}", "57 from 1000")
    yield Figure("iterations", _steps(results), "41 (34 to 50)")
    yield Figure("feasible starts", _share([each.violation <= FEASIBLE for each in results]))
    seeded = [place(start, "seeded").violation <= FEASIBLE for start in starts]
    yield Figure('feasible starts with tie_break="seeded"', _share(seeded))
    for best_of, published in ((1, "60"), (10, "57 from 1000")):
        problem = models.placement(edges, models.laplacian_embedding(edges), side=7)
        length = _value(by_default(problem, best_of=best_of))
        yield Figure(f"dc from the Laplacian start, best_of={best_of}", f"{length:.1f}", published)


def pca(full: bool) -> Iterator[Figure]:
    """penalty_ccp on 100 x 10 and 8 matrices (quick: 20 x 3 and 4): tau=0.5, mu=1.05, tol=1e-3."""
    size, count, sets = (100, 10, 8) if full else (20, 3, 4)
    matrices = models.perturbed_covariances(size, sets, seed=0)
    start = np.linalg.qr(np.random.default_rng(1).standard_normal((size, count)))[0]
    problem = models.multi_matrix_pca(matrices, start)
    result = as_published(problem, "penalty_ccp", tau=0.5, mu=1.05, tol=1e-3)
    default = by_default(models.multi_matrix_pca(matrices, start, as_cones=False))
    bound = np.linalg.eigvalsh(matrices)[:, -count:].sum(axis=1).min()
    of_mean = np.linalg.eigh(matrices.mean(axis=0))[1][:, -count:]
    baseline = np.trace(of_mean.T @ matrices @ of_mean, axis1=1, axis2=2).min()
    figures = [
        Figure("upper bound", f"{bound:.2f}", "11.10"),
        Figure("PCA of the mean matrix", f"{baseline:.2f}", "8.66"),
        Figure("value from a random start", f"{_value(result):.2f}", "9.41, the best of 1000"),
        Figure("iterations", str(result.iterations), "72 (62 to 84)"),
        Figure("dc, with an equation: value", f"{_value(default):.2f}", "9.41"),
    ]
    yield from (each if full else each._replace(paper=NOT_IN_PAPER) for each in figures)


def compressed_modes(full: bool) -> Iterator[Figure]:
    """dca_cone on 128 nodes (quick: 32) and five modes: mu=10, tol=1e-2, max_iter=100."""
    operator = models.schroedinger_operator(128 if full else 32)
    yield Figure("least value at sparsity 0", f"{np.linalg.eigvalsh(operator)[:5].sum():.4f}")
    published = {
        0.0: ["-1.5919 in 9", "-3.816 in 11", "-4.1411 in 16.4"],
        0.2: ["7.3279 in 9", "0.3624 in 100", "-0.646 in 32.1"],
    }
    for sparsity, figures in published.items():
        for n_min, figure in zip((0, 3, 10), figures, strict=True):
            results = [
                as_published(
                    models.compressed_modes(operator, 5, sparsity, seed),
                    "dca_cone",
                    mu=10,
                    n_min=n_min,
                    tol=1e-2,
                    max_iter=100,
                )
                for seed in range((2 if n_min else 10) if full else 1)
            ]
            best = min(_value(result, np.inf) for result in results)
            yield Figure(
                f"sparsity {sparsity:g}, n_min={n_min}: best value in mean iterations",
                f"{best:.4f} in {np.mean([each.iterations for each in results]):.1f}",
                figure if full else NOT_IN_PAPER,
            )
        default = by_default(models.compressed_modes(operator, 5, sparsity, 0, as_cones=False))
        yield Figure(
            f"sparsity {sparsity:g}, dc with an equation: value from one start",
            f"{_value(default):.4f} in {default.iterations}",
            figures[-1] if full else NOT_IN_PAPER,
        )


def _packing(result: dc.Result) -> str:
    """The least distance between the true projectors that are nearest to the answer's matrices."""
    matrices = np.array([value for value in result.point.values() if np.ndim(value) == 2])
    bases = np.linalg.eigh(matrices)[1][..., -round(np.trace(matrices[0])) :]
    least = min(np.linalg.norm(a @ a.T - b @ b.T) for a, b in combinations(bases, 2))
    return f"{least:.4f} in {result.iterations}"


def _pack_subspaces(rank: int, n_min: int, form: int = 34) -> str:
    problem = models.grassmann_packing(10, 2 * rank, rank, seed=0, form=form)
    return _packing(as_published(problem, "dca_cone", mu=10, n_min=n_min, tol=1e-2, max_iter=100))


def grassmann_forms(full: bool) -> Iterator[Figure]:
    """dca_cone on ten subspaces of dimension 3 in R^6 (quick: 2 in R^4): mu=10, tol=1e-2."""
    published = {0: "1.4044 in 9; 1.4036 in 7", 3: "1.4191 in 7; 1.4186 in 8"}
    for n_min, figure in (published | {10: "1.5158 in 14; 1.524 in 14"}).items():
        ours = "; ".join(_pack_subspaces(3 if full else 2, n_min, form) for form in (33, 34))
        yield Figure(f"n_min={n_min}: distance in iterations, for (33) and (34)", ours, figure)


def grassmann_sizes(full: bool) -> Iterator[Figure]:
    """dca_cone on ten subspaces of dimension k in R^2k: problem (34), mu=10, n_min=10, tol=1e-2."""
    published = [1.5497, 1.8672, 2.1487, 2.3887, 2.6208, 2.8084, 3.007, 3.1747, 3.3497, 3.4954]
    for rank, figure in enumerate(published if full else published[:3], 3):
        default = by_default(models.grassmann_packing(10, 2 * rank, rank, 0, as_cones=False))
        bound = models.simplex_bound(10, 2 * rank, rank)
        ours = f"{_pack_subspaces(rank, 10)}; dc {_packing(default)}; at most {bound:.4f}"
        yield Figure(f"k = {rank}: distance in iterations", ours, str(figure))


def multipenalty(full: bool) -> Iterator[Figure]:
    """multipenalty on Examples 5.1 to 5.3, with relax_convex=True."""
    eta = [{"eta": 0.1, "eta_test": test} for test in ("violation", "merit")]
    for number, options, published in [
        (1, {}, "40 in 5, at 41"),
        (2, {}, "1 in 3, at 1, 1, 11, 1"),
        (3, {}, "1 in 6, at 1, 16.4, 22.9, 18.1"),
        *((3, each, NOT_IN_PAPER) for each in eta),
    ]:
        problem = models.multipenalty_example(number)
        result = as_published(problem, "multipenalty", relax_convex=True, **options)
        last = ", ".join(f"{each:.3g}" for each in np.ravel(result.history[-1].penalties))
        label = ", ".join([f"5.{number}", *(f"{name}={each!r}" for name, each in options.items())])
        ours = f"{_value(result):.6g} in {result.iterations}, at {last}"
        yield Figure(f"{label}: value in iterations, at the last penalties", ours, published)


def scad(full: bool) -> Iterator[Figure]:
    """scp on SCAD regression with lam=0.1, a=3.7: 200 x 1000 (quick: 50 x 100)."""
    samples, size, nonzeros = (200, 1000, 20) if full else (50, 100, 5)
    features, responses, truth = models.sparse_signal(samples, size, nonzeros, seed=0)
    fit = np.linalg.lstsq(features[:, :nonzeros], responses)[0]
    variants: dict[str, dict[str, Any]] = {
        "global constant": {},
        "local constants, window=0": {"lipschitz": "local", "window": 0},
        "local constants, window=4": {"lipschitz": "local", "window": 4},
    }
    for label, options in variants.items():
        problem, x = models.scad_regression(features, responses, lam=0.1)
        result = as_published(problem, "scp", **options)
        wrong = np.count_nonzero((abs(result.point[x]) > 1e-4) != (truth != 0))
        error = abs(result.point[x][:nonzeros] - fit).max()
        yield Figure(
            label,
            f"{result.value:.5f} in {result.iterations} iterations; {wrong} wrong in the support; "
            f"{error:.0e} from least squares on the true support",
        )


def output_feedback(full: bool) -> Iterator[Figure]:
    """dca_cone with its defaults and max_iter=200, on unstable plants that can be stabilised."""
    for states, channels in [(5, 2), (10, 3)] if full else [(5, 2)]:
        is_stable, results = [], []
        for seed in range(20 if full else 5):
            dynamics, inputs, outputs = models.stabilisable_plant(states, channels, seed)
            problem, gain = models.output_feedback(dynamics, inputs, outputs)
            results.append(as_published(problem, "dca_cone", max_iter=200))
            closed = dynamics + inputs @ results[-1].point[gain] @ outputs
            is_stable.append(models.spectral_abscissa(closed) < 0)
        yield Figure(
            f"{states} states, {channels} x {channels} gain: plants stabilised",
            f"{_share(is_stable)}; iterations {_steps(results)}",
        )


EXPERIMENTS = {
    experiment.__name__: experiment
    for experiment in (
        *(qcqp, scad, circles, many_circles, satisfiability, placement, pca),
        *(compressed_modes, grassmann_forms, grassmann_sizes, output_feedback, multipenalty),
    )
}
