"""Random expression trees over the atoms, their shapes and their signs."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from hypothesis import assume
from hypothesis import strategies as st

from dccp_ext.atoms import penalties, special
from dccp_ext.atoms.function import function, smooth
from dccp_ext.atoms.interpolation import interp
from dccp_ext.rules.definitions import picked
from dccp_ext.testing.sampling import is_defined, value_of
from dccp_ext.testing.settings import CHECKS

Shape = tuple[int, ...]
SHAPES: list[Shape] = [(), (1,), (2,), (3,), (2, 2), (2, 3), (3, 1), (2, 1, 2)]
# Few and round, so that the variables' values often fall on kinks.
NUMBERS = np.array([-2, -1, -0.5, 0, 0, 0.5, 1, 1, 2])
ATTRIBUTES: list[dict[str, Any]] = [{}, {}, {"nonneg": True}, {"nonpos": True}, {"bounds": [-2, 3]}]


class _Tree:
    """Draws operands that lie in an atom's domain at the variables' values."""

    def __init__(self, draw: st.DrawFn, depth: int, growers: Sequence["Grower"]) -> None:
        self._draw, self._depth, self._growers = draw, depth, growers
        self._random = np.random.default_rng(draw(st.integers(0, 2**16)))
        self._variables: list[cp.Variable] = []

    def one_of(self, *options: Any) -> Any:
        return self._draw(st.sampled_from(options))

    def grown(self, grower: "Grower") -> cp.Expression:
        self._depth -= 1
        result = grower(self)
        self._depth += 1
        assume(is_defined(result))
        size = abs(value_of(result)).max()
        return (
            result / float(2 ** math.ceil(math.log2(size)))
            if size > CHECKS.largest_operand
            else result
        )

    def real(self, shape: Shape | None = None) -> cp.Expression:
        is_leaf = self._depth <= 0 or not self.one_of(False, True, True)
        result = self._leaf() if is_leaf else self.grown(self.one_of(*self._growers))
        if shape is None or shape == result.shape:
            return result
        return picked(result, np.arange(math.prod(shape)).reshape(shape) % result.size)

    def complex(self, shape: Shape | None = None) -> cp.Expression:
        real = self.real(shape)
        if self.one_of(False, True):
            return real + 1j * self.real(real.shape)
        value = self.numbers(real.shape) + 1j * self.numbers(real.shape)
        return real + cp.Variable(real.shape, complex=True, value=value)

    def either(self, shape: Shape | None = None) -> cp.Expression:
        return self.one_of(self.real, self.real, self.complex)(shape)

    def positive(self, shape: Shape | None = None) -> cp.Expression:
        result = self.real(shape)
        return result + max(0.0, 0.5 - float(value_of(result).min()))

    def nonzero(self, shape: Shape | None = None) -> cp.Expression:
        return self.one_of(1, -1) * self.positive(shape)

    def small(self) -> cp.Expression:
        """Between -1 and 1."""
        return self.real() / (CHECKS.largest_operand + 2)

    def array(self) -> cp.Expression:
        return self.real(self.one_of(*SHAPES[1:]))

    def hermitian(self, order: int = 2) -> cp.Expression:
        matrix = self.either((order, order))
        return cp.hermitian_wrap(matrix + matrix.H)

    def definite(self) -> cp.Expression:
        matrix = self.real((2, 2))
        matrix = matrix + matrix.T
        return cp.symmetric_wrap(matrix + (abs(value_of(matrix)).sum(axis=1).max() + 1) * np.eye(2))

    def numbers(self, shape: Shape) -> Any:
        return self._random.choice(NUMBERS, shape)

    def constant(self, shape: Shape) -> cp.Expression:
        """Of any sign or a known one; dense, sparse or a Parameter."""
        value = self.one_of(np.positive, np.abs, lambda a: -abs(a))(self.numbers(shape))
        kind = self.one_of("dense", "parameter", "sparse")
        if kind == "parameter":
            return cp.Parameter(shape, value=value, nonneg=bool((value >= 0).all()))
        return cp.Constant(sp.csc_array(value) if kind == "sparse" and len(shape) == 2 else value)

    def reduced(self, atom: Callable[..., cp.Expression], arg: cp.Expression) -> cp.Expression:
        axis = self.one_of(None, *range(arg.ndim))
        return atom(arg, axis=axis, keepdims=self.one_of(False, True))

    def scanned(self, atom: Callable[..., cp.Expression]) -> cp.Expression:
        arg = self.array()
        return atom(arg, axis=self.one_of(*range(arg.ndim)))

    def paired(
        self, atom: Callable[..., cp.Expression], first: cp.Expression, second: Callable[..., Any]
    ) -> cp.Expression:
        """An atom of two arguments, with one broadcast to the other."""
        return atom(first, second(self.one_of(first.shape, first.shape[1:], ())))

    def _leaf(self) -> cp.Expression:
        if not self._variables or self.one_of(False, False, True):
            shape, attributes = self.one_of(*SHAPES), self.one_of(*ATTRIBUTES)
            if shape == (2, 2) and not attributes:
                attributes = {"symmetric": self.one_of(False, True)}
            variable = cp.Variable(shape, name=f"x{len(self._variables)}", **attributes)
            variable.project_and_assign(self.numbers(shape))
            self._variables.append(variable)
        variable = self._variables[self.one_of(*range(len(self._variables)))]
        return variable + self.numbers(variable.shape) if self.one_of(False, True) else variable


Grower = Callable[[_Tree], cp.Expression]


def _on(operand: Callable[[_Tree], cp.Expression], *atoms: Callable[..., Any]) -> list[Grower]:
    return [partial(lambda atom, tree: atom(operand(tree)), atom) for atom in atoms]


def _reducing(operand: Callable[[_Tree], Any], *atoms: Callable[..., Any]) -> list[Grower]:
    return [partial(lambda atom, tree: tree.reduced(atom, operand(tree)), atom) for atom in atoms]


def _matmul(tree: _Tree) -> cp.Expression:
    left, right = tree.one_of(
        *(((2,), (2,)), ((3, 2), (2,)), ((2,), (2, 3)), ((2, 2), (2, 2))),
        *(((2, 1), (1, 2)), ((2, 1, 2), (2, 2)), ((2, 1, 2), (2, 2, 1))),
    )
    dense_constant = tree.numbers if len(left) > 2 else tree.constant
    makers = tree.one_of((tree.real,) * 2, (dense_constant, tree.real), (tree.real, dense_constant))
    return makers[0](left) @ makers[1](right)


def _quad_form(tree: _Tree) -> cp.Expression:
    matrix = tree.numbers((3, 3))
    matrix = tree.one_of(matrix + matrix.T, matrix @ matrix.T, -matrix @ matrix.T)
    weights = tree.one_of(cp.Constant(matrix), cp.Parameter((3, 3), symmetric=True, value=matrix))
    return cp.quad_form(tree.either((3,)), weights)


def _parameter_power(tree: _Tree) -> cp.Expression:
    return cp.power(tree.positive(), cp.Parameter(value=tree.one_of(0.5, 2.0, 1.5, -1.0)))


def _cosines(x: Any) -> Any:
    return np.cos(x).sum()


def _cosines_gradient(x: Any) -> Any:
    return -np.sin(x)


def _table(tree: _Tree) -> cp.Expression:
    count = tree.one_of(1, 2, 5, 101)
    knots, heights = np.linspace(-2, 2, count), tree.numbers((count,))
    values = tree.one_of(heights, knots**2, np.sin(2 * knots), cp.Parameter(count, value=heights))
    return interp(tree.real(), knots, values)


def _complex_part(tree: _Tree) -> cp.Expression:
    first = tree.complex((2,))
    combine = tree.one_of(
        cp.multiply, cp.vdot, lambda a, b: a / (b + 8), lambda a, b: cp.cumprod(a)
    )
    return tree.one_of(cp.real, cp.imag, cp.abs)(combine(first, tree.either((2,))))


_GROWERS: list[Grower] = [
    lambda t: t.paired(lambda a, b: a + b, t.real(), t.real),
    lambda t: t.paired(lambda a, b: a - b, t.real(), t.real),
    lambda t: t.paired(cp.multiply, t.real(), t.real),
    lambda t: t.paired(cp.multiply, t.real(), t.constant),
    lambda t: t.paired(lambda a, b: a / b, t.real(), t.nonzero),
    lambda t: t.paired(cp.maximum, t.real(), t.one_of(t.real, t.numbers)),
    lambda t: t.paired(cp.minimum, t.real(), t.one_of(t.real, t.numbers)),
    lambda t: t.paired(t.one_of(cp.rel_entr, cp.kl_div), t.positive(), t.positive),
    *(_matmul, _quad_form, _parameter_power, _complex_part, _table),
    lambda t: t.paired(special.atan2, t.nonzero(), t.real),
    lambda t: t.paired(special.power, t.positive(), t.real),
    *_on(_Tree.real, special.atan, special.erf, special.log_ndtr),
    lambda t: cp.kron(t.numbers((2, 1)), t.real((2, 2))),
    lambda t: cp.convolve(t.numbers((2,)), t.real((3,))),
    lambda t: t.one_of(cp.hstack, cp.vstack, cp.concatenate)([t.real((2,)), t.real((2,))]),
    lambda t: t.one_of(cp.trace, cp.diag, cp.upper_tri, cp.transpose)(t.real((2, 2))),
    lambda t: cp.diag(t.real((2,))),
    lambda t: t.array()[::-1],
    lambda t: t.scanned(t.one_of(cp.cumsum, cp.cummax, cp.cumprod)),
    *_on(_Tree.either, cp.abs, cp.sum_squares),
    *_on(_Tree.real, cp.square, cp.exp, cp.logistic, cp.pos, cp.neg, lambda x: -x, lambda x: x**4),
    *_on(_Tree.real, cp.nlp.sin, cp.nlp.cos, cp.nlp.tanh, cp.nlp.asinh, cp.nlp.normcdf),
    *_on(_Tree.real, cp.nlp.sinh, partial(cp.huber, M=0.5)),
    lambda t: function(np.outer, t.real((2,)), t.real((3,))),
    lambda t: t.paired(partial(function, np.logaddexp, elementwise=True), t.real(), t.real),
    *_on(_Tree.real, partial(smooth, _cosines, _cosines_gradient, lipschitz=1)),
    *_on(_Tree.real, penalties.scad, penalties.mcp, penalties.capped_l1, penalties.log_penalty),
    *_on(_Tree.real, partial(penalties.lq_penalty, eps=0.5)),
    *_on(_Tree.small, cp.nlp.tan, cp.nlp.atanh, cp.log1p, special.asin, special.acos),
    *_on(_Tree.positive, cp.log, cp.entr, cp.sqrt, cp.inv_pos, cp.xexp, special.gammaln),
    lambda t: cp.power(t.positive(), t.one_of(3, 1.5, 0.3, -2, 2.7), approx=t.one_of(True, False)),
    *_reducing(_Tree.real, cp.sum, cp.max, cp.min, cp.log_sum_exp, cp.prod),
    *_reducing(_Tree.either, cp.norm1, cp.norm_inf),
    lambda t: t.reduced(partial(cp.pnorm, p=2), t.either(t.one_of((3,), (2, 3)))),
    lambda t: t.reduced(partial(cp.sum_largest, k=t.one_of(1, 1.5, 2)), t.real((2, 3))),
    lambda t: t.reduced(partial(cp.quad_over_lin, y=t.positive(())), t.array()),
    lambda t: cp.pnorm(t.array(), t.one_of(1.5, 3)),
    lambda t: cp.pnorm(t.positive((3,)), t.one_of(0.5, -1)),
    lambda t: cp.geo_mean(t.positive((3,)), t.one_of(None, [1, 2, 1])),
    lambda t: cp.dotsort(t.real((3,)), t.numbers((2,))),
    lambda t: t.one_of(cp.lambda_max, cp.lambda_min)(t.hermitian()),
    lambda t: cp.lambda_sum_largest(t.hermitian(3), 2),
    lambda t: t.one_of(cp.sigma_max, cp.normNuc)(t.either((2, 3))),
    *_on(_Tree.definite, cp.log_det, cp.tr_inv, cp.condition_number),
    lambda t: cp.matrix_frac(t.real((2,)), t.definite()),
]


def expressions(
    *atoms: Callable[[cp.Expression], cp.Expression], depth: int = 3
) -> st.SearchStrategy[cp.Expression]:
    """A Hypothesis strategy for real expressions, whose variables' values are in their domain.

    Parameters
    ----------
    atoms
        Functions of one expression of any shape, such as your own atom's class. If any are given,
        every expression uses one of them.
    depth
        How deeply atoms are nested, at most.

    Examples
    --------
    >>> import cvxpy as cp
    >>> from hypothesis import given, settings
    >>> from dccp_ext.testing import check_lowering
    >>> @settings(max_examples=5, deadline=None, database=None, derandomize=True)
    ... @given(expressions(cp.nlp.sin, depth=2))
    ... def test_sine(expr):
    ...     check_lowering(expr)
    >>> test_sine()
    """
    if not all(map(callable, atoms)) or not isinstance(depth, int) or depth < 1:
        raise ValueError("expressions takes functions of one expression, and a depth of 1 or more.")

    @st.composite
    def trees(draw: st.DrawFn) -> cp.Expression:
        tree = _Tree(draw, depth, _GROWERS)
        result = tree.grown(tree.one_of(*(_on(_Tree.real, *atoms) or _GROWERS)))
        assume(result.variables())
        return result

    return trees()
