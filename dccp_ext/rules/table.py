"""The one table from an atom's class to its rule."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from functools import partial
from typing import Any

import cvxpy as cp
from cvxpy.atoms.affine import wraps
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.binary_operators import DivExpression, MulExpression, multiply
from cvxpy.atoms.affine.concatenate import Concatenate
from cvxpy.atoms.affine.conv import conv
from cvxpy.atoms.affine.diag import diag_mat, diag_vec
from cvxpy.atoms.affine.hstack import Hstack
from cvxpy.atoms.affine.index import index, special_index
from cvxpy.atoms.affine.promote import Promote
from cvxpy.atoms.affine.sum import Sum
from cvxpy.atoms.affine.trace import Trace
from cvxpy.atoms.affine.transpose import transpose
from cvxpy.atoms.affine.unary_operators import NegExpression
from cvxpy.atoms.affine.vstack import Vstack
from cvxpy.atoms.atom import Atom
from cvxpy.atoms.condition_number import condition_number
from cvxpy.atoms.elementwise import logic
from cvxpy.atoms.elementwise.power import Power, PowerApprox
from cvxpy.atoms.geo_mean import GeoMean, GeoMeanApprox
from cvxpy.atoms.matrix_frac import MatrixFrac
from cvxpy.atoms.pnorm import Pnorm, PnormApprox
from cvxpy.atoms.prod import Prod
from cvxpy.atoms.quad_form import QuadForm, SymbolicQuadForm
from cvxpy.atoms.suppfunc import SuppFuncAtom
from cvxpy.constraints import Equality, Inequality, NonNeg, NonPos, Zero
from cvxpy.constraints.exponential import OpRelEntrConeQuad, RelEntrConeQuad
from cvxpy.constraints.power import PowCone3DApprox
from cvxpy.expressions.leaf import Leaf
from cvxpy.transforms.indicator import indicator
from cvxpy.transforms.partial_optimize import PartialProblem

from dccp_ext.atoms import penalties, special
from dccp_ext.atoms.function import Function, SmoothFunction
from dccp_ext.atoms.interpolation import Interp
from dccp_ext.atoms.known_convex import KnownConvex
from dccp_ext.kernels import scalar, vector
from dccp_ext.kernels.indefinite import SmoothElementwise
from dccp_ext.kernels.special import ATAN, ERF, LOG_NDTR, Angle, LogGamma
from dccp_ext.rules import (
    complex_parts,
    definitions,
    elementwise,
    functions,
    implicit,
    linear,
    products,
    reductions,
    remarks,
    restatements,
    spectral,
    splits,
)
from dccp_ext.rules.elementwise import Lower, of_kernel


@dataclass(frozen=True)
class Refusal:
    """Why an atom has no rule."""

    reason: str
    way_out: str


Check = Callable[[Any], Refusal | None]


@dataclass(frozen=True)
class Rule:
    """All that solving and inspection know of an atom."""

    note: str
    """What kind of function it is, for `explain` and the manual."""
    lower: Lower
    """Reduces it to kernels, which know their value, slope, domain and bounds. It takes the atom,
    the tape and the lowered operands."""
    split: splits.SplitRule = splits.by_composition
    """For when cvxpy finds it neither convex nor concave."""
    parts: Callable[..., complex_parts.Parts] | None = None
    """Its real and imaginary parts, from the atom and those of its arguments."""
    definition: Callable[[Any], cp.Expression] | None = None
    """An equal expression in other atoms, which stands in for it everywhere."""
    operands: Callable[[Any], list[cp.Expression]] | None = None
    """The expressions to lower first, if they are not the atom's arguments."""
    settings: Callable[[Any], list[cp.Expression]] = lambda atom: []
    """Constants that the atom holds outside its arguments, which are lowered after them."""
    restate: Callable[[Any], restatements.Restated] | None = None
    """For `standard_form`, if affine arguments are not enough for a split."""
    remark: Callable[[Any], str] | None = None
    """What `explain` should point out, if anything."""
    check: Check | None = None
    """Refuses the uses of the atom that the rule does not cover."""
    is_conic: bool = True
    """Whether a subproblem holds it as it is, wherever it is tagged convex."""


LINEAR, CONVEX, CONCAVE = "linear", "convex", "concave"
BY_SETTING = "convex or concave, by its setting"
PRODUCT = "product, bounded by squares"
RATIO = "product with a reciprocal"
SMOOTH = "smooth, bounded by its tangent and a square"
HALF_ANGLE = "atan of a ratio with a root"
DEFINED = "written in other atoms"
LOGICAL = "boolean variables and linear constraints"


