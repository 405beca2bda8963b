"""Why a derivative does not exist."""

import cvxpy as cp


class NoDerivative(cp.SolverError, ValueError):
    """cvxpy's ``backward`` raises the one kind where it has none, and ``derivative`` the other."""

    def __init__(self, cause: str) -> None:
        super().__init__(f"The solution has no derivative: {cause}.")

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return ValueError, self.args
