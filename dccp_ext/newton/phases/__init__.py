"""What the loop is run for: a critical point, a feasible one, or the centre of a subproblem."""
