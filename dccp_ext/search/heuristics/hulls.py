"""A linear relaxation within a box: each nonlinear part is a mixture of its sampled values.

All the nodes of one variable share one mixture, which gives their sum's convex envelope. A product
mixes its four corners, which gives McCormick's. Samples can miss a dip, so no bound is a proof.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.optimize import linprog

from dccp_ext.arrays import Array, Sparse, joined, with_entries
from dccp_ext.kernels.indefinite import Product
from dccp_ext.program.point import Point
from dccp_ext.program.program import Program
from dccp_ext.program.samples import Samples

GRID = np.linspace(0, 1, 25)
CORNERS = np.array([[0, 0], [0, 1], [1, 0], [1, 1]])
SOLVE_WORK, ENTRY_WORK = 5e6, 1e3
LARGEST = 1e10
"""In a column's size: a sample beyond this lies at a pole, and would upset the linear solver."""


@dataclass(frozen=True)
class Relaxed:
    value: float
    x: Array
    errors: Array
    """For each column, the cost at the multipliers of its distance from the true value."""
    work: float


def owners_of(program: Program) -> Array:
    """For each column that is a node of one variable, that variable; otherwise -1."""
    owners = np.full(program.matrix.shape[1], -1)
    for batch in program.batches:
        own = batch.args(program.only_variable)
        is_shared = ((own == own.max(axis=1)[:, None]) | batch.args(program.is_constant)).all(
            axis=1
        )
        owners[batch.columns] = np.where(is_shared, own.max(axis=1), -1)
    return owners


def has_hulls(program: Program, owners: Array) -> bool:
    return all(
        each.arity == 1 or isinstance(each.kernel, Product) or (owners[each.columns] >= 0).all()
        for each in program.batches
    )


class _Mixtures:
    """The unknowns are one, the variables in their scales, and then each mixture's weights."""

    def __init__(self, scales: Array) -> None:
        self.width = first = 1 + scales.size
        self.count = self.input_count = 0
        self.columns = [(np.append(1, scales), np.arange(first), np.arange(first))]
        """Entries, rows and unknowns of the matrix that gives the program's columns."""
        self.inputs: list[tuple[Array, Array, Array]] = []
        self.sums: list[tuple[Array, Array, Array]] = []
        self.is_unused = [np.zeros(first, dtype=bool)]

    def add(self, inputs: Array, is_unused: Array) -> Array:
        """From inputs by mixture, sample and argument. Returns the weights' unknowns."""
        count, size, arity = inputs.shape
        unknowns = self.width + np.arange(count * size).reshape(count, size)
        rows = self.input_count + np.arange(count * arity).reshape(count, 1, arity)
        self.inputs.append((inputs, rows, unknowns[:, :, None]))
        self.sums.append((np.ones(1), self.count + np.arange(count)[:, None], unknowns))
        self.is_unused.append(is_unused.ravel())
        self.width, self.count = self.width + unknowns.size, self.count + count
        self.input_count += rows.size
        return unknowns

    def matrix(self, parts: list[tuple[Array, Array, Array]], height: int) -> Sparse:
        flat = [[each.ravel() for each in np.broadcast_arrays(*part)] for part in parts]
        entries, rows, unknowns = (joined(list(each)) for each in zip(*flat, strict=True))
        return sp.csr_array((entries, (rows, unknowns)), (height, self.width))