_inexact = partial(Rule, is_conic=False)


def defined_as(expand: Callable[[Any], cp.Expression]) -> Rule:
    """The rule for an atom that equals an expression in other atoms."""
    # The arguments are lowered too: their variables need values even if the expansion omits them.
    return Rule(
        DEFINED,
        lambda atom, tape, expansion, *args: expansion,
        splits.through(expand),
        definition=expand,
        operands=lambda atom: [expand(atom), *atom.args],
    )


def smooth_elementwise(kernel: SmoothElementwise, check: Check | None = None) -> Rule:
    return _inexact(SMOOTH, of_kernel(kernel), splits.smooth(kernel.lipschitz), check=check)


def _linear(lower: Lower, split: splits.SplitRule = splits.linear) -> Rule:
    return Rule(LINEAR, lower, split, complex_parts.linear)


def _product(lower: Lower) -> Rule:
    return Rule(PRODUCT, lower, splits.product, complex_parts.bilinear)


def _each(rule: Rule | Refusal, *classes: type) -> dict[type, Rule | Refusal]:
    return dict.fromkeys(classes, rule)


def _unless(is_covered: Callable[[Any], bool], reason: str, way_out: str) -> Check:
    return lambda atom: None if is_covered(atom) else Refusal(reason, way_out)


