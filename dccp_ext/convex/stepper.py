"""One convex step: build the subproblem, solve it, and land inside the domain."""

import time
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dccp_ext.arrays import Array
from dccp_ext.conic import choice, solvers
from dccp_ext.conic.data import ConicProgram, ConicSolution, ConicStatus
from dccp_ext.conic.interior import method as interior
from dccp_ext.conic.interrupts import Interrupted
from dccp_ext.convex.lipschitz import Backtracking
from dccp_ext.convex.screening import Screen
from dccp_ext.convex.settings import CONVEX
from dccp_ext.local.outcome import End
from dccp_ext.local.run import Halt, Run
from dccp_ext.program.point import Point
from dccp_ext.subproblem.basis import Basis
from dccp_ext.subproblem.duals import lagrangian_weights
from dccp_ext.subproblem.formulation import ENFORCED, Formulation
from dccp_ext.subproblem.model import Subproblem
from dccp_ext.termination.criticality import certify
from dccp_ext.termination.feasibility import tolerances
from dccp_ext.termination.incumbent import Iterate
from dccp_ext.termination.reasons import Termination

UNFINISHED = (ConicStatus.INACCURATE, ConicStatus.STOPPED, ConicStatus.FAILED)


@dataclass(frozen=True)
class OneStep:
    """An algorithm that solves a single subproblem, and records nothing."""

    formulation: Formulation

    def __call__(self, run: Run, start: Iterate) -> End:
        if isinstance(reached := Stepper(run).step(start.point, self.formulation), Iterate):
            return End(reached, Termination.FINISHED)
        return End(start, Termination.SUBPROBLEM_FAILED)


