"""Starts, the scheduler of their local solves, and the heuristics that look for better points."""
