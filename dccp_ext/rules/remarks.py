"""What `explain` points out about atoms whose meaning can surprise."""

from typing import Any

from cvxpy.atoms.affine.promote import Promote

from dccp_ext.rules.elementwise import is_power_of_two


def power(atom: Any) -> str:
    exponent = atom.p.value
    if exponent is None or atom.args[0].is_nonneg() or not float(exponent).is_integer():
        return ""
    if exponent == 0 or is_power_of_two(float(exponent)):
        return ""
    way_out = "1 / x" if exponent < 0 else "cp.multiply(x, cp.square(x)) for x**3"
    return (
        "keeps cvxpy's meaning, which confines its base to x >= 0. To allow either sign, "
        f"write it with products or ratios, such as {way_out}"
    )


def ratio(atom: Any) -> str:
    bottom = atom.args[1]
    bottom = bottom.args[0] if isinstance(bottom, Promote) else bottom
    if bottom.is_constant() or bottom.is_nonneg() or bottom.is_nonpos():
        return ""
    return (
        "keeps its denominator on one side of zero: the side that bounds or convex constraints "
        "allow, or else the side where it starts"
    )


def xexp(atom: Any) -> str:
    if atom.args[0].is_nonneg():
        return ""
    return (
        "keeps cvxpy's meaning, which confines its argument to x >= 0. To allow either sign, "
        "write cp.multiply(x, cp.exp(x))"
    )


def tan(atom: Any) -> str:
    return "confines its argument to the branch between -pi/2 and pi/2"


def atan2(atom: Any) -> str:
    y, x = atom.args
    if x.is_nonneg() or y.is_nonneg():
        return ""
    return "jumps by 2 pi across the negative x axis, which steps seldom cross"


def interp(atom: Any) -> str:
    knots = atom.args[1].value
    if knots is None or (knots[0] <= atom.reach[0] and atom.reach[1] <= knots[-1]):
        return ""
    return (
        f"is constant outside [{knots[0]:g}, {knots[-1]:g}], so a step that lands there may stay. "
        "Bound its argument if it belongs inside"
    )
