"""Small problems whose iterates are known, and ways to read a run."""

import warnings

import cvxpy as cp
import numpy as np

import dccp_ext as dc


def as_published(problem, method, **options):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The solve stopped at an infeasible point")
        return dc.solve(problem, method, accelerate=False, polish=False, **options)


def path(result, variable):
    return np.array([step.point[variable] for step in result.history])


def penalties(result):
    return [step.penalty for step in result.history]


def variable(start):
    return cp.Variable(np.shape(start), value=np.array(start, dtype=float))


def keep_out(start=3.0):
    """From a positive point, a step at the penalty tau goes to min(tau / 2, 1)."""
    x = variable(start)
    return cp.Problem(cp.Minimize(cp.sum_squares(x)), [cp.abs(x) >= 1]), x


def double_well(start, upper=10.0):
    """Lipp and Boyd's example of section 1.3. A step from x goes to `well_step` of x."""
    x = variable(start)
    return cp.Problem(cp.Minimize(x**4 - x**2), [x <= upper]), x


def well_step(x):
    return np.cbrt(x / 2)


class MatrixProblem:
    """The nearest X and Y to two targets with X'X - Y'Y << -I."""

    targets = np.array([[1.0, 0.5], [-0.5, 2.0]]), np.array([[0.6, 0.1], [0.3, 0.9]])
    start = 3 * np.eye(2)

    def __init__(self):
        self.x, self.y = variable(np.eye(2)), variable(self.start)
        inequality = self.x.T @ self.x - self.y.T @ self.y << -np.eye(2)
        self.problem = cp.Problem(self._objective(self.x, self.y), [inequality])

    def _objective(self, x, y):
        return cp.Minimize(
            cp.sum_squares(x - self.targets[0]) + cp.sum_squares(y - self.targets[1])
        )

    def reference_path(self, prices):
        """Y's iterates, from the papers' subproblem written out. A price of None means no slack."""
        iterates = [self.start]
        for price in prices:
            x, y, now = cp.Variable((2, 2)), cp.Variable((2, 2)), iterates[-1]
            slack = np.zeros((2, 2)) if price is None else cp.Variable((2, 2), PSD=True)
            room = now.T @ y + y.T @ now - now.T @ now - np.eye(2) + slack
            cost = cp.Minimize(0 if price is None else cp.trace(price @ slack))
            schur = cp.bmat([[room, x.T], [x, np.eye(2)]]) >> 0
            cp.Problem(self._objective(x, y) + cost, [schur]).solve(solver=cp.CLARABEL)
            iterates.append(y.value)
        return iterates[1:]
