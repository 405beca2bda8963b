"""The master problem: a mixed-integer linear model, with an unknown for each node."""

import time
from collections import deque
from dataclasses import dataclass
from typing import Any

import numpy as np

from dccp_ext.arrays import Array
from dccp_ext.conic import solvers
from dccp_ext.conic.choice import Solver
from dccp_ext.conic.data import ConicSolution, ConicStatus
from dccp_ext.conic.interrupts import Interrupted
from dccp_ext.local.outcome import Counters
from dccp_ext.local.run import Halt
from dccp_ext.program.point import Point
from dccp_ext.program.program import Program
from dccp_ext.search.integer.cuts import Cuts
from dccp_ext.search.integer.linear import Linear, Scaled
from dccp_ext.search.integer.pieces import Pieces
from dccp_ext.search.integer.ranges import Ranges
from dccp_ext.search.integer.settings import INTEGER
from dccp_ext.search.integer.tangents import Tangents
from dccp_ext.search.scheduler import Scheduler
from dccp_ext.termination.criticality import gap_size
from dccp_ext.termination.incumbent import Iterate
from dccp_ext.termination.reasons import Termination


@dataclass(frozen=True)
class Proposals:
    status: ConicStatus
    columns: list[Array]
    """The best first. Their nodes need not have their true values."""
    bound: float
    """On the points within the ranges that beat the cutoff; minus infinity if nothing is proved."""
    nodes: int = 0


