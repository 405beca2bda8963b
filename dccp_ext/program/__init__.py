"""The compiled problem, and its values and derivatives at a point."""
