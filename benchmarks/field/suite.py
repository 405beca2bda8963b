"""The sizes that are raced, and the values that count as solved."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import cvxpy as cp

from benchmarks.field import design, estimation, geometry, grids, power, trajectories


@dataclass(frozen=True)
class Case:
    name: str
    build: Callable[[], cp.Problem]
    reference: float | None = None
    """With none, the better of the two solvers' values stands in."""
    tolerance: float = 1e-3
    """The share by which a value may fall short of the reference."""


def sized(model: Callable[[int], cp.Problem], size: int, *reference: float) -> Case:
    return Case(f"{model.__name__} {size}", partial(model, size), *reference)


def grids_in(path: Path) -> list[Case]:
    return [
        Case(f"power_flow {name}", partial(power.power_flow_on, grid), best)
        for name, (grid, best) in grids.read(path).items()
    ]


GENERATED_GRIDS = [sized(power.power_flow, buses) for buses in (30, 120, 300, 1400)]
MODELS = [
    # The references of these are from COPS.
    sized(geometry.electrons, 100, 4448.35),
    sized(trajectories.hanging_chain, 400, 5.0686),
    sized(trajectories.rocket, 400, 12.836),
    sized(trajectories.steering, 400, 0.554572),
    sized(trajectories.robot_arm, 400, 9.14103),
    sized(geometry.cam_shape, 800, 4.2743),
    sized(geometry.small_polygon, 50, 0.78404),
    # From Ipopt. Parking has a better local optimum, at 6.4366.
    sized(trajectories.parking, 100, 9.656782),
    sized(estimation.nonnegative_factors, 100, 71.648486),
    sized(estimation.matrix_completion, 200, 206.269182),
    sized(estimation.sensor_network, 300, 22.478586),
    sized(design.risk_budgets, 200, 0.09701725),
    sized(estimation.small_network, 300, 4.194389, 0.05),
    sized(geometry.low_rank_cut, 400, 1016.419041),
    sized(estimation.sparse_regression, 1000, 3.5635688),
    # An exact fit, and the sum of five eigenvalues.
    sized(estimation.phase_retrieval, 64, 0.0),
    sized(estimation.leading_subspace, 100, 68.526099),
    # Ipopt takes neither, so these are from our convex steps alone.
    sized(design.output_feedback, 12, 11.332173),
    sized(design.multicast_beam, 32, 0.5900165, 0.02),
]
GROWING = [
    (sized(model, size), sized(model, 10 * size))
    for model, size in [
        (trajectories.rocket, 400),
        (trajectories.steering, 400),
        (trajectories.robot_arm, 400),
        (estimation.sensor_network, 300),
    ]
]
