"""The keywords of cvxpy's own solve that a DC method has no option for."""

from collections.abc import Mapping
from typing import Any

HARMLESS = ("ignore_dpp", "canon_backend")
"""They only choose how cvxpy would compile the problem, and it never does."""
ANOTHER_METHOD = "it selects a method of cvxpy's own. Leave out either it or method="
REFUSED_WHEN_SET = {
    "gp": ANOTHER_METHOD,
    "qcp": ANOTHER_METHOD,
    "nlp": ANOTHER_METHOD,
    "enforce_dpp": (
        "a DC method takes Parameters anywhere, so it does not apply the DPP rules. "
        "Leave it out, or check problem.is_dpp() yourself"
    ),
    "bibtex": "cvxpy prints citations only for its own solves. Leave it out",
    "solver_verbose": 'for the convex solver\'s log, use solver_opts={"verbose": True}',
    "solver_path": "cvxpy handles it. Call problem.solve(method=..., solver_path=...)",
}


def without_cvxpys(keywords: Mapping[str, Any]) -> dict[str, Any]:
    """The other keywords. Raises if one of cvxpy's asks for what cannot be done."""
    for name in REFUSED_WHEN_SET.keys() & keywords.keys():
        if keywords[name]:
            raise TypeError(f"{name}={keywords[name]!r} is refused: {REFUSED_WHEN_SET[name]}.")
    return {
        name: value
        for name, value in keywords.items()
        if name not in HARMLESS and name not in REFUSED_WHEN_SET
    }
