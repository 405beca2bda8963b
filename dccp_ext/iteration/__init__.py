"""The loop of convex steps, and the state of a run."""