class Stepper:
    def __init__(self, run: Run, falls_back: bool = True) -> None:
        """Without ``falls_back``, a subproblem that Clarabel fails on goes to no slower solver."""
        self.run, self._falls_back, self._cache = run, falls_back, interior.Cache()
        self.failure = ""
        """What the solver last said when it failed."""
        self._claim: tuple[ConicProgram, ConicSolution] | None = None
        self._backtracking = Backtracking()
        self._wants_precision, self._position = run.program.is_convex, 0

    def step(
        self, centre: Point, formulation: Formulation, screen: Screen | None = None
    ) -> Iterate | ConicStatus:
        """With a ``screen``, far-off rows are left out until a step runs into them."""
        is_estimating = not formulation.lipschitz
        if screen is not None:
            screen.begin(centre, formulation.penalties)
        distrusted = 0
        for _ in range(CONVEX.most_attempts):
            self.run.check_time()
            asked = (
                formulation
                if screen is None
                else replace(formulation, penalties=screen.penalties())
            )
            if is_estimating:
                asked = replace(asked, lipschitz=self._backtracking.at(centre))
            model = Subproblem(self.run.workspace.kept(Basis.of, centre.program), centre, asked)
            solution = self._solve(model, distrusted, formulation.gap)
            self._claim = model.conic, solution
            if solution.status is ConicStatus.STOPPED:
                limit = Termination.SOLVER_LIMIT
                raise Halt(limit, f"{limit.value} ({self.failure})")
            if not solution.has_point:
                if screen is not None and screen.include_all():
                    continue
                return solution.status
            point = self._landed(centre, centre.x + model.step(solution))
            if is_estimating and not self._backtracking.holds(centre, point):
                continue
            if solution.status is ConicStatus.INACCURATE and self._is_uphill(centre, point, asked):
                self.failure = f"{self.run.solver_name} returned an inaccurate point that is worse"
                distrusted = self._position + 1
                continue
            if screen is not None and not screen.accepts(point):
                continue
            weights = lagrangian_weights(point, model, model.weights(solution))
            certificate = certify(point, weights, model.gap(solution))
            if screen is not None:
                screen.remember(certificate.multipliers)
            stationarity = certificate.stationarity
            self._wants_precision = 1 < stationarity / self.run.settings.tol < CONVEX.nearly_done
            return Iterate(point, certificate.multipliers, stationarity, model.slacks(solution))
        self.failure = (
            "no Lipschitz constant was large enough; "
            "check the gradient given to smooth() or function()"
        )
        return ConicStatus.FAILED

    def has_proof(self) -> bool:
        """Whether the last subproblem is provably infeasible, unbounded, or of positive cost."""
        assert self._claim is not None
        return solvers.is_proof(*self._claim, self.run.settings.seconds_left())

    def _solve(self, model: Subproblem, distrusted: int, gap: float) -> ConicSolution:
        """With each candidate in turn, after the first ``distrusted`` of them."""
        solver, ruled_out = self.run.settings.solver, self.run.workspace.ruled_out
        candidates = solver.candidates(model.conic)
        if not self._falls_back and "CLARABEL" in candidates:
            candidates = candidates[: candidates.index("CLARABEL") + 1]
        solution = ConicSolution(ConicStatus.FAILED)
        for self._position, name in list(enumerate(candidates))[distrusted:]:
            is_last = name == candidates[-1]
            if name in ruled_out and not is_last:
                continue
            solution = self._tried(model, name, solver.options_for(name, candidates), gap)
            if solution.status in UNFINISHED and name == "SCS":
                ruled_out.add(name)
                if not is_last:
                    continue
            if solution.status not in (ConicStatus.FAILED, ConicStatus.STOPPED):
                break
            self.failure, self._wants_precision = f"{name} reported: {solution.message}", False
            if solution.status is ConicStatus.STOPPED:
                # A continuous solver that runs out of its usual iterations is in trouble.
                if model.conic.integers.size or (solver.name and solver.options):
                    break
                solution = ConicSolution(ConicStatus.FAILED)
        return solution

    def _tried(
        self, model: Subproblem, name: str, options: dict[str, Any], gap: float
    ) -> ConicSolution:
        """A rough solve does without Clarabel's safeguards, so a full one follows if it fails."""
        rough = choice.rough_options(model.conic, name, gap)
        precise = choice.PRECISE_OPTIONS.get(name, {}) if self._wants_precision else {}
        if name == interior.NAME:
            return self._call(model, name, (rough or precise) | options | {"cache": self._cache})
        if rough:
            solution = self._call(model, name, rough | options)
            if solution.status is ConicStatus.SOLVED:
                return solution
        return self._call(model, name, precise | options)

    def _call(self, model: Subproblem, name: str, options: dict[str, Any]) -> ConicSolution:
        run, program = self.run, model.conic
        run.check_time()
        began, run.solver_name = time.perf_counter(), name
        try:
            solution = solvers.solve(program, name, options, run.settings.seconds_left())
        except Interrupted as interrupt:
            self._keep(model, interrupt.solution)
            raise
        finally:
            run.solver_seconds += time.perf_counter() - began
        run.work += _work(program, solution)
        if solution.status is ConicStatus.STOPPED:
            self._keep(model, solution)
            run.check_time()
        return solution

    def _keep(self, model: Subproblem, solution: ConicSolution) -> None:
        """An unfinished solve's point competes for the best so far."""
        if solution.primal.size and np.isfinite(solution.primal).all():
            x, integers = model.point.x + model.step(solution), self.run.program.integers
            x[integers] = np.round(x[integers])
            self.run.consider(Iterate(self._landed(model.point, x)))

    def _is_uphill(self, centre: Point, point: Point, formulation: Formulation) -> bool:
        """An accurate solver could not have done worse than to stay put."""
        could_stay = (centre.residuals <= tolerances(centre, self.run.settings.feas_tol))[
            formulation.penalties == ENFORCED
        ].all()
        if not could_stay or formulation.direction is not None:
            return False
        rise = point.merit(formulation.penalties) - centre.merit(formulation.penalties)
        return rise > CONVEX.uphill * centre.objective_spread

    def _landed(self, centre: Point, x: Array) -> Point:
        program = self.run.program
        x = program.clipped(x)
        if program.is_steep:
            # Beside an infinite slope, a solver's rounding would show in the objective.
            for edge in (program.box.lower, program.box.upper, program.clipped(np.zeros(x.size))):
                x = np.where(abs(x - edge) <= CONVEX.snap * centre.scales, edge, x)
        point = Point(program, x)
        if point.is_inside or not centre.is_inside:
            return point
        for fraction in CONVEX.off_an_edge if point.is_finite else CONVEX.off_a_pole:
            nearer = Point(program, program.clipped(centre.x + fraction * (x - centre.x)))
            if nearer.is_inside:
                return nearer
        return point


def _work(program: ConicProgram, solution: ConicSolution) -> float:
    """Of building a subproblem and solving it, on the scale of the Newton steps' work."""
    entries = program.matrix.nnz + program.squares.nnz
    iterations = solution.factorisations or CONVEX.usual_iterations
    solving = CONVEX.nanosecond * solution.work or CONVEX.iteration_work * iterations * entries
    return CONVEX.solve_work + CONVEX.entry_work * entries + solving
