"""Convex steps: linearise the concave parts, solve the subproblem, and repeat."""
