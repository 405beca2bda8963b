"""Expressions as a user would type them. cvxpy's own names show its classes and their fields."""

from typing import Any

import cvxpy as cp
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.binary_operators import BinaryOperator
from cvxpy.atoms.affine.index import index, special_index
from cvxpy.atoms.affine.promote import Promote
from cvxpy.atoms.affine.transpose import transpose
from cvxpy.atoms.affine.unary_operators import NegExpression
from cvxpy.atoms.affine.wraps import Wrap
from cvxpy.atoms.atom import Atom

from dccp_ext.rules import tree
from dccp_ext.rules.settings import READING

FUNCTIONS = {
    "QuadForm": "quad_form",
    "MatrixFrac": "matrix_frac",
    "GeoMean": "geo_mean",
    "PartialProblem": "partial_optimize",
    "SuppFuncAtom": "suppfunc",
    "diag_vec": "diag",
    "diag_mat": "diag",
}
"""What makes the classes whose names users never see."""
OF_A_LIST = ("hstack", "vstack", "concatenate")
SUFFIXES = (index, special_index, transpose)


def function_name(kind: type) -> str:
    name = kind.__name__.removesuffix("Approx")
    return FUNCTIONS.get(name, name[0].lower() + name[1:])


def spelt(node: Any, levels: int = 3) -> str:
    """Whole if it is small, and otherwise only so many levels of its top."""
    node = _bare(node)
    operands = tree.children(node)
    if isinstance(node, cp.expressions.leaf.Leaf):
        return str(node)
    is_small = _is_small(node)
    shown = operands if is_small else operands[:3]
    names = [
        _operand(node, k, levels - 1) if is_small or levels > 0 else "..."
        for k in range(len(shown))
    ]
    names += ["..."] * (len(shown) < len(operands))
    if isinstance(node, AddExpression):
        return " + ".join(names)
    if isinstance(node, NegExpression):
        return f"-({names[0]})" if tree.children(_bare(operands[0])) else f"-{names[0]}"
    is_call = type(node).__module__.startswith("cvxpy.") and isinstance(node, cp.Expression)
    if (is_call and not isinstance(node, (BinaryOperator, *SUFFIXES))) or len(shown) < len(
        operands
    ):
        return _call(node, names)
    alike = object.__new__(type(node))  # cvxpy's own copy would check the arguments anew.
    vars(alike).update(vars(node))
    alike.args = [
        cp.Variable(each.shape, name=name) for each, name in zip(operands, names, strict=True)
    ]
    return str(alike)


def _bare(node: Any) -> Any:
    """Without what cvxpy wraps around it."""
    while isinstance(node, Promote | Wrap):
        node = node.args[0]
    return node


def _operand(node: Any, position: int, levels: int) -> str:
    operand = _bare(tree.children(node)[position])
    loose: tuple[type, ...] = ()
    if isinstance(node, (BinaryOperator, *SUFFIXES)):
        is_first_factor = isinstance(node, BinaryOperator) and not position
        loose = (
            (AddExpression,) if is_first_factor else (AddExpression, BinaryOperator, NegExpression)
        )
    name = spelt(operand, levels)
    return f"({name})" if isinstance(operand, loose) else name


def _call(node: Any, names: list[str]) -> str:
    function = function_name(type(node))
    if function in OF_A_LIST:
        names = [f"[{', '.join(names)}]"]
    elif function == "quad_over_lin" and names[1] == "1.0":
        function, names = "sum_squares", names[:1]
    elif function in ("reshape", "broadcast_to"):
        names.append(str(node.shape))
    elif function == "gmatmul":
        names.insert(0, spelt(node.A))
    if isinstance(node, Atom) and function != "geo_mean":
        for setting in (getattr(node, each, None) for each in ("p", "k", "M")):
            if isinstance(setting, cp.Expression) or setting:
                names.append(str(setting))
    for keyword, default in (("axis", None), ("keepdims", False), ("order", "F")):
        if (value := vars(node).get(keyword, default)) != default:
            names.append(f"{keyword}={value!r}")
    return f"{function}({', '.join(names) or '...'})"


def _is_small(root: Any) -> bool:
    nodes = [root]
    for node in nodes:
        operands = tree.children(node)
        if len(nodes) + len(operands) > READING.most_nodes_named:
            return False
        nodes += operands
    return True
