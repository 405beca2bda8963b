"""Dolgopolik, "DC semidefinite programming and cone constrained DC optimization"."""

from dataclasses import dataclass

import numpy as np

from dccp_ext.arrays import Array
from dccp_ext.conic.cones import Cone, matrix_order, unpack
from dccp_ext.methods.paper import PaperPolicy
from dccp_ext.methods.parameters import check_choice, check_count, check_number, check_schedule
from dccp_ext.methods.run import Iterate, Run
from dccp_ext.program.point import Point
from dccp_ext.subproblem.request import Request


@dataclass(frozen=True)
class DcaCone:
    pattern: int = 2
    tau: float | Array = 1.0
    mu: float = 2.0
    tau_max: float = 1e6
    kappa: float = 1e-6
    n_min: int = 0

    def __post_init__(self) -> None:
        check_choice("pattern", self.pattern, 1, 2, 3)
        check_schedule(self.size_and_shape()[0], self.mu, self.tau_max)
        check_number("kappa", self.kappa, strict=False)
        check_count("n_min", self.n_min, 0)

    def size_and_shape(self) -> tuple[float, Array | None]:
        """The norm of ``tau``, and if it is a matrix, that matrix over its norm."""
        if np.ndim(self.tau) == 0:
            return self.tau, None  # type: ignore[return-value]
        matrix = np.asarray(self.tau, dtype=float)
        is_square = matrix.ndim == 2 and matrix.shape == matrix.T.shape
        if not (is_square and np.allclose(matrix, matrix.T) and np.linalg.eigvalsh(matrix)[0] > 0):
            raise ValueError(
                "tau must be a positive number or a symmetric positive definite matrix."
            )
        norm = float(np.linalg.norm(matrix, 2))
        return norm, matrix / norm

    def policy(self, run: Run, start: Point) -> "DcaConePolicy":
        return DcaConePolicy(run, self)


class DcaConePolicy(PaperPolicy):
    name = "dca_cone"

    def __init__(self, run: Run, method: DcaCone) -> None:
        size, self._shape = method.size_and_shape()
        tau = np.full(run.program.conditions.count, float(size))
        super().__init__(run, tau, method.tau_max, method.pattern == 1)
        self._method, self._iteration = method, 0
        self._shaped = [
            batch
            for batch in run.program.cones
            if self._shape is not None
            and batch.cone is Cone.PSD
            and matrix_order(batch.terms.shape[1]) == len(self._shape)
        ]
        if self._shape is not None and not self._shaped:
            raise ValueError(
                f"tau is {len(self._shape)} x {len(self._shape)}, but no matrix inequality is. "
                "Give a matrix of the constraint's size, or a number."
            )

    def request(self, centre: Point) -> Request:
        return Request(self.penalties(centre), slack_price=self._shape)

    def merit(self, point: Point, request: Request) -> float:
        prices, excess = (
            np.where(np.isfinite(request.penalties), request.penalties, 0),
            point.excess.copy(),
        )
        for batch in self._shaped:
            root = np.linalg.cholesky(self._shape)  # type: ignore[arg-type]
            spectrum = np.linalg.eigvalsh(root.T @ unpack(point.terms[batch.terms]) @ root)
            excess[batch.conditions] = np.maximum(-spectrum, 0).sum(axis=1)
        return point.objective + float(prices @ excess)

    def update(self, previous: Iterate, current: Iterate, request: Request) -> bool:
        assert current.slacks is not None
        method, slacks = self._method, current.slacks
        self._iteration += 1
        has_settled = self.has_settled(previous, current, request)
        is_infeasible = np.linalg.norm(slacks) >= method.kappa and slacks.any()
        has_room = method.mu > 1 and method.mu * np.max(self.tau, initial=0) <= self.tau_max
        if not (is_infeasible and has_room):
            return has_settled
        if method.pattern == 3:
            if has_settled:
                self.tau = self.tau + (method.mu - 1) * np.max(self.tau) * slacks / slacks.max()
        elif self._iteration > method.n_min:
            self.tau = self.tau * method.mu
        return False
