"""Checks of what `curvature`, `split` and `standard_form` say."""

import cvxpy as cp
import numpy as np

from dccp_ext.errors import DCError
from dccp_ext.inspection.acceptance import require_dc
from dccp_ext.inspection.splitting import Splitter, split
from dccp_ext.inspection.standard import standard_form
from dccp_ext.inspection.tags import Curvature, curvature
from dccp_ext.testing.sampling import Assignment, Sample, sampled, value_of


def check_curvature(expr: cp.Expression, seed: int = 0) -> None:
    """The tag is never weaker than cvxpy's, and Jensen's inequality bears it out.

    Examples
    --------
    >>> import cvxpy as cp
    >>> check_curvature(cp.log_sum_exp(cp.Variable(3)))
    """
    require_dc(expr)
    tag = curvature(expr)
    with sampled(expr, seed) as sample:
        if tag != (expr.curvature if expr.is_dcp() else Curvature.DC):
            sample.fail(f"The tag is {tag} where cvxpy's is {expr.curvature}")
        claims = {
            Curvature.CONSTANT: [expr, -expr],
            Curvature.AFFINE: [expr, -expr],
            Curvature.CONVEX: [expr],
            Curvature.CONCAVE: [-expr],
        }
        if tag in claims:
            _require_convex(sample, sample.points(), claims[tag], f"The tag {tag} is wrong")


def check_split(expr: cp.Expression, seed: int = 0) -> None:
    """``g - h`` equals the expression and both are convex, in fact and to cvxpy.

    If there is no split, the same must hold of every part of a standard form that agrees with
    the expression. Only for want of a Lipschitz constant may there be neither.

    Examples
    --------
    >>> import cvxpy as cp
    >>> x, y = cp.Variable(2), cp.Variable(2)
    >>> check_split(cp.abs(x @ y - cp.norm(x)))
    """
    require_dc(expr)
    if not Splitter().obstacle(expr):
        for part in [cp.real(expr), cp.imag(expr)] if expr.is_complex() else [expr]:
            _check_halves(part, seed)
        return
    with sampled(expr, seed) as sample:
        sample.move_to(sample.points()[0])
        now = value_of(expr)
        try:
            standard = standard_form(cp.Problem(cp.Minimize(0), [expr == now]))
        except DCError as error:
            if "Lipschitz" in str(error):
                return
            raise
        for constraint in standard.constraints:
            scale = max(abs(value_of(arg)).max() for arg in constraint.args)
            sample.require(constraint.violation(), scale, "The standard form differs")
            for arg in constraint.args:
                _check_halves(arg, seed)


def _check_halves(expr: cp.Expression, seed: int) -> None:
    g, h = split(expr)
    if g is expr and expr.is_affine():
        return
    with sampled(expr, seed) as sample:
        if not (g.is_convex() and h.is_convex() and g.shape == h.shape == expr.shape):
            sample.fail("cvxpy does not find g and h convex and of the expression's shape")
        points = sample.points()
        for point in points:
            sample.move_to(point)
            first, second = value_of(g), value_of(h)
            sample.require(abs(first - second - value_of(expr)), first, "g - h differs")
        _require_convex(sample, points, [g, h], "g or h is not convex")


def _require_convex(
    sample: Sample, points: list[Assignment], functions: list[cp.Expression], claim: str
) -> None:
    def values() -> np.ndarray:
        return np.real([value_of(function) for function in functions])

    ends = []
    for point in points:
        sample.move_to(point)
        ends.append(values())
    for i, j in sample.midpoints(points):
        chord = (ends[i] + ends[j]) / 2
        sample.require(values() - chord, chord, claim)
