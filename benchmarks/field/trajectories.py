"""Optimal control, in n steps of the trapezoidal rule."""

from collections.abc import Callable

import cvxpy as cp
import numpy as np
from cvxpy import multiply
from cvxpy.nlp import cos, sin, tan

from benchmarks.field.variables import started


def trapezoid(
    state: cp.Expression, rate: cp.Expression, step: cp.Expression | float
) -> cp.Constraint:
    return state[1:] == state[:-1] + step / 2 * (rate[1:] + rate[:-1])


def hanging_chain(n: int) -> cp.Problem:
    """The chain of length 4 with the least energy, from COPS."""
    s = np.linspace(0, 1, n + 1)
    height, slope = started(8 * s * (s / 2 - 0.25) + 1), started(8 * (s - 0.25))
    stretch, weights = cp.sqrt(1 + slope**2), np.r_[0.5, np.ones(n - 1), 0.5] / n
    constraints = [
        trapezoid(height, slope, 1 / n),
        height[0] == 1,
        height[n] == 3,
        weights @ stretch == 4,
    ]
    return cp.Problem(cp.Minimize(weights @ multiply(height, stretch)), constraints)


def rocket(n: int) -> cp.Problem:
    """Goddard's rocket, which has a singular arc, from COPS."""
    s = np.linspace(0, 1, n + 1)
    height, speed = started(np.ones(n + 1), 1), started(s * (1 - s), 0)
    mass, thrust = started(1 - 0.4 * s, 0.6, 1), started(np.full(n + 1, 1.75), 0, 3.5)
    step = started(1 / n, 0)
    drag = 310 * multiply(speed**2, cp.exp(-500 * (height - 1)))
    constraints = [
        trapezoid(height, speed, step),
        trapezoid(speed, (thrust - drag) / mass - cp.power(height, -2), step),
        trapezoid(mass, -2 * thrust, step),
        *(height[0] == 1, speed[0] == 0, mass[0] == 1, mass[n] == 0.6),
    ]
    return cp.Problem(cp.Maximize(1000 * (height[n] - 1)), constraints)


def steering(n: int) -> cp.Problem:
    """A particle reaches a given height and speed in the least time, from COPS."""
    s = np.linspace(0, 1, n + 1)
    x, y, vx, vy = (started(start) for start in (0 * s, 5 * s, 45 * s, 0 * s))
    heading, duration = started(0 * s, -np.pi / 2, np.pi / 2), started(1.0, 0)
    rates = [(x, vx), (y, vy), (vx, 100 * cos(heading)), (vy, 100 * sin(heading))]
    constraints = [trapezoid(state, rate, duration / n) for state, rate in rates]
    constraints += [state[0] == 0 for state, _ in rates] + [y[n] == 5, vx[n] == 45, vy[n] == 0]
    return cp.Problem(cp.Minimize(duration), constraints)


def robot_arm(n: int) -> cp.Problem:
    """A telescopic arm turns in the least time, with bang-bang controls, from COPS."""
    s = np.linspace(0, 1, n + 1)
    reach, turn = started(4.5 + 0 * s, 0, 5), started(2 * np.pi / 3 * s**2, -np.pi, np.pi)
    tilt, duration = started(np.pi / 4 + 0 * s, 0, np.pi), started(1.0, 0)
    inertia = ((5 - reach) ** 3 + reach**3) / 3
    axes = [
        (reach, 0 * s, 5, (4.5, 4.5)),
        (turn, 4 * np.pi / 3 * s, multiply(inertia, sin(tilt) ** 2), (0, 2 * np.pi / 3)),
        (tilt, 0 * s, inertia, (np.pi / 4, np.pi / 4)),
    ]
    constraints = []
    for place, first_speed, mass, (start, end) in axes:
        speed, force = started(first_speed), started(0 * s, -1, 1)
        constraints += [
            trapezoid(place, speed, duration / n),
            trapezoid(speed, force / mass, duration / n),
        ]
        constraints += [place[0] == start, place[n] == end, speed[0] == 0, speed[n] == 0]
    return cp.Problem(cp.Minimize(duration), constraints)


def parking(n: int) -> cp.Problem:
    """A car with a bicycle's kinematics parks sideways."""
    s = np.linspace(0, 1, n + 1)
    x, y, heading = started(0 * s), started(2 * s), started(0 * s)
    speed, wheel = started(0.1 + 0 * s, -2, 2), started(0 * s, -0.6, 0.6)
    rates = [
        (x, multiply(speed, cos(heading))),
        (y, multiply(speed, sin(heading))),
        (heading, multiply(speed, tan(wheel)) / 2.5),
    ]
    constraints = [trapezoid(state, rate, 10 / n) for state, rate in rates]
    constraints += [state[0] == 0 for state in (x, y, heading, speed)]
    constraints += [x[n] == 0, y[n] == 2, heading[n] == 0, speed[n] == 0]
    effort = (
        cp.sum_squares(cp.diff(speed)) + cp.sum_squares(cp.diff(wheel))
    ) * n / 10 + cp.sum_squares(speed) / n
    return cp.Problem(cp.Minimize(effort), constraints)


def car_controller(n: int) -> tuple[cp.Problem, Callable[[], None]]:
    """Predictive control around an obstacle: the problem, and a function that moves the car on."""
    now = cp.Parameter(4, value=[0.0, 0.0, 0.0, 2.0])
    x, y, heading, speed = (started(np.full(n + 1, start)) for start in now.value)
    wheel, pedal = started(np.zeros(n + 1), -0.5, 0.5), started(np.zeros(n + 1), -2, 2)
    states = [x, y, heading, speed]
    rates = [
        multiply(speed, cos(heading)),
        multiply(speed, sin(heading)),
        multiply(speed, wheel) / 2.5,
        pedal,
    ]
    constraints = [trapezoid(state, rate, 0.1) for state, rate in zip(states, rates, strict=True)]
    constraints += [state[0] == now[k] for k, state in enumerate(states)]
    constraints.append((x - 12) ** 2 + (y - 0.4) ** 2 >= 4)
    cost = (
        cp.sum_squares(y)
        + cp.sum_squares(speed - 4)
        + 10 * cp.sum_squares(wheel)
        + cp.sum_squares(pedal)
    )

    def advance() -> None:
        now.value = np.array([state.value[1] for state in states])

    return cp.Problem(cp.Minimize(cost), constraints), advance
