"""Reads the trees of a cvxpy problem onto a tape."""
