"""Makes an integer solver's answer exact, and finds its multipliers.

Such a solver takes 1e-6 for zero, and in ``x <= M z`` that lets x through with z off. So its answer
is compared with the best one at the rounded integers. Where that is worse, we branch on the integer
that leaks most, and the branch that fixes it has it substituted out.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from dccp_ext.arrays import Array
from dccp_ext.conic import scaling
from dccp_ext.conic.cones import Cone
from dccp_ext.conic.data import ConeList, ConicProgram, ConicSolution, ConicStatus
from dccp_ext.conic.interrupts import Interrupted
from dccp_ext.conic.settings import CONIC

Solve = Callable[[ConicProgram], ConicSolution]


@dataclass(frozen=True)
class Branch:
    lower: Array
    upper: Array
    bound: float = -np.inf
    """No point in it has a lower value."""

    def around(self, column: int, value: float, bound: float) -> Iterator["Branch"]:
        for ends in ((value, value), (-np.inf, value - 1), (value + 1, np.inf)):
            lower, upper = self.lower.copy(), self.upper.copy()
            lower[column], upper[column] = max(ends[0], lower[column]), min(ends[1], upper[column])
            if lower[column] <= upper[column]:
                yield Branch(lower, upper, bound)


def solve_exactly(program: ConicProgram, search: Solve, complete: Solve) -> ConicSolution:
    """``search`` takes integers; ``complete`` takes none, and gives multipliers."""
    everywhere = np.full(program.cost.size, np.inf)
    branches, unfinished = [Branch(-everywhere, everywhere)], "too many big-M rows leak"
    best, least = ConicSolution(ConicStatus.INFEASIBLE, message="infeasible"), np.inf
    for _ in range(CONIC.most_branches):
        branches = [each for each in branches if _is_below(each.bound, least)]
        if not branches:
            return best
        branch = branches.pop()
        try:
            found = _within(program, branch, search)
        except Interrupted as interrupt:
            raise Interrupted(best if least < np.inf else interrupt.solution) from None
        if found.status is ConicStatus.INFEASIBLE:
            continue
        if not (found.has_point or found.has_incumbent):
            if least == np.inf:
                return found
            unfinished = found.message
            break
        (rounded, value), claimed = _rounded(program, found, complete), program.value(found.primal)
        leaks = _leaks(program, found.primal - rounded.primal) if _is_below(claimed, value) else 0
        if found.has_point and np.max(leaks) > CONIC.leak:
            column = int(np.argmax(leaks))
            branches += branch.around(column, rounded.primal[column], claimed)
        elif value == np.inf:
            value = claimed  # No integer is to blame, and the caller will judge the point.
        if value < least:
            best, least = rounded, value
        if found.has_incumbent:
            unfinished = found.message
            break
    return replace(best, status=ConicStatus.STOPPED, message=unfinished)


def _is_below(value: float, other: float) -> bool:
    return value == -np.inf or value + CONIC.same_value * max(1, abs(value)) < other


def _leaks(program: ConicProgram, errors: Array) -> Array:
    """For each integer, the most that its distance from a whole number adds to a row."""
    lifted = scaling.with_rows_scaled(program, scaling.lifters(program)).matrix
    leaks = np.zeros(errors.size)
    if lifted.nnz:
        leaks[program.integers] = (abs(lifted).max(axis=0).toarray() * errors)[program.integers]
    return abs(leaks)


def _rounded(
    program: ConicProgram, found: ConicSolution, complete: Solve
) -> tuple[ConicSolution, float]:
    """The best point with the same integers, and its value: infinite if none was found."""
    primal = found.primal.copy()
    primal[program.integers] = np.round(primal[program.integers])
    rest, free = _substituted(program, program.integers, primal)
    matrix = sp.coo_array(rest.matrix)
    factors = scaling.normalisers(rest.cones, matrix.row, matrix.data, rest.offset)
    try:
        refined = complete(scaling.with_rows_scaled(rest, factors))
    except KeyboardInterrupt:
        raise Interrupted(found) from None
    if not refined.has_point:
        return replace(found, primal=primal, dual=np.zeros(program.offset.size)), np.inf
    primal[free] = refined.primal
    return replace(found, primal=primal, dual=refined.dual * factors), program.value(primal)


def _within(program: ConicProgram, branch: Branch, search: Solve) -> ConicSolution:
    if branch.bound == -np.inf:
        return search(program)
    is_fixed = branch.lower == branch.upper
    primal = np.where(is_fixed, branch.lower, 0)
    rest, free = _substituted(program, np.flatnonzero(is_fixed), primal)

    def widened(solution: ConicSolution) -> ConicSolution:
        if solution.primal.size != free.size:
            return solution
        primal[free] = solution.primal
        return replace(solution, primal=primal, bound=-np.inf, earlier=())  # One branch's alone.

    try:
        return widened(search(_with_bounds(rest, branch.lower[free], branch.upper[free])))
    except Interrupted as interrupt:
        raise Interrupted(widened(interrupt.solution)) from None


def _substituted(program: ConicProgram, columns: Array, point: Array) -> tuple[ConicProgram, Array]:
    """The program with some columns held at the point, and the columns that remain."""
    fixed = np.zeros(point.size)
    fixed[columns] = point[columns]
    free = np.setdiff1d(np.arange(point.size), columns)
    rest = ConicProgram(
        (program.cost + 2 * (program.squares @ fixed) @ program.squares)[free],
        program.squares[:, free],
        program.matrix[:, free],
        program.offset + program.matrix @ fixed,
        program.cones,
        np.flatnonzero(np.isin(free, program.integers)),
        program.value(fixed),
    )
    return rest, free


def _with_bounds(program: ConicProgram, lower: Array, upper: Array) -> ConicProgram:
    identity, constants = sp.eye_array(lower.size), np.concatenate([-lower, upper])
    is_finite, at = np.isfinite(constants), program.cones.rows(Cone.NONNEG).stop
    rows = sp.vstack([identity, -identity], format="csr")[is_finite]
    sizes = program.cones.sizes
    inequalities = np.ones(sizes[Cone.NONNEG].size + rows.shape[0], dtype=np.intp)
    return replace(
        program,
        matrix=sp.vstack([program.matrix[:at], rows, program.matrix[at:]], format="csc"),
        offset=np.insert(program.offset, at, constants[is_finite]),
        cones=ConeList(sizes | {Cone.NONNEG: inequalities}, program.cones.exponents),
    )
