"""A bilinear NMPC loop, re-solved against built anew: ``python -m benchmarks.resolve``."""

import time

import cvxpy as cp
import numpy as np

import dccp_ext as dc

STEPS, HORIZON = 50, 20
DRIFT = np.array([[1.0, 0.1], [-0.1, 1.02]])
COUPLING = np.array([[0.0, 0.05], [0.1, 0.0]])
INPUT = np.array([0.0, 0.1])


def controller(now: cp.Parameter | np.ndarray) -> tuple[cp.Problem, cp.Variable]:
    states, inputs = cp.Variable((HORIZON + 1, 2)), cp.Variable(HORIZON)
    constraints = [states[0] == now, cp.abs(inputs) <= 1]
    for k in range(HORIZON):
        pushed = inputs[k] * (COUPLING @ states[k] + INPUT)
        constraints.append(states[k + 1] == DRIFT @ states[k] + pushed)
    cost = cp.sum_squares(states) + 0.1 * cp.sum_squares(inputs)
    return cp.Problem(cp.Minimize(cost), constraints), inputs


def closed_loop(reuse: bool) -> tuple[float, float]:
    """The seconds for each step, and the cost run up."""
    state, cost, now = np.array([2.0, 0.0]), 0.0, cp.Parameter(2)
    began = time.perf_counter()
    problem, inputs = controller(now)
    for _ in range(STEPS):
        now.value = state
        if not reuse:
            problem, inputs = controller(state)
        if (status := dc.solve(problem).status) != cp.OPTIMAL:
            raise RuntimeError(f"A step ended {status}.")
        cost += state @ state + 0.1 * inputs.value[0] ** 2
        state = DRIFT @ state + inputs.value[0] * (COUPLING @ state + INPUT)
    return (time.perf_counter() - began) / STEPS, cost


def main() -> None:
    (anew, anew_cost), (reused, reused_cost) = closed_loop(False), closed_loop(True)
    print(f"built anew: {anew * 1e3:.1f} ms a step, closed-loop cost {anew_cost:.4f}")
    print(f"re-solved:  {reused * 1e3:.1f} ms a step, closed-loop cost {reused_cost:.4f}")
    print(f"{anew / reused:.1f} times faster")


if __name__ == "__main__":
    main()