def relax(point: Point, owners: Array, lower: Array, upper: Array) -> Relaxed | None:
    """None if the relaxation has no solution. The point is among the samples, if in the box."""
    program = point.program
    mixtures, arguments = _mixed(point, owners, lower, upper)
    columns = mixtures.matrix(mixtures.columns, program.matrix.shape[1])
    links = arguments @ columns - mixtures.matrix(mixtures.inputs, mixtures.input_count)
    links = sp.diags_array(1 / np.maximum(abs(links).max(axis=1).toarray().ravel(), 1e-300)) @ links
    rows = np.flatnonzero(program.facts.sole_variable[program.rows] < 0)
    is_equality = program.constraints.is_equality[rows]
    outputs = program.matrix[np.append(program.rows.start + rows, program.objective)]
    spreads = np.append(point.constraint_spreads[rows], point.objective_spread)
    outputs = sp.diags_array(1 / spreads) @ outputs
    values = outputs @ columns
    equal = sp.vstack(
        [values[:-1][is_equality], links, mixtures.matrix(mixtures.sums, mixtures.count)]
    )
    if not np.isfinite(joined([values.data, equal.data])).all():
        return None
    bounds = np.column_stack([np.zeros(mixtures.width), ~joined(mixtures.is_unused)])
    bounds[0], bounds[program.variables] = 1, (np.array([lower, upper]) / point.magnitudes).T
    solution = linprog(
        values[[-1]].toarray()[0],
        values[:-1][~is_equality],
        np.zeros(np.sum(~is_equality)),
        equal,
        np.arange(equal.shape[0]) >= equal.shape[0] - mixtures.count,
        bounds,
        method="highs-ds",
    )
    if not solution.success:
        return None
    x = np.clip(solution.x[program.variables] * point.magnitudes, lower, upper)
    weights = np.ones(rows.size + 1)
    weights[:-1][is_equality] = solution.eqlin.marginals[: is_equality.sum()]
    weights[:-1][~is_equality] = solution.ineqlin.marginals
    # A row that holds at no price in the relaxation may still fail at the point itself.
    prices = abs(outputs).T @ (abs(weights) + 1 / weights.size)
    errors = prices * abs(columns @ solution.x - Point(program, x).columns)
    work = SOLVE_WORK + ENTRY_WORK * (values.nnz + equal.nnz)
    return Relaxed(solution.fun * point.objective_spread, x, errors, work)


def _mixed(point: Point, owners: Array, lower: Array, upper: Array) -> tuple[_Mixtures, Sparse]:
    """The mixtures, and their inputs as rows over the program's columns."""
    program, mixtures = point.program, _Mixtures(point.magnitudes)
    largest = LARGEST * point.tangents.column_sizes[:, None]
    nodes = np.flatnonzero(owners >= 0)
    variables, mixture_of = np.unique(owners[nodes], return_inverse=True)
    kinks = np.clip([point.x, 0 * point.x], lower, upper)
    grid = np.vstack([lower + np.outer(GRID, upper - lower), kinks])
    samples = Samples(program, np.where(np.isfinite(grid), grid, point.x))
    values = samples.columns[:, nodes].T
    is_unused = np.zeros((variables.size, len(grid)), dtype=bool)
    np.logical_or.at(
        is_unused, mixture_of, samples.is_undefined[:, nodes].T | (abs(values) > largest[nodes])
    )
    values = np.where(is_unused[mixture_of], np.nan, values)
    unknowns = mixtures.add(grid.T[variables, :, None], is_unused)
    mixtures.columns.append((np.nan_to_num(values), nodes[:, None], unknowns[mixture_of]))
    arguments = [sp.eye_array(owners.size, format="csr")[1 + variables]]

    ends = np.ones((2, owners.size))
    ends[:, program.variables] = lower, upper
    ends[:, nodes] = np.fmin.reduce(values, axis=1), np.fmax.reduce(values, axis=1)
    for batch in program.batches:
        if not (own := np.flatnonzero(owners[batch.columns] < 0)).size:
            continue
        arguments.append(program.matrix[batch.argument_terms(own).ravel()])
        least, most = _ranges(arguments[-1], ends).reshape(2, own.size, 1, batch.arity)
        if batch.floor is not None:
            least = np.maximum(least, batch.floor)
        inputs = least + (GRID[:, None] if batch.arity == 1 else CORNERS) * (most - least)
        values = batch.kernel.value(inputs.reshape(-1, batch.arity)).reshape(own.size, -1)
        nodes = batch.columns.start + own
        values = np.where(abs(values) < largest[nodes], values, np.nan)
        unknowns = mixtures.add(inputs, np.isnan(values))
        mixtures.columns.append((np.nan_to_num(values), nodes[:, None], unknowns))
        ends[:, nodes] = np.fmin.reduce(values, axis=1), np.fmax.reduce(values, axis=1)
    return mixtures, sp.vstack(arguments, format="csr")


def _ranges(matrix: Sparse, ends: Array) -> Array:
    """The least and the greatest value of each row, between the columns' ends."""
    middles = matrix @ ends.mean(axis=0)
    radii = with_entries(matrix, abs(matrix.data)) @ (ends[1] - ends[0]) / 2
    return np.array([middles - radii, middles + radii])
