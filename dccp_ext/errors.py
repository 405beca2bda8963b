"""The one exception of our own."""

from cvxpy.error import DCPError


class DCError(DCPError):
    """A model, or part of one, that the DC rules do not cover.

    It is a ``cvxpy.DCPError``, so code that catches cvxpy's refusals catches ours.

    Examples
    --------
    >>> import cvxpy as cp, dccp_ext as dc
    >>> x = cp.Variable(name="x")
    >>> try:
    ...     dc.solve(cp.Problem(cp.Minimize(cp.floor(x))))
    ... except dc.DCError as error:
    ...     print("floor" in str(error))
    True
    """
