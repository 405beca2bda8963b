"""The one table from an atom's class to its rule."""

from collections.abc import Callable
from dataclasses import dataclass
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
from cvxpy.atoms.condition_number import condition_number
from cvxpy.atoms.elementwise import logic
from cvxpy.atoms.elementwise.power import Power, PowerApprox
from cvxpy.atoms.geo_mean import GeoMean, GeoMeanApprox
from cvxpy.atoms.matrix_frac import MatrixFrac
from cvxpy.atoms.pnorm import Pnorm, PnormApprox
from cvxpy.atoms.prod import Prod
from cvxpy.atoms.quad_form import QuadForm, SymbolicQuadForm
from cvxpy.atoms.suppfunc import SuppFuncAtom
from cvxpy.transforms.indicator import indicator
from cvxpy.transforms.partial_optimize import PartialProblem

from dccp_ext.atoms import penalties
from dccp_ext.atoms.smooth import SmoothFunction
from dccp_ext.rules import elementwise, implicit, linear, products, reductions, spectral
from dccp_ext.rules.elementwise import Lower, of_kernel
from dccp_ext.rules.kernels import scalar, vector


@dataclass(frozen=True)
class Rule:
    """How an atom reduces to kernels, which know their value, slope, domain and bounds."""

    lower: Lower
    """Takes the atom, the tape and the lowered operands, and returns the lowered atom."""
    operands: Callable[[Any], list[cp.Expression]] | None = None
    """The expressions to lower first, if they are not the atom's arguments."""


@dataclass(frozen=True)
class Refusal:
    """Why an atom has no rule."""

    reason: str
    way_out: str


def defined_as(expand: Callable[[Any], cp.Expression]) -> Rule:
    """The rule for an atom that equals an expression in other atoms."""
    return Rule(lambda atom, tape, expansion: expansion, lambda atom: [expand(atom)])


def _each(rule: Rule | Refusal, *classes: type) -> dict[type, Rule | Refusal]:
    return dict.fromkeys(classes, rule)


def _distance_ratio(atom: Any) -> cp.Expression:
    x, near, far = atom.args
    return cp.pnorm(x - near, 2) / cp.pnorm(x - far, 2)


