"""Conic programs as arrays: writing them, and handing them to a solver."""
