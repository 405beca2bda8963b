"""Gives our own variables the values of the terms that they stand for."""

import numpy as np

from dccp_ext.arrays import Array
from dccp_ext.program.point import Point
from dccp_ext.program.program import Program


def linked_point(program: Program, x: Array) -> Point:
    """One may stand for a term that holds others, so this is repeated until none changes."""
    point, (variables, terms) = Point(program, x), program.lifted
    for _ in variables:
        if np.array_equal(point.x[variables], point.terms[terms]):
            break
        x = point.x.copy()
        x[variables] = point.terms[terms]
        point = Point(program, x)
    return point
