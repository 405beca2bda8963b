"""Property tests for the DC rules, ours and your own.

`expressions` draws random expressions for Hypothesis. Each check takes an expression, compares
what the rules say of it with cvxpy's own values near its variables' values, and raises
``AssertionError`` if they disagree.
"""

from importlib.util import find_spec

if find_spec("hypothesis") is None:
    raise ImportError(
        "dccp_ext.testing needs Hypothesis. "
        "Install the [testing] extra, or run: pip install hypothesis"
    )

from dccp_ext.testing.inspection import check_curvature, check_split
from dccp_ext.testing.solving import check_bounds, check_lowering
from dccp_ext.testing.strategies import expressions

__all__ = ["check_bounds", "check_curvature", "check_lowering", "check_split", "expressions"]
