"""Each kernel and each cone in the operations that SCIP has."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
from scipy import special

from dccp_ext.certify import special_formulas
from dccp_ext.certify.quantity import Quantity, scale_for, total
from dccp_ext.certify.settings import CERTIFY
from dccp_ext.certify.writer import Push, Writer, stretches
from dccp_ext.conic.cones import Cone, matrix_order, packed_positions
from dccp_ext.kernels import indefinite, scalar, vector
from dccp_ext.kernels.base import Kernel
from dccp_ext.kernels.implicit import Implicit
from dccp_ext.kernels.shared import Shared
from dccp_ext.kernels.special import ATAN, ERF, LOG_NDTR, Angle, LogGamma
from dccp_ext.kernels.tables import LongTable, ShortTable
from dccp_ext.rules import elementwise

OFF_ZERO = 2e-9
"""SCIP keeps the argument of a logarithm or a negative power above 1e-9. Where the model allows
zero, the argument is moved up by this much of its scale, so that no point is lost."""
LARGEST_EXACT_ORDER = 2
"""Up to this order, a matrix is semidefinite if its minors of orders one and two say so."""


@dataclass(frozen=True)
class Node:
    kernel: Any
    args: list[Quantity]
    value: float

    @property
    def arg(self) -> Quantity:
        return self.args[0]

    @property
    def scale(self) -> float:
        return max(abs(arg.scale) for arg in self.args)


Formula = Callable[[Writer, Node], Quantity]


@dataclass(frozen=True)
class Sides:
    """For a kernel that SCIP lacks: two formulas with variables of their own.

    The kernel's value is the least that ``above`` can take, and the most that ``below`` can.
    """

    above: Formula
    below: Formula
    is_below_exact: bool = False
    """Whether ``below`` can take no other value."""


def _compact(writer: Writer, arg: Quantity) -> Quantity:
    """SCIP would multiply out the square of a sum, and so lose that it is one."""
    return writer.named(arg) if arg.is_linear else arg


def _off_zero(arg: Quantity) -> Quantity:
    return arg + OFF_ZERO * abs(arg.scale)


def _product(writer: Writer, node: Node) -> Quantity:
    """A ratio is stated again with its denominator cleared, which SCIP bounds far better."""
    top, inverse = sorted(node.args, key=lambda arg: arg.denominator is not None)
    product = top * inverse
    if inverse.denominator is None:
        return product
    # Its value is the best guide to its size, except beside a pole or a zero.
    least, most = sorted([abs(product.scale), 1.0])
    ratio = writer.variable(node.value, scale_for(min(max(least, abs(node.value)), most)))
    writer.zero(ratio - product)
    writer.zero(ratio * inverse.denominator - top * inverse.scale)
    return ratio


def _norm(writer: Writer, args: list[Quantity]) -> Quantity:
    if len(args) > CERTIFY.longest_sum:
        return _norm(writer, [_norm(writer, each) for each in stretches(args)])
    return total(writer.named(arg) ** 2 for arg in args) ** 0.5


def _p_norm(args: list[Quantity], exponent: float) -> Quantity:
    return total(arg**exponent for arg in args) ** (1 / exponent)


def _neg_p_norm(writer: Writer, node: Node) -> Quantity:
    exponent = node.kernel.exponent
    return -_p_norm(node.args if exponent > 0 else list(map(_off_zero, node.args)), exponent)


def _geo_mean(writer: Writer, args: list[Quantity], weights: Any) -> Quantity:
    powers = [writer.named(arg) ** weight for arg, weight in zip(args, weights, strict=True)]
    return math.prod(powers[1:], start=powers[0])


def _neg_entropy(writer: Writer, arg: Quantity) -> Quantity:
    """SCIP reads ``u log u`` as one function, defined at zero, if u is a plain variable."""
    scale = scale_for(abs(arg.scale))
    plain = arg * (1 / scale)
    weights = [each for each in plain.expr.terms.values() if each] if plain.is_linear else []
    share = max(plain.value, 0.0)
    if not (weights == [1] and plain.leaves == 1 and plain.scale == 1):
        plain = writer.variable(share, lower=0)
        writer.scip.markDoNotAggrVar(plain.expr)  # Or its presolve would put the argument back.
        writer.zero(plain * scale - arg)
    product = Quantity((plain * plain.log()).expr, scale, -scale * special.entr(share))
    return product + arg * math.log(scale)


def _relative_entropy(writer: Writer, top: Quantity, bottom: Quantity) -> Quantity:
    top = writer.named(top)
    return _neg_entropy(writer, top) - top * _off_zero(bottom).log()


def _quad_over_lin(writer: Writer, node: Node) -> Quantity:
    return (
        writer.total([_compact(writer, arg) ** 2 for arg in node.args[:-1]]) * node.args[-1] ** -1
    )


def _quad_over_lin_above(writer: Writer, node: Node) -> Quantity:
    """As a cone, which SCIP knows to be convex and which includes 0/0, as cvxpy's does."""
    entries, divisor = node.args[:-1], writer.named(node.args[-1])
    scale = max(abs(each.scale) for each in entries) ** 2 / abs(divisor.scale)
    level = writer.variable(node.value, scale_for(scale), lower=0)
    balance = math.sqrt(level.scale / abs(divisor.scale))
    _in_rotated_cone(writer, entries, level * (1 / balance), divisor * balance)
    return level


