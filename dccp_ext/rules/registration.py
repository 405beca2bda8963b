"""`register_rule`: a row in the table for a user's own atom."""

from collections.abc import Callable
from typing import Any

import cvxpy as cp
from cvxpy.atoms.atom import Atom

from dccp_ext.arrays import Array
from dccp_ext.atoms.function import checked_lipschitz
from dccp_ext.kernels.indefinite import SmoothElementwise
from dccp_ext.rules import tree
from dccp_ext.rules.table import RULES, Refusal, Rule, defined_as, smooth_elementwise

_BUILT_IN = frozenset(kind for kind, rule in RULES.items() if isinstance(rule, Rule))


def register_rule(
    atom_class: type,
    *,
    expansion: Callable[[Any], cp.Expression] | None = None,
    value: Callable[[Array], Array] | None = None,
    slope: Callable[[Array], Array] | None = None,
    lipschitz: float | None = None,
) -> None:
    """Teach the DC rules an atom of your own: give an ``expansion``, or ``value`` and ``slope``.

    Solving and inspection then take the atom like any other. `dccp_ext.testing` checks a rule.

    Parameters
    ----------
    atom_class
        A subclass of cvxpy's ``Atom``. The rule holds for this class, not for its subclasses,
        and replaces any that you gave it before.
    expansion
        Takes an atom and returns an equal expression of its ``args`` in other atoms.
    value, slope
        For an atom that applies a differentiable function to each entry of its one argument:
        that function and its derivative, on NumPy arrays, defined everywhere.
    lipschitz
        A bound on the size of the second derivative. Without one, the methods find one by
        backtracking, and the atom has no `split`.

    Examples
    --------
    >>> import cvxpy as cp, numpy as np, dccp_ext as dc
    >>> class versine(cp.nlp.cos):
    ...     def numeric(self, values):
    ...         return 1 - np.cos(values[0])
    >>> dc.register_rule(versine, expansion=lambda atom: 1 - cp.nlp.cos(atom.args[0]))
    >>> x = cp.Variable(bounds=[1, 5])
    >>> round(dc.solve(cp.Problem(cp.Maximize(versine(x)))).value, 6)
    2.0
    """
    if not (isinstance(atom_class, type) and issubclass(atom_class, Atom)):
        raise TypeError(f"register_rule takes a subclass of cvxpy's Atom, not {atom_class!r}.")
    if atom_class in _BUILT_IN:
        raise ValueError(f"{atom_class.__name__} has a rule already. Register a subclass of it.")
    if callable(expansion) and value is None and slope is None and lipschitz is None:
        RULES[atom_class] = defined_as(_checked(expansion))
    elif expansion is None and callable(value) and callable(slope):
        kernel = SmoothElementwise(value, slope, checked_lipschitz(lipschitz))
        RULES[atom_class] = smooth_elementwise(kernel, _unless_elementwise)
    else:
        raise TypeError(
            "register_rule needs either the function expansion=, or the functions value= and "
            "slope= with an optional lipschitz=."
        )


def _checked(expansion: Callable[[Any], cp.Expression]) -> Callable[[Any], cp.Expression]:
    def expand(atom: Any) -> cp.Expression:
        result, name = expansion(atom), type(atom).__name__
        if not isinstance(result, cp.Expression) or result.shape != atom.shape:
            raise ValueError(
                f"The expansion of {name} must return a cvxpy expression of shape {atom.shape}, "
                f"not a {type(result).__name__} of shape {getattr(result, 'shape', ())}."
            )
        own = tree.bottom_up(result, {id(arg): arg for arg in atom.args})
        if any(type(node) is type(atom) for node, _ in own):
            raise ValueError(f"The expansion of {name} uses {name}. Write it in other atoms.")
        return result

    return expand


def _unless_elementwise(atom: Any) -> Refusal | None:
    if len(atom.args) == 1 and atom.args[0].shape == atom.shape:
        return None
    return Refusal(
        "value= and slope= suit only an atom that acts on each entry of one argument",
        "register it with an expansion, which may use dc.function",
    )
