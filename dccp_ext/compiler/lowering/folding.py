"""Evaluates the atoms whose operands are all constants or Parameters."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.atoms.affine.binary_operators import DivExpression
from cvxpy.atoms.affine.index import index
from cvxpy.atoms.affine.promote import Promote
from cvxpy.atoms.affine.transpose import transpose

from dccp_ext.arrays import dense
from dccp_ext.rules import tree
from dccp_ext.tape.values import Complex, Data, Value


@dataclass(frozen=True, eq=False)
class _Formula:
    """Computes an atom of Parameters anew, and each formula that it shares only once."""

    node: Any
    operands: list[Data]

    def __call__(self) -> Any:
        if not self.inner():
            return _computed(self.node, list(map(_present, self.operands)))
        values: dict[int, Any] = {}
        for formula, _ in tree.bottom_up(self, {}, _Formula.inner):
            operands = [
                values[id(each.refresh)] if id(each.refresh) in values else _present(each)
                for each in formula.operands
            ]
            values[id(formula)] = _computed(formula.node, operands)
        return values[id(self)]

    def inner(self) -> list["_Formula"]:
        return [each.refresh for each in self.operands if isinstance(each.refresh, _Formula)]


def folded(node: Any, operands: list[Value]) -> Value:
    """The operands may end with settings, which the atom reads for itself."""
    wholes = list(map(_whole, operands))
    own = wholes[: len(node.args)]
    value = _computed(node, [whole.value for whole in own])
    refresh = _Formula(node, own) if any(whole.refresh for whole in wholes) else None
    return in_parts(Data(value, refresh), value.dtype.kind == "c")


def in_parts(whole: Data, is_complex: bool) -> Value:
    if not is_complex:
        return whole
    return Complex(whole.map_as_stored(np.real), whole.map_as_stored(np.imag))


def _computed(node: Any, values: list[Any]) -> Any:
    if not all(node.shape):
        return np.zeros(node.shape)
    if type(node) is Promote:  # As a view, so that scaling a sparse matrix fills nothing in.
        return np.broadcast_to(dense(values[0]).reshape(()), node.shape)
    result = _kept_sparse(node, *values) if sp.issparse(values[0]) else None
    if result is None:
        result = node.numeric(values if isinstance(node, AffAtom) else [*map(dense, values)])
    is_kept = sp.issparse(result) and result.shape == node.shape
    return result if is_kept else dense(result).reshape(node.shape)


def _kept_sparse(node: Any, matrix: Any, *others: Any) -> Any:
    """The value of an atom that cvxpy would compute on a dense copy; None for any other."""
    if type(node) is transpose and node.axes is None:
        return matrix.T
    if type(node) is index and matrix.ndim == 2 and all(each.step > 0 for each in node.key):
        return sp.csr_array(matrix)[node.key]
    if type(node) is DivExpression and matrix.shape == node.shape:
        entries = sp.coo_array(matrix)
        divisors = np.broadcast_to(dense(others[0]), node.shape)[entries.coords]
        return sp.coo_array((entries.data / divisors, entries.coords), shape=node.shape)
    return None


def _whole(value: Any) -> Data:
    if isinstance(value, Data):
        return value
    real, imag = value.real, value.imag
    return Data(
        real.value + 1j * imag.value,
        (real.refresh or imag.refresh) and (lambda: _present(real) + 1j * _present(imag)),
    )


def _present(value: Data) -> Any:
    return value.refresh() if value.refresh else value.value