class Master:
    def __init__(
        self, scheduler: Scheduler, program: Program, root: Point, ranges: Ranges, solver: Solver
    ) -> None:
        self._scheduler, self._program, self._solver = scheduler, program, solver
        self._unit = max(gap_size(root), INTEGER.edge * root.objective_spread)
        widths = ranges.columns[1] - ranges.columns[0]
        sizes = np.maximum(root.tangents.column_sizes, INTEGER.edge * abs(root.columns))
        is_boxed = np.isfinite(widths) & (widths > INTEGER.pinned * sizes)
        self._sizes = np.where(is_boxed, np.minimum(sizes, widths), sizes)
        self._sizes[0] = 1
        self.costs = program.matrix[[program.objective]].toarray()[0]
        self.cuts, self._tangents = Cuts(root, ranges), Tangents(root)
        self.pieces, self.first_pieces = Pieces(program, ranges), Pieces(program, ranges)
        self._excluded: deque[tuple[bytes, bool]] = deque(maxlen=INTEGER.most_open)
        integers = ranges.variables[:, program.integers]
        self._least, self._is_binary = integers[0], (integers[1] - integers[0] <= 1).all()

    def learn(self, iterate: Iterate) -> None:
        """From the end of a local solve."""
        if iterate.point.is_inside:
            self.cuts.add(iterate.point.columns, iterate.point.terms)
            self._tangents.add(iterate)
        if iterate.multipliers is not None:
            self.cuts.add_duals(iterate.multipliers)

    def cut_off(self, columns: Array, ranges: Ranges | None = None) -> int:
        """From a point of the master problem, which with ``ranges`` also gets more pieces."""
        terms = self._program.matrix @ columns
        count = self.cuts.add(columns, terms)
        return count + (self.pieces.refine(columns, terms, self._sizes, ranges) if ranges else 0)

    def exclude(self, x: Array, is_settled: bool) -> bool:
        """Rules out an assignment of binaries from the guesses, or if settled from every master."""
        entry = (np.round(x[self._program.integers]) > self._least).tobytes(), is_settled
        if is_new := bool(self._is_binary and self._least.size and entry not in self._excluded):
            self._excluded.append(entry)
        return is_new

    def solve(self, ranges: Ranges, cutoff: float, nodes: int, is_guess: bool) -> Proposals:
        """A guess has the tangents of nonconvex constraints, in place of the finer pieces."""
        pieces = self.first_pieces if is_guess else self.pieces
        scaled = self._built(ranges, cutoff, pieces, is_guess).scaled(self._unit)
        try:
            solution = self._call(scaled, nodes)
        except Interrupted as interrupt:
            self._salvage(interrupt.solution, scaled)
            raise
        if self._scheduler.settings.seconds_left() <= 0:
            self._salvage(solution, scaled)
            raise Halt(Termination.TIME_LIMIT)
        points = [solution.primal, *solution.earlier[-2::-1]][: INTEGER.proposals]
        width = self._program.matrix.shape[1]
        columns = [np.append(1, each * scaled.scales)[:width] for each in points if each.size]
        bound = np.inf if solution.status is ConicStatus.INFEASIBLE else solution.bound * self._unit
        is_proof = pieces.is_relaxation and scaled.is_well_scaled and not is_guess
        return Proposals(solution.status, columns, bound if is_proof else -np.inf, solution.nodes)

    def _salvage(self, solution: ConicSolution, scaled: Scaled) -> None:
        """With no time to complete its point, that competes as it is."""
        if solution.primal.size:
            x = (solution.primal * scaled.scales)[: self._program.variable_count]
            self._scheduler.consider(Point(self._program, self._program.clipped(x)))

    def _built(self, ranges: Ranges, cutoff: float, pieces: Pieces, is_guess: bool) -> Linear:
        program = self._program
        # A derived bound that far away would only hurt the solver.
        is_far = abs(ranges.columns) > INTEGER.widest_row * self._sizes
        is_far[:, program.variables] &= ranges.variables != [program.box.lower, program.box.upper]
        ends = np.where(is_far, [[-np.inf], [np.inf]], ranges.columns)
        linear = Linear(program, ends, self._sizes)
        is_row = program.facts.sole_variable[program.rows] < 0
        for is_equality in (False, True):
            rows = is_row & (program.constraints.is_equality[: is_row.size] == is_equality)
            terms = linear.first_term + program.rows.start + np.flatnonzero(rows)
            linear.require(terms.shape, (terms, -1.0), is_equality=is_equality)
        linear.require((), (linear.first_term + program.objective, -1.0), (linear.ONE, cutoff))
        linear.require_rows(self.cuts.matrix)
        pieces.enclose(linear, ranges)
        if is_guess:
            self._tangents.impose(linear)
        if keys := [each for each, is_settled in self._excluded if is_settled or is_guess]:
            excluded = np.array([np.frombuffer(each, dtype=bool) for each in keys])
            signs = np.where(excluded, -1.0, 1.0)
            constants = np.sum(excluded, axis=1) - signs @ self._least - 1
            linear.require(constants.shape, (1 + program.integers, signs), (linear.ONE, constants))
        return linear

    def _call(self, scaled: Scaled, nodes: int) -> ConicSolution:
        scheduler, name, began = self._scheduler, self._solver.name or "HIGHS", time.perf_counter()
        own = self._solver.options
        options = own or _options(name, nodes, int(scheduler.random.integers(2**30)))
        solution = solvers.solve(
            *(scaled.conic, name, options),
            seconds=scheduler.settings.seconds_left(),
            wants_duals=False,
        )
        entries = scaled.conic.matrix.nnz
        pivots = solution.iterations if name in ("HIGHS", "SCIPY") else entries
        work = INTEGER.master_work + INTEGER.master_entry_work * entries
        work += solution.nodes * INTEGER.branch_entry_work * entries
        work += pivots * (INTEGER.pivot_work + INTEGER.pivot_entry_work * entries)
        scheduler.counters += Counters(work, time.perf_counter() - began, name)
        is_in_vain = solution.status is ConicStatus.STOPPED and not solution.has_incumbent
        if own and is_in_vain and scheduler.settings.seconds_left() > 0:
            limit = Termination.SOLVER_LIMIT
            raise Halt(limit, f"{limit.value} ({name} reported: {solution.message})")
        return solution


def _options(name: str, nodes: int, seed: int) -> dict[str, Any]:
    """Limits that count work. The master problem's own heuristics would repeat the search's."""
    if name == "SCIP":
        return {"limits/totalnodes": nodes}
    if name not in ("HIGHS", "SCIPY"):
        return {}
    return {
        "mip_max_nodes": nodes,
        "mip_improving_solution_save": True,
        "mip_allow_restart": False,
        "mip_allow_cut_separation_at_nodes": False,
        "mip_detect_symmetry": False,
        "mip_pscost_minreliable": 0,
        "mip_heuristic_run_feasibility_jump": False,
        "mip_heuristic_run_rins": False,
        "mip_heuristic_run_rens": False,
        "mip_heuristic_run_root_reduced_cost": False,
        "random_seed": seed,
    }
