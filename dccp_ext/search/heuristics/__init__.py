"""Primal heuristics: they propose starts in other basins, and keep what gains."""