RULES: dict[type, Rule | Refusal] = {
    # Linear.
    AddExpression: Rule(linear.add),
    NegExpression: Rule(linear.negate),
    Sum: Rule(linear.total),
    Trace: Rule(linear.trace),
    cp.cumsum: Rule(linear.cumsum),
    Promote: Rule(linear.promote),
    cp.real: Rule(linear.real),
    cp.imag: Rule(linear.imag),
    cp.conj: Rule(linear.conj),
    **_each(
        Rule(linear.rearrangement),
        *(index, special_index, transpose, cp.reshape, cp.broadcast_to),
        *(Hstack, Vstack, Concatenate),
        *(diag_mat, diag_vec, cp.upper_tri),
        *(wraps.Wrap, wraps.nonneg_wrap, wraps.nonpos_wrap, wraps.psd_wrap, wraps.nsd_wrap),
        *(wraps.symmetric_wrap, wraps.hermitian_wrap, wraps.skew_symmetric_wrap),
    ),
    **_each(Rule(elementwise.one_minus), cp.one_minus_pos, logic.Not),
    # Products.
    MulExpression: Rule(products.matmul),
    multiply: Rule(products.multiply),
    DivExpression: Rule(products.divide),
    cp.kron: Rule(products.kron),
    **_each(Rule(products.convolve), conv, cp.convolve),
    Prod: Rule(products.prod),
    cp.cumprod: Rule(products.cumprod),
    QuadForm: Rule(products.quad_form),
    # Entry by entry.
    cp.abs: Rule(elementwise.absolute),
    **_each(Rule(elementwise.power), Power, PowerApprox),
    cp.exp: Rule(of_kernel(scalar.Exp())),
    cp.log: Rule(of_kernel(scalar.NegLog(), -1)),
    cp.log1p: Rule(elementwise.log1p),
    cp.entr: Rule(of_kernel(scalar.NegEntropy(), -1)),
    cp.xexp: Rule(of_kernel(scalar.XExp())),
    cp.logistic: Rule(elementwise.logistic),
    cp.huber: Rule(elementwise.huber),
    cp.rel_entr: Rule(elementwise.rel_entr),
    cp.kl_div: Rule(elementwise.kl_div),
    cp.maximum: Rule(of_kernel(vector.Max())),
    cp.minimum: Rule(elementwise.minimum),
    cp.nlp.sin: Rule(of_kernel(elementwise.SIN)),
    cp.nlp.cos: Rule(of_kernel(elementwise.COS)),
    cp.nlp.tanh: Rule(of_kernel(elementwise.TANH)),
    cp.nlp.asinh: Rule(of_kernel(elementwise.ASINH)),
    cp.nlp.normcdf: Rule(of_kernel(elementwise.NORMCDF)),
    cp.nlp.tan: Rule(elementwise.tan),
    cp.nlp.sinh: Rule(elementwise.sinh),
    cp.nlp.atanh: Rule(elementwise.atanh),
    logic.And: Rule(elementwise.logical_and),
    logic.Or: Rule(elementwise.logical_or),
    logic.Xor: Rule(elementwise.logical_xor),
    # Of a vector.
    cp.max: Rule(reductions.largest),
    cp.min: Rule(reductions.smallest),
    cp.cummax: Rule(reductions.cummax),
    cp.norm1: Rule(reductions.norm1),
    cp.norm_inf: Rule(reductions.norm_inf),
    **_each(Rule(reductions.pnorm), Pnorm, PnormApprox),
    **_each(Rule(reductions.geo_mean), GeoMean, GeoMeanApprox),
    cp.log_sum_exp: Rule(reductions.log_sum_exp),
    cp.sum_largest: Rule(reductions.sum_largest),
    cp.dotsort: Rule(reductions.dotsort),
    cp.quad_over_lin: Rule(reductions.quad_over_lin),
    cp.dist_ratio: defined_as(_distance_ratio),
    # Of a matrix.
    **_each(Rule(spectral.largest_eigenvalues), cp.lambda_max, cp.lambda_sum_largest),
    cp.log_det: Rule(spectral.log_det),
    cp.tr_inv: Rule(spectral.tr_inv),
    MatrixFrac: Rule(spectral.matrix_frac),
    cp.sigma_max: Rule(spectral.singular_norm(nuclear=False)),
    cp.normNuc: Rule(spectral.singular_norm(nuclear=True)),
    cp.von_neumann_entr: Rule(spectral.von_neumann_entr),
    cp.quantum_rel_entr: Rule(spectral.quantum_rel_entr),
    condition_number: Rule(spectral.condition_number),
    cp.gmatmul: defined_as(lambda atom: cp.exp(atom.A @ cp.log(atom.args[0]))),
    # Defined by a convex problem.
    **_each(Rule(implicit.of_variables, implicit.arguments), cp.perspective, PartialProblem),
    SuppFuncAtom: Rule(implicit.support_function),
    # Ours.
    SmoothFunction: Rule(reductions.smooth_function),
    **_each(
        Rule(elementwise.penalty, lambda atom: [atom.definition(), *atom.args[1:]]),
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
    indicator: Refusal("it is not finite", "put its constraints in the problem's list"),
    SymbolicQuadForm: Refusal("it is internal to cvxpy", "use cp.quad_form"),
}


def rule_for(atom: cp.Expression) -> Rule | Refusal:
    """By exact class: cvxpy's subclasses are different functions from their parents."""
    return RULES.get(type(atom)) or Refusal(
        f"there is no rule for {type(atom).__name__}",
        "write it with other atoms or dc.smooth, or give it a rule with dc.register_rule",
    )
