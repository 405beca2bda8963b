"""Sharpens a solution on its active set, and tests that it moves smoothly there."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import count

import numpy as np

from dccp_ext.arrays import Array
from dccp_ext.sensitivity.errors import NoDerivative
from dccp_ext.sensitivity.kinks import on_kinks
from dccp_ext.sensitivity.kkt import Linearisation, Response, System
from dccp_ext.sensitivity.saddle import SADDLE_POINT
from dccp_ext.sensitivity.settings import SENSITIVITY

NOT_ISOLATED = (
    "the minimum is not isolated, so it is no function of the Parameters. "
    "Add a small quadratic cost, or a constraint that fixes the direction in which it is free"
)


def sharpened(at: Linearisation, is_users: Array, most_steps: int) -> System | None:
    """By semismooth Newton steps; None if they fail. ``is_users`` marks what must be determined."""
    network, scales, first, before = at.network, at.scales, at.x, np.inf
    system, sizes = System(at, at.faces.is_held), scales.columns[network.variables]
    for steps in count():
        residual = at.residual
        if residual <= SENSITIVITY.converged or before / 2 < residual <= SENSITIVITY.usable:
            break
        if steps == most_steps:
            return None
        step = system.respond(np.zeros(at.terms.size), at.gradient, at.violations)
        moves = step.columns[network.variables]
        reach = abs(step.multipliers).max(initial=0) / max(1, abs(at.multipliers).max(initial=0))
        length = 1 / max(1, abs(moves).max() / SENSITIVITY.longest_step, reach)
        x, weights = at.x + length * moves * sizes, at.weights + length * step.weights
        at, before = Linearisation(network, scales, x, weights, at.weak), residual
        system = System(at, at.faces.is_held, system)
    distance = (abs(at.x - first) / sizes)[is_users[network.variables]].max(initial=0)
    if distance > SENSITIVITY.farthest:
        return None
    if at.residual > at.weak / 100:
        at = Linearisation(network, scales, at.x, at.weights, 100 * at.residual)
        system = System(at, at.faces.is_held, system)
    return _isolated(system, is_users)


def _isolated(system: System, is_users: Array) -> System:
    """Holds the weakly active constraints that block a flat direction on both its sides."""
    at = system.at
    tilts = np.random.default_rng(0).normal(size=is_users.size) * is_users
    most = 1 / max(1 / SENSITIVITY.most_amplification, 100 * at.residual)  # Any less is noise.
    while True:
        response = system.respond(np.zeros(at.terms.size), tilts)
        flat = response.ray or response
        size = abs(flat.columns[is_users]).max(initial=0)
        if response.ray is None and size < most:
            if not system.is_convex:
                raise NoDerivative(SADDLE_POINT)
            system.accuracy = min(system.accuracy, SENSITIVITY.error / max(size, 1))
            return system
        moves = at.faces.normals @ flat.terms / size
        is_blocking = at.faces.is_one_sided & ~system.is_held & (abs(moves) > SENSITIVITY.near_kink)
        if np.unique(np.sign(moves[is_blocking])).size < 2:
            raise NoDerivative(NOT_ISOLATED)
        system = System(at, system.is_held | is_blocking)


@dataclass(frozen=True)
class Side:
    """The active set that a change of the Parameters leads to."""

    system: System
    response: Response
    weak_terms: Array
    """Those of the constraints and kinks that the opposite change would treat otherwise."""


def side_of(system: System, forces: Callable[[Linearisation], tuple[Array, Array]]) -> Side:
    """``forces`` gives the change as shifts and tilts."""
    at = system.at
    for _ in range(SENSITIVITY.most_switches):
        faces, (shifts, tilts) = at.faces, forces(at)
        response = system.respond(shifts, tilts)
        if response.ray is not None:
            at = _with_one_released(system, response.ray)
            system = System(at, at.faces.is_held, system)
            continue
        size = SENSITIVITY.significant * max(abs(response.terms).max(), abs(response.columns).max())
        moves = faces.normals @ response.terms * at.is_movable
        pulls = -response.multipliers / max(
            1, abs(response.multipliers).max(initial=0) * SENSITIVITY.significant / (size or 1)
        )
        # Positive where the constraint would be violated, or its multiplier turn negative.
        faults = np.where(system.is_held, pulls, moves) * faces.is_weak
        if not (is_wrong := faces.is_one_sided & (faults > size)).any():
            kinks = on_kinks(at, tilts)
            weak = faces.normals[abs(faults) > size].indices
            return Side(system, response, np.append(weak, kinks[abs(response.terms[kinks]) > size]))
        system = System(at, system.is_held ^ is_wrong, system)
    raise NoDerivative("too many constraints are weakly active to tell which of them stay so")


def _with_one_released(system: System, ray: Response) -> Linearisation:
    """The multipliers move along those of the conflict, until an inequality's reaches zero."""
    at = system.at
    conflict = ray.multipliers / abs(ray.multipliers).max(initial=0)
    is_falling = at.faces.is_one_sided & (conflict < -SENSITIVITY.near_kink)
    if not is_falling.any():
        raise NoDerivative(
            "its active constraints depend on one another, and a change of the Parameters can "
            "leave them no common point. Remove those that follow from the others"
        )
    length = (at.multipliers[is_falling] / -conflict[is_falling]).min()
    weights = at.weights + length * conflict @ at.faces.normals
    return Linearisation(at.network, at.scales, at.x, weights, at.weak)
