"""Kernels: the nonlinear functions, from a row of arguments to a number, that atoms reduce to."""
