"""Checks a solver's certificate of infeasibility or unboundedness against the program's data.

A solver's own test is absolute, and so passes a program whose points, or whose limits, are merely
far away. These tests are relative to the terms of each sum.
"""

import numpy as np

from dccp_ext.arrays import Array, group_max
from dccp_ext.conic.data import ConicProgram
from dccp_ext.conic.settings import CONIC


def proves_infeasible(program: ConicProgram, dual: Array) -> bool:
    """Whether these weights, from the dual cones, add the rows up to a negative constant."""
    if dual.size != program.offset.size:
        return False
    margin, terms = -(program.offset @ dual), abs(program.offset) @ abs(dual)
    slope = abs(dual @ program.matrix).sum()
    return bool(margin > max(CONIC.certificate_error * terms, CONIC.certificate_reach * slope))


def proves_positive(program: ConicProgram, primal: Array, dual: Array) -> bool:
    """Whether the duals bound a linear cost above zero, also far beyond the solver's point."""
    reach = CONIC.certificate_reach * np.maximum(abs(primal), 1)
    return bool(-(program.offset @ dual) > abs(program.cost - dual @ program.matrix) @ reach)


def proves_unbounded(program: ConicProgram, ray: Array) -> bool:
    """Whether the cost falls along the ray, and no row or square ever stops it."""
    if ray.size != program.cost.size or not np.isfinite(ray).all():
        return False
    largest = abs(ray).max(initial=0)
    return any(
        _is_ray(program, np.where(abs(ray) > noise * largest, ray, 0)) for noise in CONIC.ray_noise
    )


def _is_ray(program: ConicProgram, ray: Array) -> bool:
    cones, errors = program.cones, CONIC.certificate_error * abs(ray)
    allowed = group_max(cones.of_rows, abs(program.matrix) @ errors, cones.count)
    return bool(
        program.cost @ ray < -(abs(program.cost) @ errors)
        and (abs(program.squares @ ray) <= abs(program.squares) @ errors).all()
        and (cones.shortfalls(program.matrix @ ray) <= allowed).all()
    )
