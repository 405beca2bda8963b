"""Dolgopolik, "Exact multidimensional penalty DCA for constrained nonsmooth DC optimization"."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dccp_ext.arrays import Array
from dccp_ext.local.run import Run
from dccp_ext.methods.papers.paper import PaperPolicy, constraint_weights
from dccp_ext.methods.parameters import check_choice, check_flag, check_number
from dccp_ext.program.point import Point
from dccp_ext.subproblem.formulation import ENFORCED, Formulation
from dccp_ext.termination.incumbent import Iterate


@dataclass(frozen=True)
class Multipenalty:
    tau: float = 1.0
    weights: Sequence[float] | None = None
    tau_max: float = 1e8
    gamma: str = "mixed"
    kappa: float = 10.0
    delta: float = 0.1
    eta: float | None = None
    line_search: float | None = None
    inertia: float | None = None
    relax_convex: bool = False
    eta_test: str = "violation"

    def __post_init__(self) -> None:
        check_number("tau", self.tau)
        check_number("tau_max", self.tau_max, self.tau, strict=False)
        check_choice("gamma", self.gamma, "mixed", "constant", "normalised")
        check_choice("eta_test", self.eta_test, "violation", "merit", "either", "both")
        check_number("kappa", self.kappa)
        check_number("delta", self.delta)
        check_flag("relax_convex", self.relax_convex)
        if self.line_search is not None:
            check_number("line_search", self.line_search, 1)
        for name in ("eta", "inertia"):
            if getattr(self, name) is not None:
                check_number(name, getattr(self, name), most=1)

    def policy(self, run: Run, start: Point) -> "MultipenaltyPolicy":
        return MultipenaltyPolicy(run, self)


class MultipenaltyPolicy(PaperPolicy):
    """Algorithmic Pattern 1, with the subproblem in its form (3.5).

    1. Replace each concave part by its tangent at x.
    2. Minimise the objective's model plus <tau, s>, subject to each model <= s and s >= 0.
    3. Let psi be the true violations at the new point.
    4. Stop if the penalised objective has settled and |psi| < feas_tol, where tau < tau_max.
    5. Set tau = min(tau + gamma psi, tau_max), with gamma = kappa or kappa / |psi|.
       With eta, skip this while the violation or the penalised objective falls fast enough.
    """

    name = "multipenalty"

    def __init__(self, run: Run, method: Multipenalty) -> None:
        super().__init__(
            run,
            np.minimum(
                method.tau * constraint_weights(run.program, method.weights), method.tau_max
            ),
            method.tau_max,
            relax_convex=method.relax_convex,
            line_search=method.line_search,
        )
        self._method, self.inertia = method, method.inertia
        self._last_gain = np.inf

    def formulate(self, centre: Point) -> Formulation:
        return Formulation(self.penalties(centre))

    def stops(self, previous: Iterate, current: Iterate, formulation: Formulation) -> bool:
        curable = _violations(current, formulation)[self.tau < self.tau_max]
        is_final = np.linalg.norm(curable) < self.run.settings.feas_tol
        return bool(is_final) and self.has_settled(previous, current, formulation)

    def next_tau(
        self, previous: Iterate, current: Iterate, formulation: Formulation
    ) -> Array | float:
        if self._is_progress(previous, current, formulation):
            return self.tau
        violations = _violations(current, formulation)
        gamma = self._gamma(float(np.linalg.norm(violations)))
        return np.minimum(self.tau + gamma * violations, self.tau_max)

    def update(self, previous: Iterate, current: Iterate, formulation: Formulation) -> bool:
        stops = super().update(previous, current, formulation)
        self._last_gain = self.gain(previous, current, formulation)
        return stops

    def _is_progress(self, previous: Iterate, current: Iterate, formulation: Formulation) -> bool:
        """The two inequalities at the end of section 5."""
        if (eta := self._method.eta) is None:
            return False
        before, after = (_violations(each, formulation).sum() for each in (previous, current))
        violation = bool(after < (1 - eta) * before)
        # At a standstill both gains are zero, which would hold the penalties for ever.
        is_moving = not self.has_settled(previous, current, formulation)
        merit = (
            is_moving and self.gain(previous, current, formulation) >= (1 - eta) * self._last_gain
        )
        return {
            "violation": violation,
            "merit": merit,
            "either": violation or merit,
            "both": violation and merit,
        }[self._method.eta_test]

    def _gamma(self, violation: float) -> float:
        method = self._method
        if violation < self.run.settings.feas_tol:
            return 0.0
        if method.gamma == "constant" or (method.gamma == "mixed" and violation < method.delta):
            return method.kappa
        return method.kappa / violation


def _violations(iterate: Iterate, formulation: Formulation) -> Array:
    """The paper's psi. Enforced constraints belong to its set A."""
    return np.where(formulation.penalties == ENFORCED, 0, iterate.point.excess)
