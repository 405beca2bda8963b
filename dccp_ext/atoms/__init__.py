"""The atoms that we add to cvxpy's."""
