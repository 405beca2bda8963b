"""The papers' theorems, on random problems. NumPy recomputes every value from the iterates."""

from itertools import pairwise

import cvxpy as cp
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

import dccp_ext as dc
from tests.methods.papers.problems import as_published, path, variable

STEPS = 8
ROUNDING = 1e-6
seeds = st.integers(0, 2**32 - 1)


class RandomProblem:
    """A nonsmooth DC objective and constraints in a box. Only the equality is off at the start."""

    def __init__(self, seed, *, equality=False, smooth=False, lipschitz=None):
        random = np.random.default_rng(seed)
        size = random.integers(2, 5)
        self.start, self.target, self.obstacle = random.uniform(-1, 1, (3, size))
        self.mixer, form, self.waves = random.standard_normal((3, size, size))
        self.form, self.has_equality, self.is_smooth = form + form.T, equality, smooth
        self.limits = self._rows(self.start) + random.uniform(0.01, 0.5, 3)

        self.x = x = variable(self.start)
        cost = cp.sum_squares(x - self.target) - cp.norm1(self.mixer @ x)
        rows = [cp.quad_form(x, self.form), -cp.norm(x - self.obstacle), x[0] * x[1]]
        if smooth:
            constant = np.linalg.norm(self.waves, 2) ** 2 if lipschitz == "global" else None
            cost += dc.smooth(self._wave, self._wave_slope, x, constant)
            rows[2] -= dc.smooth(self._wave, self._wave_slope, -x, constant)
        constraints = [cp.hstack(rows) <= self.limits]
        if equality:
            constraints.append(cp.sum_squares(x) == 1)
        self.problem = cp.Problem(cp.Minimize(cost), [*constraints, x >= -2, x <= 2])

    def _wave(self, x):
        return np.sin(self.waves @ x).sum() if self.is_smooth else 0

    def _wave_slope(self, x):
        return self.waves.T @ np.cos(self.waves @ x)

    def _rows(self, x):
        distance = np.linalg.norm(x - self.obstacle)
        return np.array([x @ self.form @ x, -distance, x[0] * x[1] - self._wave(-x)])

    def objective(self, x):
        return np.square(x - self.target).sum() - abs(self.mixer @ x).sum() + self._wave(x)

    def violations(self, x):
        excess = np.maximum(self._rows(x) - self.limits, 0)
        return np.append(excess, self.has_equality * abs(x @ x - 1))

    def run(self, method, **options):
        result = as_published(self.problem, method, max_iter=STEPS, **options)
        assert result.history
        return result, [self.start, *path(result, self.x)]


def allowance(value):
    return ROUNDING * max(1, abs(value))


WITHOUT_SLACKS = [
    ("scp", {}),
    ("scp", {"rho": 0.5}),
    ("penalty_ccp", {"slacks": False}),
    ("penalty_ccp", {"slacks": False, "line_search": 1.5}),
    ("dca_cone", {"pattern": 1}),
]


@given(seeds, st.sampled_from(WITHOUT_SLACKS), st.booleans())
def test_without_slacks_iterates_are_feasible_and_descend(seed, variant, smooth):
    """With Remark 4's proximal term, by at least rho / 2 times the squared step."""
    model, (method, options) = RandomProblem(seed, smooth=smooth, lipschitz="global"), variant
    _, iterates = model.run(method, **options)
    for before, after in pairwise(iterates):
        due = options.get("rho", 0) / 2 * np.square(after - before).sum()
        value = model.objective(before)
        assert model.violations(after).max() <= ROUNDING
        assert model.objective(after) <= value - due + allowance(value)


WITH_SLACKS = [
    ("scp", {"slacks": True, "mu": 1}),
    ("penalty_ccp", {"mu": 1}),
    ("penalty_ccp", {"line_search": 2}),
    ("dca_cone", {}),
    ("dca_cone", {"pattern": 3}),
    ("multipenalty", {}),
    ("multipenalty", {"line_search": 2}),
    ("multipenalty", {"inertia": 0.7}),
]


@given(seeds, st.sampled_from(WITH_SLACKS), st.floats(0.05, 20))
def test_each_step_lowers_the_penalty_function_of_its_own_penalties(seed, variant, tau):
    model, (method, options) = RandomProblem(seed, equality=True), variant
    result, iterates = model.run(method, tau=tau, **options)
    for step, pair in zip(result.history, pairwise(iterates), strict=True):
        # A row that happens to be convex is enforced, at an infinite penalty.
        prices = np.nan_to_num(step.penalties[:4], posinf=0)
        before, after = (model.objective(x) + prices @ model.violations(x) for x in pair)
        assert after <= before + allowance(before) * max(1, step.penalty)


@given(seeds, st.integers(0, 4), st.sampled_from([1e-4, 0.1, 1.0]))
def test_local_constants_keep_the_nonmonotone_condition(seed, window, decrease):
    model = RandomProblem(seed, smooth=True)
    _, iterates = model.run("scp", lipschitz="local", window=window, decrease=decrease)
    values = [model.objective(x) for x in iterates]
    for k, (before, after) in enumerate(pairwise(iterates)):
        highest = max(values[max(k - window, 0) : k + 1])
        due = decrease / 2 * np.square(after - before).sum()
        assert model.violations(after).max() <= ROUNDING
        assert values[k + 1] <= highest - due + allowance(highest)


@given(seeds, st.sampled_from(["scp", "penalty_ccp", "dca_cone"]))
def test_without_slacks_a_matrix_inequality_holds_and_the_objective_descends(seed, method):
    left, right, *targets = np.random.default_rng(seed).standard_normal((4, 2, 2))
    x, y, limit = variable(left), variable(right), left.T @ right + right.T @ left + np.eye(2)
    cost = cp.sum_squares(x - 3 * targets[0]) + cp.sum_squares(y - 3 * targets[1])
    values, problem = [cost.value], cp.Problem(cp.Minimize(cost), [x.T @ y + y.T @ x << limit])
    options = {"pattern": 1} if method == "dca_cone" else {"slacks": False}
    result = as_published(problem, method, max_iter=STEPS, **options)
    assert result.history
    for left, right in zip(path(result, x), path(result, y), strict=True):
        assert np.linalg.eigvalsh(left.T @ right + right.T @ left - limit)[-1] <= ROUNDING
        values.append(np.square([left, right] - 3 * np.array(targets)).sum())
        assert values[-1] <= values[-2] + allowance(values[-2])