def _in_rotated_cone(writer: Writer, entries: list[Quantity], a: Quantity, b: Quantity) -> None:
    """``|entries|^2 <= a b``, with a and b nonnegative."""
    writer.at_most_zero(_norm(writer, [a - b, *(each * 2 for each in entries)]) - a - b)


def _of_arguments(formula: Callable[..., Quantity]) -> Formula:
    return lambda writer, node: formula(writer, *node.args)


def _within(error: float, approximation: Callable[[Writer, Quantity], Quantity]) -> Formula:
    def band(writer: Writer, node: Node) -> Quantity:
        near = approximation(writer, node.arg)
        writer.relaxed.add(kind_of(node.kernel))
        return near + writer.variable(node.value - near.value, 1.0, -error, error)

    return band


def _table_above(writer: Writer, node: Node) -> Quantity:
    arg, (knots, heights, slopes) = writer.named(node.arg), node.kernel.arrays
    level = writer.variable(node.value, scale_for(max(abs(slopes)) * node.scale))
    for knot, slope in zip([0, *range(knots.size)], slopes.tolist(), strict=True):
        writer.at_most_zero(total([arg * slope, -level], heights[knot] - slope * knots[knot]))
    return level


def _table(writer: Writer, node: Node) -> Quantity:
    """A line, and an absolute value for each knot."""
    arg, (knots, heights, slopes) = writer.named(node.arg), node.kernel.arrays
    turns, mean = np.diff(slopes) / 2, float(slopes[0] + slopes[-1]) / 2
    parts = [abs(arg - k) * turn for k, turn in zip(knots.tolist(), turns.tolist(), strict=True)]
    constant = heights[0] - mean * knots[0] - turns @ (knots - knots[0])
    return writer.total([arg * mean, *parts], float(constant))


def _huber_above(writer: Writer, node: Node) -> Quantity:
    inner = writer.variable(float(np.clip(node.arg.value, -1, 1)), lower=-1, upper=1)
    return inner**2 + abs(node.arg - inner) * 2


def _huber(writer: Writer, node: Node) -> Quantity:
    arg = writer.named(node.arg)
    inner = writer.variable(float(np.clip(arg.value, -1, 1)), lower=-1, upper=1)
    writer.zero(abs(arg + 1) - abs(arg - 1) - inner * 2)
    return inner * arg * 2 - inner**2


def _max_above(writer: Writer, node: Node) -> Quantity:
    level = writer.variable(node.value, scale_for(node.scale))
    for arg in node.args:
        writer.at_most_zero(arg - level)
    return level


def _sum_largest_above(writer: Writer, node: Node) -> Quantity:
    count, scale = min(node.kernel.count, len(node.args)), scale_for(node.scale)
    threshold = writer.variable(sorted(arg.value for arg in node.args)[-math.ceil(count)], scale)
    parts = [threshold * count]
    for arg in node.args:
        parts.append(writer.variable(max(arg.value - threshold.value, 0), scale, lower=0))
        writer.at_most_zero(arg - threshold - parts[-1])
    return total(parts)