RULES: dict[type, Rule | Refusal] = {
    # Linear.
    AddExpression: _linear(linear.add, splits.add),
    NegExpression: _linear(linear.negate, splits.negate),
    Sum: _linear(linear.total),
    Trace: _linear(linear.trace),
    cp.cumsum: _linear(linear.cumsum),
    index: _linear(linear.indexed),
    Promote: _linear(linear.promote),
    cp.real: Rule(LINEAR, linear.real, splits.unchanged, complex_parts.real),
    cp.imag: Rule(LINEAR, linear.imag, splits.imag, complex_parts.imag),
    cp.conj: Rule(LINEAR, linear.conj, splits.unchanged, complex_parts.conj),
    **_each(
        _linear(linear.rearrangement),
        *(special_index, transpose, cp.reshape, cp.broadcast_to),
        *(Hstack, Vstack, Concatenate),
        *(diag_mat, diag_vec, cp.upper_tri),
    ),
    **_each(
        Rule(LINEAR, linear.unchanged, splits.unchanged, complex_parts.unchanged),
        *(wraps.Wrap, wraps.nonneg_wrap, wraps.nonpos_wrap, wraps.psd_wrap, wraps.nsd_wrap),
        *(wraps.symmetric_wrap, wraps.hermitian_wrap, wraps.skew_symmetric_wrap, KnownConvex),
    ),
    **_each(defined_as(definitions.one_minus), cp.one_minus_pos, logic.Not),
    # Products.
    MulExpression: _product(products.matmul),
    multiply: _product(products.multiply),
    cp.kron: _product(products.kron),
    **_each(_product(products.convolve), conv, cp.convolve),
    DivExpression: Rule(
        *(RATIO, products.divide, splits.ratio, complex_parts.ratio),
        restate=restatements.ratio,
        remark=remarks.ratio,
    ),
    Prod: defined_as(definitions.prod),
    cp.cumprod: defined_as(definitions.cumprod),
    QuadForm: Rule(
        "signed sum of squares",
        products.quad_form,
        splits.quad_form,
        check=_unless(
            lambda atom: atom.args[1].is_constant(),
            "its matrix is not constant",
            "write x @ (P @ x)",
        ),
    ),
    # Entry by entry.
    cp.abs: Rule(CONVEX, elementwise.absolute, splits.absolute),
    **_each(
        Rule(
            BY_SETTING,
            elementwise.power,
            splits.power,
            settings=lambda atom: [atom.p],
            remark=remarks.power,
        ),
        Power,
        PowerApprox,
    ),
    cp.exp: Rule(CONVEX, of_kernel(scalar.Exp())),
    cp.log: Rule(CONCAVE, of_kernel(scalar.NegLog(), -1)),
    cp.log1p: Rule(CONCAVE, elementwise.log1p),
    cp.entr: Rule(CONCAVE, of_kernel(scalar.NegEntropy(), -1)),
    cp.xexp: Rule(CONVEX, of_kernel(scalar.XExp()), splits.xexp, remark=remarks.xexp),
    cp.logistic: Rule(CONVEX, elementwise.logistic),
    cp.huber: Rule(CONVEX, elementwise.huber, settings=lambda atom: [atom.M]),
    cp.rel_entr: Rule(CONVEX, elementwise.rel_entr),
    cp.kl_div: Rule(CONVEX, elementwise.kl_div),
    cp.maximum: Rule(CONVEX, of_kernel(vector.Max()), splits.maximum),
    cp.minimum: Rule(CONCAVE, elementwise.minimum, splits.minimum),
    cp.nlp.sin: smooth_elementwise(elementwise.SIN),
    cp.nlp.cos: smooth_elementwise(elementwise.COS),
    cp.nlp.tanh: smooth_elementwise(elementwise.TANH),
    cp.nlp.asinh: smooth_elementwise(elementwise.ASINH),
    cp.nlp.normcdf: smooth_elementwise(elementwise.NORMCDF),
    cp.nlp.tan: Rule(RATIO, elementwise.tan, restate=restatements.tan, remark=remarks.tan),
    cp.nlp.sinh: defined_as(definitions.sinh),
    cp.nlp.atanh: defined_as(definitions.atanh),
    logic.And: Rule(LOGICAL, elementwise.logical_and),
    logic.Or: Rule(LOGICAL, elementwise.logical_or),
    logic.Xor: Rule(LOGICAL, elementwise.logical_xor),
    # Of a vector.
    cp.max: Rule(CONVEX, reductions.largest, splits.largest),
    cp.min: Rule(CONCAVE, reductions.smallest, splits.smallest),
    cp.cummax: Rule(CONVEX, reductions.cummax),
    cp.norm1: Rule(CONVEX, reductions.norm1, splits.norm1),
    cp.norm_inf: Rule(CONVEX, reductions.norm_inf, splits.norm_inf),
    **_each(Rule(BY_SETTING, reductions.pnorm), Pnorm, PnormApprox),
    **_each(Rule(CONCAVE, reductions.geo_mean), GeoMean, GeoMeanApprox),
    cp.log_sum_exp: Rule(CONVEX, reductions.log_sum_exp),
    cp.sum_largest: Rule(CONVEX, reductions.sum_largest),
    cp.dotsort: Rule(CONVEX, reductions.dotsort),
    cp.quad_over_lin: Rule(CONVEX, reductions.quad_over_lin),
    cp.dist_ratio: defined_as(definitions.distance_ratio),
    # Of a matrix.
    **_each(
        Rule(CONVEX, spectral.largest_eigenvalues, splits.spectral),
        *(cp.lambda_max, cp.lambda_sum_largest),
    ),
    cp.log_det: Rule(CONCAVE, spectral.log_det),
    cp.tr_inv: Rule(CONVEX, spectral.tr_inv),
    MatrixFrac: Rule(CONVEX, spectral.matrix_frac),
    cp.sigma_max: Rule(CONVEX, spectral.singular_norm(nuclear=False), splits.spectral),
    cp.normNuc: Rule(CONVEX, spectral.singular_norm(nuclear=True), splits.spectral),
    cp.von_neumann_entr: Rule(CONCAVE, spectral.von_neumann_entr),
    cp.quantum_rel_entr: Rule(CONVEX, spectral.quantum_rel_entr),
    condition_number: Rule(RATIO, spectral.condition_number, restate=restatements.condition_number),
    cp.gmatmul: defined_as(definitions.geometric_matmul),
    # Defined by a convex problem.
    **_each(
        Rule(
            BY_SETTING,
            implicit.of_variables,
            operands=implicit.operands,
            check=_unless(
                lambda atom: atom.is_dcp(),
                "what it is built on is not convex by cvxpy's rules",
                "write that out in the problem itself, with ratios or variables of its own",
            ),
        ),
        *(cp.perspective, PartialProblem),
    ),
    SuppFuncAtom: Rule(CONVEX, implicit.support_function),
    indicator: Rule(
        CONVEX,
        implicit.nothing,
        check=_unless(
            lambda atom: all(each.is_dcp() for each in atom.args),
            "its set is not convex by cvxpy's rules",
            "put its constraints in the problem's list",
        ),
    ),
    # Ours.
    special.Atan: smooth_elementwise(ATAN),
    special.Erf: smooth_elementwise(ERF),
    special.LogNdtr: smooth_elementwise(LOG_NDTR),
    special.GammaLn: _inexact(SMOOTH, of_kernel(LogGamma())),
    special.Atan2: Rule(
        SMOOTH, of_kernel(Angle()), restate=restatements.atan2, remark=remarks.atan2
    ),
    special.Asin: _inexact(HALF_ANGLE, functions.asin, splits.arcsine),
    special.Acos: _inexact(HALF_ANGLE, functions.acos, splits.arcsine),
    special.VariablePower: Rule("exp(y log x)", functions.power, restate=restatements.power),
    Interp: _inexact(
        "two convex tables, each bounded by chords or its tangent",
        functions.interp,
        splits.through(definitions.hinges),
        remark=remarks.interp,
    ),
    **_each(Rule(SMOOTH, functions.call, splits.smooth_function), Function, SmoothFunction),
    **_each(
        defined_as(penalties.Penalty.definition),
        *(penalties.Scad, penalties.Mcp, penalties.CappedL1),
        *(penalties.LogPenalty, penalties.LqPenalty),
    ),
    # Refused.
    **_each(
        Refusal(
            "it is not continuous",
            "use an integer variable k: floor(x) is k with k <= x <= k + 1, and ceil(x) likewise",
        ),
        *(cp.floor, cp.ceil),
    ),
    cp.sign: Refusal(
        "it is not continuous",
        "use a variable s with cp.square(s) == 1 and cp.multiply(s, x) >= 0",
    ),
    cp.length: Refusal(
        "it is not continuous", "penalise the entries instead, as with dc.capped_l1"
    ),
    cp.eye_minus_inv: Refusal(
        "it has poles that no bound can keep clear of",
        "use a variable Y with Y - X @ Y == np.eye(n)",
    ),
    cp.pf_eigenvalue: Refusal(
        "the spectral radius is not Lipschitz",
        "use variables t and v > 0 with X @ v <= t * v and cp.sum(v) == 1",
    ),
    cp.gen_lambda_max: Refusal(
        "it is only quasiconvex, and has no bound where B is singular",
        "use a variable t with A << t * B",
    ),
    SymbolicQuadForm: Refusal("it is internal to cvxpy", "use cp.quad_form"),
}


