"""An expression that is convex by a theorem which cvxpy's rules do not know."""

from dccp_ext.arrays import Array
from dccp_ext.atoms.base import NonconvexAtom


class KnownConvex(NonconvexAtom):
    """Its argument, unchanged. `split` makes these, and vouches for them."""

    def name(self) -> str:
        return f"convex({self.args[0].name()})"

    def shape_from_args(self) -> tuple[int, ...]:
        return tuple(self.args[0].shape)

    def numeric(self, values: list[Array]) -> Array:
        return values[0]

    def is_convex(self) -> bool:
        return True

    def is_atom_convex(self) -> bool:
        return True

    def is_incr(self, idx: int) -> bool:
        return True
