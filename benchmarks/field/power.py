"""Power systems."""

import cvxpy as cp
import numpy as np
from cvxpy import multiply
from cvxpy.nlp import cos, sin

from benchmarks.field.grids import Grid, at_buses, generate
from benchmarks.field.variables import started


def power_flow(buses: int) -> cp.Problem:
    return power_flow_on(generate(buses))


def power_flow_on(grid: Grid) -> cp.Problem:
    """AC optimal power flow in polar form, from a flat start."""
    n, f, t = grid.p_load.size, grid.from_bus, grid.to_bus
    v, angle = started(np.ones(n), grid.v_min, grid.v_max), started(np.zeros(n))
    p = started((grid.p_min + grid.p_max) / 2, grid.p_min, grid.p_max)
    q = started((grid.q_min + grid.q_max) / 2, grid.q_min, grid.q_max)
    y, turns = 1 / (grid.resistance + 1j * grid.reactance), grid.tap * np.exp(1j * grid.shift)
    own, across = y + 0.5j * grid.charging, angle[f] - angle[t]
    real, imag = (multiply(multiply(v[f], v[t]), part(across)) for part in (cos, sin))
    ends = [(f, own / grid.tap**2, -y / turns.conj(), 1), (t, own, -y / turns, -1)]
    p_out, q_out = multiply(grid.g_shunt, v**2), -multiply(grid.b_shunt, v**2)
    constraints = [angle[int(grid.slack_bus)] == 0]
    constraints += [across >= grid.angle_min, across <= grid.angle_max]
    for bus, near, far, sign in ends:
        active, reactive = (started(np.zeros(f.size), -grid.rating, grid.rating) for _ in range(2))
        p_near, q_near = multiply(near.real, v[bus] ** 2), multiply(-near.imag, v[bus] ** 2)
        constraints += [
            active == p_near + multiply(far.real, real) + multiply(sign * far.imag, imag),
            reactive == q_near - multiply(far.imag, real) + multiply(sign * far.real, imag),
            active**2 + reactive**2 <= grid.rating**2,
        ]
        p_out, q_out = p_out + at_buses(bus, n) @ active, q_out + at_buses(bus, n) @ reactive
    supply = at_buses(grid.generator_bus, n)
    constraints += [supply @ p - grid.p_load == p_out, supply @ q - grid.q_load == q_out]
    cost = grid.cost_2 @ p**2 + grid.cost_1 @ p + grid.cost_0.sum()
    return cp.Problem(cp.Minimize(cost), constraints)