class Relation(Enum):
    """The kinds of constraint."""

    INEQUALITY = auto()
    EQUALITY = auto()
    SECOND_ORDER = auto()
    SEMIDEFINITE = auto()
    THREE_DIMENSIONAL = auto()
    CANONICALISED = auto()
    """A cone that cvxpy reduces to the standard ones."""
    FINITE_SET = auto()


CONSTRAINTS: dict[type, Relation] = {
    **dict.fromkeys((Inequality, NonNeg, NonPos), Relation.INEQUALITY),
    **dict.fromkeys((Equality, Zero), Relation.EQUALITY),
    cp.SOC: Relation.SECOND_ORDER,
    cp.PSD: Relation.SEMIDEFINITE,
    **dict.fromkeys((cp.ExpCone, cp.PowCone3D, PowCone3DApprox), Relation.THREE_DIMENSIONAL),
    **dict.fromkeys((cp.PowConeND, RelEntrConeQuad, OpRelEntrConeQuad), Relation.CANONICALISED),
    cp.FiniteSet: Relation.FINITE_SET,
}

_UNKNOWN_ATOM = Refusal(
    "there is no rule for its class",
    "write it with other atoms or dc.function, or give it a rule with dc.register_rule",
)
_UNKNOWN_CONSTRAINT = Refusal(
    "there is no rule for this kind of constraint", "write it with <=, >=, ==, >> or a cvxpy cone"
)


def rule_for(atom: cp.Expression) -> Rule | Refusal:
    """By exact class: cvxpy's subclasses are different functions from their parents."""
    rule = RULES.get(type(atom), _UNKNOWN_ATOM)
    if isinstance(rule, Rule) and rule.check is not None:
        return rule.check(atom) or rule
    return rule


def refusal_of(node: Any) -> Refusal | None:
    """Why this node of a model is refused, whatever is below it. A constant never is."""
    if isinstance(node, cp.Constraint):
        return None if type(node) in CONSTRAINTS else _UNKNOWN_CONSTRAINT
    if isinstance(node, Leaf) or not isinstance(node, cp.Expression):
        return None
    rule = rule_for(node)
    if isinstance(rule, Rule) or (isinstance(node, Atom) and node.is_constant()):
        return None
    return rule