def _weighted(writer: Writer, node: Node, are_whole: bool) -> tuple[Quantity, list[Quantity]]:
    """The arguments' sum under variable weights, which add up to what the slopes do."""
    slopes = node.kernel.slope(np.array([[arg.value for arg in node.args]]))[0].tolist()
    weights = [writer.variable(each, lower=0, upper=1, is_integer=are_whole) for each in slopes]
    writer.zero(total(weights, -min(getattr(node.kernel, "count", 1), len(weights))))
    return total(w * writer.named(arg) for w, arg in zip(weights, node.args, strict=True)), weights


def _largest_below(writer: Writer, node: Node) -> Quantity:
    return _weighted(writer, node, getattr(node.kernel, "count", 1) % 1 == 0)[0]


def _log_sum_exp_above(writer: Writer, node: Node) -> Quantity:
    level = _max_above(writer, node)
    writer.at_most_zero(total(((arg - level).through(np.exp) for arg in node.args), -1.0))
    return level


def _log_sum_exp_below(writer: Writer, node: Node) -> Quantity:
    """With no positive exponent, as for tanh; beyond two arguments, by its conjugate."""
    if len(node.args) == 2:
        first, second = map(writer.named, node.args)
        distance = abs(first - second)
        return (first + second + distance) * 0.5 + ((-distance).through(np.exp) + 1).log()
    mean, weights = _weighted(writer, node, are_whole=False)
    return mean - total(_neg_entropy(writer, each) for each in weights)


def _implicit_above(writer: Writer, node: Node) -> Quantity:
    template, level = node.kernel.template, writer.variable(node.value)
    unknowns = [*node.args, level, *(writer.variable(math.nan) for _ in range(template.extras))]
    matrix = template.matrix.tolil()
    rows = [
        total((unknowns[at] * weight for at, weight in zip(*entries, strict=True)), constant)
        for *entries, constant in zip(matrix.rows, matrix.data, template.offset, strict=True)
    ]
    entries, exponents = iter(rows), iter(template.cones.exponents.tolist())
    for cone in Cone:
        for size in template.cones.sizes[cone].tolist():
            exponent = next(exponents) if cone is Cone.POW else math.nan
            require_in(writer, cone, [next(entries) for _ in range(size)], exponent)
            if not is_exact(cone, size):
                writer.relaxed.add(Implicit)
    return level


def _relaxed(writer: Writer, node: Node) -> Quantity:
    """Any value in the kernel's range."""
    writer.relaxed.add(kind_of(node.kernel))
    return writer.variable(node.value, 1.0, node.kernel.lowest, node.kernel.highest)


