"""A cvxpy problem, lowered once to a batched graph over one vector."""
