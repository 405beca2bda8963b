"""Points in an expression's domain, and cvxpy's values at them."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import combinations

import cvxpy as cp
import numpy as np

from dccp_ext import cvxpy_internals
from dccp_ext.arrays import Array, dense
from dccp_ext.rules import wording
from dccp_ext.testing.settings import CHECKS

Assignment = list[Array]


def value_of(expression: cp.Expression) -> Array:
    return dense(expression.value).reshape(expression.shape)


def _holds(constraint: cp.Constraint) -> bool:
    if isinstance(constraint, cp.PSD):  # cvxpy's own measure ignores the imaginary part.
        matrix = value_of(constraint.expr)
        return bool((np.linalg.eigvalsh(matrix + matrix.conj().swapaxes(-1, -2)) >= 0).all())
    return bool(np.all(constraint.violation() <= 1e-12))


def is_defined(expression: cp.Expression) -> bool:
    """Whether the variables' values lie in the domain, and on no pole that a later atom hides."""
    try:
        with np.errstate(all="ignore"):
            inside = all(map(_holds, expression.domain))
        with np.errstate(all="ignore", divide="raise"):
            return inside and bool((abs(value_of(expression)) < CHECKS.largest_value).all())
    except (ValueError, FloatingPointError, np.linalg.LinAlgError):  # How cvxpy's atoms say no.
        return False


class Sample:
    """A centre, which is the variables' values if they have any, and points around it."""

    def __init__(self, expression: cp.Expression, seed: int) -> None:
        self.expression, self.variables = expression, expression.variables()
        self.random = np.random.default_rng(seed)
        self.given = [cvxpy_internals.leaf_value(each) for each in self.variables]

    def points(self) -> list[Assignment]:
        """The centre first. The others are halved towards it until they are in the domain."""
        centre = self._centre()
        points = [centre]
        for reach in CHECKS.reaches:
            steps = [reach * self._normal(variable) for variable in self.variables]
            for fraction in 0.5 ** np.arange(8):
                point = [at + fraction * step for at, step in zip(centre, steps, strict=True)]
                if is_defined(self._at(point)):
                    points.append(self._present())
                    break
        return points

    def midpoints(self, points: list[Assignment]) -> Iterator[tuple[int, int]]:
        """Move to each midpoint that is in the domain, and give the numbers of its ends."""
        for (i, first), (j, second) in combinations(enumerate(points), 2):
            if is_defined(self._at([(a + b) / 2 for a, b in zip(first, second, strict=True)])):
                yield i, j

    def move_to(self, point: Assignment) -> None:
        for variable, value in zip(self.variables, point, strict=True):
            variable.project_and_assign(value)

    def require(self, excess: Array | float, scale: Array | float, claim: str) -> None:
        """Fail unless the excess is at most zero, within rounding."""
        if not np.all(excess <= CHECKS.tolerance * (1 + np.abs(scale))):
            self.fail(f"{claim}: off by {np.max(excess):.3g}")

    def fail(self, claim: str) -> None:
        where = {each.name(): cvxpy_internals.leaf_value(each) for each in self.variables}
        raise AssertionError(f"{claim}, for {wording.short(self.expression)} at {where}")

    def _centre(self) -> Assignment:
        for _ in range(CHECKS.most_draws):
            point = [
                self._normal(variable) if value is None else value
                for variable, value in zip(self.variables, self.given, strict=True)
            ]
            if is_defined(self._at(point)):
                return self._present()
        raise ValueError(
            f"No point in the domain of {wording.short(self.expression)} was found. "
            "Give its variables, and all its Parameters, values at which it is finite."
        )

    def _normal(self, variable: cp.Variable) -> Array:
        real, imag = self.random.normal(size=(2, *variable.shape))
        return np.asarray(real + 1j * imag if variable.is_complex() else real)

    def _at(self, point: Assignment) -> cp.Expression:
        self.move_to(point)
        return self.expression

    def _present(self) -> Assignment:
        return [np.asarray(cvxpy_internals.leaf_value(each)) for each in self.variables]


@contextmanager
def sampled(expression: cp.Expression, seed: int) -> Iterator[Sample]:
    """Afterwards the variables have the values that they had before."""
    sample = Sample(expression, seed)
    try:
        with np.errstate(all="ignore"):
            yield sample
    finally:
        for variable, value in zip(sample.variables, sample.given, strict=True):
            if value is None:
                variable.save_value(None)
            else:
                variable.project_and_assign(value)
