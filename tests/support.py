"""What several test modules share."""

import cvxpy as cp
import numpy as np
import pytest

METHODS = ["dc", "scp", "penalty_ccp", "dca_cone", "multipenalty"]
every_method = pytest.mark.parametrize("method", METHODS)


def violation(problem):
    """By cvxpy's own measure."""
    return max((float(np.max(each.violation())) for each in problem.constraints), default=0.0)


def circles(count):
    centres, radius = cp.Variable((count, 2), name="centres"), cp.Variable(name="radius")
    first, second = np.triu_indices(count, 1)
    apart = cp.norm(centres[first] - centres[second], axis=1) >= 2 * radius
    return cp.Problem(cp.Maximize(radius), [apart, centres >= radius, centres <= 1 - radius])


def nearest_outside_disc():
    """The answer is (1.2, 1.6), at a squared distance of 2.25."""
    x = cp.Variable(2, name="x", value=np.array([3.0, -1.0]))
    return cp.Problem(cp.Minimize(cp.sum_squares(x - np.array([0.3, 0.4]))), [cp.norm(x) >= 2]), x
