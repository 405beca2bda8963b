"""`curvature`: cvxpy's tags, with one more for what the DC rules cover."""

from enum import StrEnum
from typing import Any

import cvxpy as cp
from cvxpy.transforms.indicator import indicator

from dccp_ext.inspection.acceptance import faults
from dccp_ext.rules import tree


class Curvature(StrEnum):
    """What is known of an expression's curvature. A member equals cvxpy's string of its name.

    ``DC`` says that the rules cover the expression, which may still be convex in fact.
    ``UNKNOWN`` says that they do not.

    Examples
    --------
    >>> import cvxpy as cp, dccp_ext as dc
    >>> dc.Curvature.CONVEX == cp.square(cp.Variable()).curvature
    True
    """

    CONSTANT = "CONSTANT"
    AFFINE = "AFFINE"
    CONVEX = "CONVEX"
    CONCAVE = "CONCAVE"
    DC = "DC"
    UNKNOWN = "UNKNOWN"


def cvxpy_tag(node: Any) -> Curvature | None:
    """For an expression that has been through `tree.tag`."""
    if node.is_constant():
        return Curvature.CONSTANT
    if node.is_convex():
        return Curvature.AFFINE if node.is_concave() else Curvature.CONVEX
    return Curvature.CONCAVE if node.is_concave() else None


def curvature(expr: cp.Expression) -> Curvature:
    """cvxpy's own tag if it has one; otherwise ``DC`` if `is_dc`, and ``UNKNOWN`` if not.

    Examples
    --------
    >>> import cvxpy as cp, dccp_ext as dc
    >>> x = cp.Variable()
    >>> print(*map(dc.curvature, [2 * x, cp.sqrt(x), x * cp.exp(x), cp.floor(x)]))
    AFFINE CONCAVE DC UNKNOWN
    """
    expr = tree.as_expression(expr, "curvature")
    tree.tag(expr, {})
    refused = [fault.node for fault in faults(expr)]
    # cvxpy calls the indicator of any set convex.
    if any(isinstance(node, indicator) for node in refused):
        return Curvature.UNKNOWN
    return cvxpy_tag(expr) or (Curvature.UNKNOWN if refused else Curvature.DC)
