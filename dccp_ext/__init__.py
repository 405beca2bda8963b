"""Difference-of-convex programming for cvxpy.

Importing the package registers its methods, so that ``problem.solve(method="dc")`` works.
"""

from dccp_ext.atoms.function import function, smooth
from dccp_ext.atoms.interpolation import interp
from dccp_ext.atoms.penalties import capped_l1, log_penalty, lq_penalty, mcp, scad
from dccp_ext.atoms.special import acos, asin, atan, atan2, erf, gammaln, log_ndtr, power
from dccp_ext.driver import solve as _solve_module
from dccp_ext.driver.records import Step
from dccp_ext.driver.result import Result
from dccp_ext.driver.solve import solve
from dccp_ext.errors import DCError
from dccp_ext.inspection.acceptance import is_dc
from dccp_ext.inspection.explanation import explain
from dccp_ext.inspection.splitting import split
from dccp_ext.inspection.standard import standard_form
from dccp_ext.inspection.tags import Curvature, curvature
from dccp_ext.rules.registration import register_rule

__version__ = "0.3.0"

__all__ = [
    "Curvature",
    "DCError",
    "Result",
    "Step",
    "acos",
    "asin",
    "atan",
    "atan2",
    "capped_l1",
    "curvature",
    "erf",
    "explain",
    "function",
    "gammaln",
    "interp",
    "is_dc",
    "log_ndtr",
    "log_penalty",
    "lq_penalty",
    "mcp",
    "power",
    "register_rule",
    "scad",
    "smooth",
    "solve",
    "split",
    "standard_form",
]

_solve_module.register_methods()
