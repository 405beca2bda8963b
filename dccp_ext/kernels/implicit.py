"""Convex functions known only by their epigraph, so that each value takes a conic solve."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from dccp_ext.arrays import Array
from dccp_ext.conic import solvers
from dccp_ext.conic.data import ConicProgram, Template
from dccp_ext.conic.form import Form, columns
from dccp_ext.kernels.base import Site
from dccp_ext.kernels.vector import LipschitzKernel

TOLERANCES = {"tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10, "tol_feas": 1e-10}


@dataclass(frozen=True)
class Implicit(LipschitzKernel):
    """A function of affine arguments whose template takes them, then a level above the value."""

    template: Template
    kinked = True

    def value(self, args: Array) -> Array:
        return np.array([self._solve(row)[0] for row in args])

    def slope(self, args: Array) -> Array:
        return np.array([self._solve(row)[1] for row in args])

    def bound(self, site: Site, sign: float) -> Form:
        # The tangent has to keep to the domain too, which only the epigraph knows.
        kept = self.kept(site)
        return kept if sign > 0 else site.tangent(sign)

    def epigraph(self, site: Site, args: Form, level: Form) -> None:
        site.builder.embed(self.template, columns(args, level))

    def _solve(self, args: Array) -> tuple[float, Array]:
        on_args, on_rest = (
            self.template.matrix[:, : args.size],
            self.template.matrix[:, args.size :],
        )
        cost = np.zeros(on_rest.shape[1])
        cost[0] = 1
        offset = self.template.offset + on_args @ args
        program = ConicProgram(
            cost, sp.csr_array((0, cost.size)), on_rest.tocsc(), offset, self.template.cones
        )
        for options in (TOLERANCES, {}):
            solution = solvers.solve(program, "CLARABEL", options)
            if solution.has_point:
                return solution.primal[0], -(solution.dual @ on_args)
        return np.nan, np.full(args.size, np.nan)
