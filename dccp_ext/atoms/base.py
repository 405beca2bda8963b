"""What our atoms share: to cvxpy's own rules they are neither convex nor concave."""

from typing import Any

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
