"""For `standard_form`: atoms restated with constraints, where affine arguments are not enough."""

from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.promote import Promote

from dccp_ext.arrays import dense
from dccp_ext.rules.splits import signed_inverse

Restated = tuple[cp.Expression, list[cp.Constraint]]


def variable_like(expression: cp.Expression) -> cp.Variable:
    """A variable that can equal the expression, and that starts at its value if it has one."""
    shape, is_complex = expression.shape, expression.is_complex()
    if len(shape) == 2 and shape[0] == shape[1] > 1 and expression.is_hermitian():
        variable = cp.Variable(shape, hermitian=is_complex, symmetric=not is_complex)
    else:
        variable = cp.Variable(shape, complex=is_complex)
    try:
        with np.errstate(all="ignore"):
            value = expression.value
    except (ValueError, np.linalg.LinAlgError):  # The start is outside a matrix atom's domain.
        value = None
    if value is not None and np.isfinite(dense(value)).all():
        variable.project_and_assign(dense(value).reshape(shape))
    return variable


def ratio(atom: Any) -> Restated:
    top, bottom = atom.args
    if bottom.is_constant():
        return cp.multiply(top, 1 / bottom), []
    bottom = bottom.args[0] if isinstance(bottom, Promote) else bottom
    if (inverse := signed_inverse(bottom)) is not None:
        return cp.multiply(top, inverse), []
    # Unlike ``t * bottom == top``, this rules out 0 / 0.
    inverse = variable_like(1 / bottom)
    return cp.multiply(top, inverse), [cp.multiply(bottom, inverse) == 1]


def tan(atom: Any) -> Restated:
    (angle,) = atom.args
    return cp.multiply(cp.nlp.sin(angle), cp.inv_pos(cp.nlp.cos(angle))), [
        angle >= -np.pi / 2,
        angle <= np.pi / 2,
    ]


def condition_number(atom: Any) -> Restated:
    (matrix,) = atom.args
    return cp.lambda_max(matrix) * cp.inv_pos(cp.lambda_min(matrix)), []


def atan2(atom: Any) -> Restated:
    y, x = atom.args
    angle = variable_like(atom)
    sine, cosine = cp.nlp.sin(angle), cp.nlp.cos(angle)
    across = cp.multiply(y, cosine) - cp.multiply(x, sine)
    along = cp.multiply(x, cosine) + cp.multiply(y, sine)
    return angle, [across == 0, along >= 0, angle >= -np.pi, angle <= np.pi]


def power(atom: Any) -> Restated:
    base, exponent = atom.args
    if not base.is_constant():
        return cp.exp(cp.multiply(exponent, cp.log(base))), []
    own = variable_like(exponent)
    return atom.copy([base, own]), [own == exponent]
