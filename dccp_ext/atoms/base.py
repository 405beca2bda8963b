"""What our atoms share: cvxpy cannot solve with them, and knows no curvature unless told."""

from typing import Any

import cvxpy as cp
from cvxpy.atoms.atom import Atom

from dccp_ext.arrays import Array


class NonconvexAtom(Atom):
    def sign_from_args(self) -> tuple[bool, bool]:
        return False, False

    def is_atom_convex(self) -> bool:
        return False

    def is_atom_concave(self) -> bool:
        return False

    def is_incr(self, idx: int) -> bool:
        return False

    def is_decr(self, idx: int) -> bool:
        return False

    def _grad(self, values: list[Array]) -> list[Any]:
        return [None] * len(self.args)

    def graph_implementation(self, *args: Any) -> Any:
        raise cp.DCPError(
            f"{self.name().partition('(')[0]}(...) has no conic form that cvxpy knows. "
            'Solve the problem with method="dc".'
        )
