"""Whether a point is feasible, critical or on its way to infinity."""
