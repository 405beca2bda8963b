"""Infers the origin and the unit of each variable from the numbers in the model."""
