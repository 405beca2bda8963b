"""Dolgopolik, "Exact multidimensional penalty DCA for constrained nonsmooth DC optimization"."""

from dataclasses import dataclass

import numpy as np

from dccp_ext.methods.paper import PaperPolicy
from dccp_ext.methods.parameters import check_choice, check_flag, check_number
from dccp_ext.methods.run import Iterate, Run
from dccp_ext.program.point import Point
from dccp_ext.subproblem.request import ENFORCED, Request

BOOST = 2.0


@dataclass(frozen=True)
class Multipenalty:
    tau: float = 1.0
    tau_max: float = 1e8
    gamma: str = "mixed"
    kappa: float = 10.0
    delta: float = 0.1
    eta: float | None = None
    boost: bool = False
    inertia: float | None = None
    relax_convex: bool = False

    def __post_init__(self) -> None:
        check_number("tau", self.tau)
        check_number("tau_max", self.tau_max, self.tau, strict=False)
        check_choice("gamma", self.gamma, "mixed", "constant", "normalised")
        check_number("kappa", self.kappa)
        check_number("delta", self.delta)
        check_flag("boost", self.boost)
        check_flag("relax_convex", self.relax_convex)
        for name in ("eta", "inertia"):
            if getattr(self, name) is not None:
                check_number(name, getattr(self, name), most=1)

    def policy(self, run: Run, start: Point) -> "MultipenaltyPolicy":
        return MultipenaltyPolicy(run, self)


class MultipenaltyPolicy(PaperPolicy):
    name = "multipenalty"

    def __init__(self, run: Run, method: Multipenalty) -> None:
        tau = np.full(run.program.conditions.count, float(method.tau))
        super().__init__(run, tau, method.tau_max, False, method.relax_convex)
        self._method, self.inertia = method, method.inertia

    def request(self, centre: Point) -> Request:
        return Request(self.penalties(centre))

    def improve(self, previous: Iterate, trial: Iterate, request: Request) -> Iterate:
        return self.extended(previous, trial, request, BOOST) if self._method.boost else trial

    def update(self, previous: Iterate, current: Iterate, request: Request) -> bool:
        method, feas_tol = self._method, self.run.settings.feas_tol
        before, excess = (
            np.where(request.penalties == ENFORCED, 0, each.point.excess)
            for each in (previous, current)
        )
        size = float(np.linalg.norm(excess))
        is_improving = method.eta is not None and excess.sum() < (1 - method.eta) * before.sum()
        can_grow = np.any((excess > 0) & (self.tau < self.tau_max))
        if size >= feas_tol and not is_improving:
            normalises = method.gamma == "normalised" or (
                method.gamma == "mixed" and size >= method.delta
            )
            gamma = method.kappa / size if normalises else method.kappa
            self.tau = np.minimum(self.tau + gamma * excess, self.tau_max)
        return self.has_settled(previous, current, request) and bool(
            size < feas_tol or not can_grow
        )
