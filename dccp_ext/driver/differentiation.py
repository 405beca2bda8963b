"""Serves ``problem.derivative()`` and ``problem.backward()`` after a solve of ours.

They become attributes of that one problem, and give way to cvxpy's own after any other solve.
"""

import warnings
from dataclasses import dataclass, field
from typing import Any

import cvxpy as cp
import numpy as np

from dccp_ext import cvxpy_internals
from dccp_ext.arrays import dense
from dccp_ext.atoms.calls import counting_calls
from dccp_ext.compiler.lowering.expressions import parameter_value
from dccp_ext.driver.model import Model
from dccp_ext.driver.options import Call
from dccp_ext.program.layout import ABSENT
from dccp_ext.rules import wording
from dccp_ext.search.finding import Finding
from dccp_ext.sensitivity.errors import NoDerivative
from dccp_ext.sensitivity.solution_map import SolutionMap
from dccp_ext.tape.values import are_equal

METHOD_NAMES = ("derivative", "backward")


def offer_derivatives(call: Call, model: Model | None = None, best: Finding | None = None) -> None:
    """After the answer has been written back. Without ``requires_grad``, withdraws earlier ones."""
    problem = call.problem
    cvxpy_internals.forget_derivatives(problem)
    for name in METHOD_NAMES:
        vars(problem).pop(name, None)
    if call.options.requires_grad:
        solved = _Solved(call, model, best)
        vars(problem).update({name: _Method(problem, name, solved) for name in METHOD_NAMES})


@dataclass
class _Method:
    problem: cp.Problem = field(repr=False)
    name: str
    solved: "_Solved | None" = None

    def __call__(self) -> None:
        if (latest := vars(self.problem).get(self.name, self)) is not self:
            latest()  # The caller has kept this one from an earlier solve.
            return
        if self.solved is None or self.solved.solution is not self.problem.solution:
            getattr(type(self.problem), self.name)(self.problem)
            return
        with np.errstate(all="ignore"), counting_calls():
            weak_owners = getattr(self.solved, self.name)()
        if weak_owners:
            places = [
                wording.place(self.problem, owner) if owner >= 0 else "a kink or a variable's bound"
                for owner in weak_owners[:3]
            ]
            side = "in the direction of delta" if self.name == "derivative" else "on one side"
            warnings.warn(
                f"The derivative is one-sided, and holds only {side}: the solution is weakly "
                f"active at {', '.join(places)}.",
                stacklevel=2,
            )

    def __getstate__(self) -> dict[str, Any]:
        """A copy of the problem has not been solved by us."""
        return vars(self) | {"solved": None}


class _Solved:
    def __init__(self, call: Call, model: Model | None, best: Finding | None) -> None:
        self.solution = call.problem.solution
        self._map: SolutionMap | None = None
        if model is None or best is None or best.x is None or best.status != cp.OPTIMAL:
            return
        self._lowered, self._count, compiled = model.lowered, best.x.size, model.compiled
        self._values = {each: parameter_value(each) for each in model.lowered.parameters}
        multipliers = best.multipliers
        if multipliers is None:
            multipliers = np.zeros(compiled.program.matrix.shape[0])
        self._map = SolutionMap(call.problem, model.lowered, compiled, best.x, multipliers)
        if call.options.time_limit is None:  # It cannot be cut short.
            with np.errstate(all="ignore"):
                self._map.prepare()

    def derivative(self) -> list[int]:
        solution_map = self._checked()
        deltas = {each: _given(each, "delta", 0.0) for each in self._values}
        found = solution_map.forward(solution_map.parameters.vector(deltas))
        for key, variable in self._lowered.variables.items():
            variable.delta = dense(self._lowered.placements[key].read(found.vector))
        return found.weak_owners

    def backward(self) -> list[int]:
        solution_map, seed = self._checked(), np.zeros(self._count + 1)
        for key, variable in self._lowered.variables.items():
            placement = self._lowered.placements[key]
            gradient = np.broadcast_to(dense(_given(variable, "gradient", 1.0)), variable.shape)
            np.add.at(seed, placement.real, gradient.real)
            if placement.imag is not None:
                np.add.at(seed, placement.imag, gradient.imag * placement.imag_signs)
        found = solution_map.backward(seed[:ABSENT])
        for each in solution_map.parameters.each:
            each.parameter.gradient = dense(each.projected(each.shaped(found.vector)))
        return found.weak_owners

    def _checked(self) -> SolutionMap:
        if self._map is None:
            raise NoDerivative(f"the solve ended {self.solution.status}, not optimal")
        for parameter, value in self._values.items():
            now = cvxpy_internals.stored_value(parameter)
            if now is None or not are_equal(value, now):
                name = wording.short(parameter)
                raise NoDerivative(f"the Parameter {name} has changed since the solve. Solve again")
        return self._map


def _given(leaf: cp.Variable | cp.Parameter, attribute: str, default: float) -> Any:
    if (value := getattr(leaf, attribute)) is None:
        return default
    numbers = np.asarray(value.tocoo().data if hasattr(value, "tocoo") else value)
    kinds = "biufc" if leaf.is_complex() else "biuf"
    if not (
        np.shape(value) in ((), leaf.shape)
        and numbers.dtype.kind in kinds
        and np.isfinite(numbers).all()
    ):
        raise ValueError(
            f"{wording.short(leaf)}.{attribute} must be None, or finite "
            f"{'' if leaf.is_complex() else 'real '}numbers of the shape {leaf.shape}."
        )
    return value
