"""The calls to solvers, one file each: direct where cvxpy would be slow or hide a status."""
