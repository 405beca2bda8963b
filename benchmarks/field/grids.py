"""Transmission grids in per-unit arrays, generated or read from a file."""

import json
from dataclasses import dataclass, fields
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.sparse.linalg import spsolve
from scipy.spatial import Delaunay, KDTree

EXTRA_LINES = 0.5
"""For each bus, beyond a spanning tree. Real grids have about 1.5 lines to a bus."""
BUSES_PER_GENERATOR = 5
CIRCUIT_FLOW = 0.3
"""A line gets a parallel circuit for each such flow, or far voltages would sag too much."""
RESERVE = 1.8
"""Generating capacity over load."""


@dataclass(frozen=True)
class Grid:
    slack_bus: np.ndarray
    # For each bus.
    p_load: np.ndarray
    q_load: np.ndarray
    g_shunt: np.ndarray
    b_shunt: np.ndarray
    v_min: np.ndarray
    v_max: np.ndarray
    # For each generator, whose cost is a quadratic in its active power.
    generator_bus: np.ndarray
    p_min: np.ndarray
    p_max: np.ndarray
    q_min: np.ndarray
    q_max: np.ndarray
    cost_2: np.ndarray
    cost_1: np.ndarray
    cost_0: np.ndarray
    # For each line or transformer. Angles are in radians.
    from_bus: np.ndarray
    to_bus: np.ndarray
    resistance: np.ndarray
    reactance: np.ndarray
    charging: np.ndarray
    rating: np.ndarray
    tap: np.ndarray
    shift: np.ndarray
    angle_min: np.ndarray
    angle_max: np.ndarray


def read(path: Path) -> dict[str, tuple[Grid, float | None]]:
    """The file is JSON that maps each name to the fields of `Grid`, and perhaps a ``best`` cost."""
    return {
        name: (Grid(*(np.array(case[each.name]) for each in fields(Grid))), case.get("best"))
        for name, case in json.loads(path.read_text()).items()
    }


def at_buses(bus: np.ndarray, count: int) -> sp.csr_array:
    """The matrix that adds up what is attached to each bus."""
    return sp.csr_array((np.ones(bus.size), (bus, np.arange(bus.size))), (count, bus.size))


def generate(count: int) -> Grid:
    """A meshed planar grid. Its lines suit local supply, so the cheapest dispatch congests some."""
    random = np.random.default_rng(0)
    places = random.uniform(0, count**0.5, (count, 2))
    first, second = _lines(places, random)
    per_bus, per_line = np.ones(count), np.ones(first.size)
    length = np.linalg.norm(places[first] - places[second], axis=1)
    reactance = (0.01 + 0.05 * length) * random.uniform(0.5, 1.5, first.size)
    load = random.uniform(0.05, 0.4, count)
    plants = np.sort(random.choice(count, max(2, count // BUSES_PER_GENERATOR), replace=False))
    local_load = np.bincount(KDTree(places[plants]).query(places)[1], load)
    capacity, injection = RESERVE * local_load, at_buses(plants, count) @ local_load - load
    circuits = 1 + abs(_linear_flows(first, second, reactance, injection)) // CIRCUIT_FLOW
    reactance /= circuits
    flows = _linear_flows(first, second, reactance, injection)
    is_transformer = random.random(first.size) < 0.1
    return Grid(
        slack_bus=plants[0],
        p_load=load,
        q_load=load * random.uniform(0.1, 0.4, count),
        g_shunt=0 * per_bus,
        b_shunt=0.05 * (random.random(count) < 0.2),
        v_min=0.94 * per_bus,
        v_max=1.06 * per_bus,
        generator_bus=plants,
        p_min=0 * capacity,
        p_max=capacity,
        q_min=-0.4 * capacity,
        q_max=0.6 * capacity,
        cost_2=random.uniform(0, 200, plants.size),
        cost_1=random.uniform(1000, 4000, plants.size),
        cost_0=0 * capacity,
        from_bus=first,
        to_bus=second,
        resistance=reactance * random.uniform(0.1, 0.3, first.size),
        reactance=reactance,
        charging=0.02 * length * ~is_transformer,
        rating=1.3 * abs(flows) + 0.4,
        tap=1 + is_transformer * random.uniform(-0.02, 0.02, first.size),
        shift=0 * per_line,
        angle_min=-np.pi / 6 * per_line,
        angle_max=np.pi / 6 * per_line,
    )


def _lines(places: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """The shortest tree, and some other lines between neighbours."""
    corners = np.sort(Delaunay(places).simplices)
    pairs = np.unique(corners[:, [0, 1, 0, 2, 1, 2]].reshape(-1, 2), axis=0).T
    lengths = np.linalg.norm(places[pairs[0]] - places[pairs[1]], axis=1)
    tree = minimum_spanning_tree(sp.csr_array((lengths, pairs), (len(places),) * 2))
    rank = np.where((tree + tree.T)[*pairs] > 0, 0, lengths * random.uniform(1, 4, lengths.size))
    return pairs[:, np.sort(np.argsort(rank)[: int((1 + EXTRA_LINES) * len(places))])]


def _linear_flows(
    first: np.ndarray, second: np.ndarray, reactance: np.ndarray, injection: np.ndarray
) -> np.ndarray:
    """By the lossless approximation, with the first bus at angle zero."""
    ends = (at_buses(first, injection.size) - at_buses(second, injection.size))[1:]
    flow_of_angles = sp.diags_array(1 / reactance) @ ends.T
    return flow_of_angles @ spsolve((ends @ flow_of_angles).tocsc(), injection[1:])
