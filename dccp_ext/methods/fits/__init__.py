"""Nonlinear least squares: the structure of a sum of squares, and the steps that use it."""
