"""Difference-of-convex programming for cvxpy.

Importing the package registers its methods, so that ``problem.solve(method="dc")`` works.
"""

from dccp_ext.atoms.penalties import capped_l1, log_penalty, lq_penalty, mcp, scad
from dccp_ext.atoms.smooth import smooth
from dccp_ext.driver import solve as _solve_module
from dccp_ext.driver.result import Result, Step
from dccp_ext.driver.solve import solve
from dccp_ext.errors import DCError

__version__ = "0.1.0"

__all__ = [
    "DCError",
    "Result",
    "Step",
    "capped_l1",
    "log_penalty",
    "lq_penalty",
    "mcp",
    "scad",
    "smooth",
    "solve",
]

_solve_module.register_methods()
