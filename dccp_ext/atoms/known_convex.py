"""An expression that is convex by a theorem which cvxpy's rules do not know."""

from typing import Any

import cvxpy as cp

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

    def graph_implementation(self, *args: Any) -> Any:
        raise cp.DCPError(
            "This part of a split is convex, but has no conic form that cvxpy knows. "
            'Solve the problem with method="dc".'
        )
