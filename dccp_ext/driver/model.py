"""A problem's compiled form, kept between solves, and its link to the user's variables."""

import gc
import threading
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import cvxpy as cp
import numpy as np

from dccp_ext import cvxpy_internals
from dccp_ext.arrays import Array, dense
from dccp_ext.compiler.compile import Compiled, compile_program
from dccp_ext.compiler.graph import NonFiniteData
from dccp_ext.compiler.lowering.expressions import parameter_value
from dccp_ext.compiler.lowering.problem import lower_problem
from dccp_ext.driver.records import Directory, StartOutcome, Step, Values
from dccp_ext.errors import DCError
from dccp_ext.local.outcome import Record
from dccp_ext.program.point import Point
from dccp_ext.program.program import Program
from dccp_ext.rules import tree, wording
from dccp_ext.search.finding import Finding
from dccp_ext.search.starts import Start
from dccp_ext.tape.values import are_equal
from dccp_ext.termination.feasibility import tolerances


@contextmanager
def compiling() -> Iterator[None]:
    """Compiling makes many objects and no cycles; a full collection would add a third to it."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        with np.errstate(all="ignore"):
            yield
    finally:
        if was_enabled:
            gc.enable()


class Model:
    """It holds no reference to the problem, which would keep that alive in the cache."""

    def __init__(self, problem: cp.Problem, check_time: Callable[[], None]) -> None:
        with tree.cvxpy_recursion():
            self.lowered = lower_problem(problem, check_time)
            # Storing the answer goes through cvxpy's recursion, so find out now if that gives out.
            problem.objective.parameters()
        self._directory = Directory(list(self.lowered.variables.values()), self.lowered.placements)
        self._last_answer: tuple[Array, Array | None] | None = None
        self._compiled: Compiled | None = None
        self._key: list[Array] = []

    @property
    def program(self) -> Program:
        assert self._compiled is not None
        return self._compiled.program

    def compile(
        self, problem: cp.Problem, enforce_user_bounds: bool, check_time: Callable[[], None]
    ) -> None:
        """Bring the numbers up to date with the Parameters."""
        key = [np.array(enforce_user_bounds), *map(parameter_value, self.lowered.parameters)]
        if self._compiled is not None and all(map(are_equal, key, self._key)):
            return
        # If this is cut short, the old program must not pass for current.
        earlier, self._compiled = self._compiled, None
        try:
            compiled = compile_program(self.lowered, enforce_user_bounds, check_time, earlier)
        except NonFiniteData as fault:
            raise ValueError(
                f"The data in {wording.place(problem, fault.owner)} is NaN or infinite. "
                "Only an upper or lower limit may be infinite; check its constants and Parameters."
            ) from None
        except MemoryError as error:
            raise DCError(wording.outgrown(problem, error)) from None
        self._key, self._compiled = key, compiled

    def remember(self, x: Array | None, multipliers: Array | None) -> None:
        """Only the outputs' multipliers are kept: other Parameter values may add or drop nodes."""
        of_outputs = None if multipliers is None else multipliers[self.program.objective :]
        self._last_answer = None if x is None else (x, of_outputs)

    def first_start(self, seed: int | None, warm_start: bool) -> Start:
        given, multipliers = self._warm_start()
        if not warm_start:
            given, multipliers = np.full(given.size, np.nan), None
        seeds = np.random.SeedSequence(seed)
        return Start(seeds, given, self._sample_box(), multipliers=multipliers)

    def _warm_start(self) -> tuple[Array, Array | None]:
        """The variables' values, with the last solve's multipliers if it left them so."""
        given = self._current_values()
        if self._last_answer is None or np.isnan(given).all():
            return given, None
        last, of_outputs = self._last_answer
        if not ((given == last) | np.isnan(given)).all():
            return given, None
        return last, None if of_outputs is None else np.pad(of_outputs, (self.program.objective, 0))

    def _current_values(self) -> Array:
        """The variables' values as a vector; NaN for those that have none."""
        x = np.full(self.program.variable_count, np.nan)
        for key, variable in self.lowered.variables.items():
            value = cvxpy_internals.leaf_value(variable)
            if value is None:
                continue
            if not np.isfinite(value).all():
                raise ValueError(
                    f"The start of {variable.name()} is not finite. "
                    "Set its .value to numbers, or to None."
                )
            self.lowered.placements[key].write(x, value)
        return x

    def _sample_box(self) -> tuple[Array, Array]:
        limits = np.full((2, self.program.variable_count), np.nan)
        for key, variable in self.lowered.variables.items():
            if variable.sample_bounds is None:
                continue
            try:
                low, high = (
                    np.broadcast_to(dense(each).astype(float), variable.shape)
                    for each in variable.sample_bounds
                )
                is_valid = bool(np.isfinite([low, high]).all() and (low <= high).all())
            except (TypeError, ValueError):
                is_valid = False
            if not is_valid:
                raise ValueError(
                    f"{variable.name()}.sample_bounds must be a finite pair (low, high) of numbers "
                    "or of arrays of its shape."
                )
            for vector, limit in zip(limits, (low, high), strict=True):
                self.lowered.placements[key].write(vector, limit * (1 + 1j))
        return limits[0], limits[1]

    def values(self, x: Array | None) -> Values:
        return Values(self._directory, x)

    def step(self, record: Record, start: int, previous: Step | None) -> Step:
        iteration, local_solve = (previous.iteration, previous.local_solve) if previous else (0, 0)
        return Step(
            iteration=iteration + 1,
            objective=self.lowered.sense * record.objective,
            violation=record.violation,
            stationarity=record.stationarity,
            penalty=record.penalty,
            penalties=record.penalties,
            phase=record.phase,
            start=start,
            point=self.values(record.x),
            local_solve=local_solve + (record.iteration == 1),
            purpose=record.purpose,
            barrier=record.barrier,
            regularisation=record.regularisation,
            step_length=record.step_length,
        )

    def history(self, records: list[Record], start: int) -> list[Step]:
        steps: list[Step] = []
        for record in records:
            steps.append(self.step(record, start, steps[-1] if steps else None))
        return steps

    def outcome(self, finding: Finding) -> StartOutcome:
        value = np.nan if finding.x is None else self.lowered.sense * finding.objective
        iterations = len(finding.history)
        return StartOutcome(
            finding.status, finding.reason, value, finding.violation, iterations, finding.restarts
        )

    def duals(self, multipliers: Array) -> dict[int, Any]:
        assert self._compiled is not None
        return {
            key: reader.read(self._compiled.terms_of(reader.requirement, multipliers))
            for key, reader in self.lowered.duals.items()
        }

    def violated(self, x: Array, feas_tol: float) -> list[int]:
        """The numbers of the constraints that fail at a point, worst first."""
        with np.errstate(all="ignore"):
            point = Point(self.program, x)
            failing = np.flatnonzero(point.residuals > tolerances(point, feas_tol))
        owners = self.program.constraints.owner[failing[np.argsort(-point.residuals[failing])]]
        return [owner for owner in dict.fromkeys(owners.tolist()) if owner >= 0]


_models: "weakref.WeakKeyDictionary[cp.Problem, Model]" = weakref.WeakKeyDictionary()
_models_lock = threading.Lock()


def read(problem: cp.Problem, check_time: Callable[[], None]) -> Model:
    """The problem's model: the one from its last solve, if that still describes it."""
    with _models_lock:
        model = _models.get(problem)
    if model is None or not model.lowered.tape.is_current():
        model = Model(problem, check_time)
        with _models_lock:
            _models[problem] = model
    return model