FORMULAS: dict[object, Formula | Sides] = {
    indefinite.Product: _product,
    indefinite.Reciprocal: lambda writer, node: node.arg**-1,
    scalar.Square: lambda writer, node: _compact(writer, node.arg) ** 2,
    scalar.Abs: lambda writer, node: abs(node.arg),
    scalar.Huber: Sides(_huber_above, _huber, is_below_exact=True),
    scalar.Exp: lambda writer, node: node.arg.through(np.exp),
    scalar.NegLog: lambda writer, node: -node.arg.log(),
    scalar.Power: lambda writer, node: node.arg**node.kernel.exponent * node.kernel.sign,
    scalar.NegEntropy: lambda writer, node: _neg_entropy(writer, node.arg),
    scalar.RelativeEntropy: lambda writer, node: _relative_entropy(writer, *node.args),
    scalar.XExp: lambda writer, node: (arg := writer.named(node.arg)) * arg.through(np.exp),
    vector.Max: Sides(_max_above, _largest_below),
    vector.Norm2: lambda writer, node: _norm(writer, node.args),
    vector.PNorm: lambda writer, node: _p_norm(list(map(abs, node.args)), node.kernel.exponent),
    vector.NegPNorm: _neg_p_norm,
    vector.NegGeoMean: lambda writer, node: -_geo_mean(writer, node.args, node.kernel.weights),
    vector.LogSumExp: Sides(_log_sum_exp_above, _log_sum_exp_below),
    vector.SumLargest: Sides(_sum_largest_above, _largest_below),
    vector.QuadOverLin: Sides(_quad_over_lin_above, _quad_over_lin, is_below_exact=True),
    Shared: lambda writer, node: node.arg,
    Implicit: Sides(_implicit_above, _relaxed),
    elementwise.SIN: lambda writer, node: node.arg.through(np.sin),
    elementwise.COS: lambda writer, node: node.arg.through(np.cos),
    elementwise.TANH: _of_arguments(special_formulas.tanh),
    elementwise.ASINH: _of_arguments(special_formulas.asinh),
    ATAN: _of_arguments(special_formulas.atan),
    Angle: _of_arguments(special_formulas.atan2),
    elementwise.NORMCDF: _within(special_formulas.NORMCDF_ERROR, special_formulas.near_normcdf),
    ERF: _within(2 * special_formulas.NORMCDF_ERROR, special_formulas.near_erf),
    LOG_NDTR: _within(special_formulas.LOG_NDTR_ERROR, special_formulas.near_log_ndtr),
    LogGamma: _within(special_formulas.STIRLING_ERROR, special_formulas.near_log_gamma),
    **dict.fromkeys([ShortTable, LongTable], Sides(_table_above, _table, is_below_exact=True)),
}


def kind_of(kernel: Kernel) -> object:
    """Its key in `FORMULAS`: its class, or itself where one class holds several functions."""
    return kernel if kernel in FORMULAS else type(kernel)


def is_opaque(kernel: Kernel) -> bool:
    """Whether SCIP may get no more of its nodes than a variable in the kernel's range."""
    return kind_of(kernel) not in FORMULAS or isinstance(kernel, Implicit)


def is_exact(cone: Cone, size: int) -> bool:
    return cone is not Cone.PSD or matrix_order(size) <= LARGEST_EXACT_ORDER


def write_node(
    writer: Writer, kernel: Kernel, args: list[Quantity], value: float, push: Push
) -> Quantity:
    formula = FORMULAS.get(kind_of(kernel), _relaxed)
    if not isinstance(formula, Sides):
        return formula(writer, Node(kernel, args, value))
    if push is not Push.BOTH or formula.is_below_exact:
        side = formula.above if push is Push.DOWN else formula.below
        return side(writer, Node(kernel, args, value))
    node = Node(kernel, [arg if arg.is_linear else writer.named(arg) for arg in args], value)
    level = writer.named(formula.above(writer, node))
    writer.at_most_zero(level - formula.below(writer, node))
    return level


def require_in(writer: Writer, cone: Cone, entries: list[Quantity], exponent: float) -> None:
    if cone is Cone.ZERO:
        writer.zero(entries[0])
    elif cone is Cone.NONNEG:
        writer.at_most_zero(-entries[0])
    elif cone is Cone.SOC:
        writer.at_most_zero(_norm(writer, entries[1:]) - entries[0])
    elif cone is Cone.PSD:
        _require_minors(writer, entries)
    else:
        x, y, z = entries
        for each in (y, z) if cone is Cone.EXP else (x, y):
            writer.at_most_zero(-each)
        if cone is Cone.EXP:
            writer.at_most_zero(_relative_entropy(writer, y, z) + x)
        else:
            writer.at_most_zero(abs(z) - _geo_mean(writer, [x, y], [exponent, 1 - exponent]))


def _require_minors(writer: Writer, packed: list[Quantity]) -> None:
    order = matrix_order(len(packed))
    at = packed_positions(order)
    if order > LARGEST_EXACT_ORDER:
        writer.relaxed.add(Cone.PSD)
    diagonal = [writer.named(packed[position]) for position in at.diagonal()]
    for entry in diagonal:
        writer.at_most_zero(-entry)
    for i, j in combinations(range(order if order <= CERTIFY.largest_minors_order else 0), 2):
        _in_rotated_cone(writer, [packed[at[i, j]] * math.sqrt(0.5)], diagonal[i], diagonal[j])
