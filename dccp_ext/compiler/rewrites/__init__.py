"""Rewrites of the graph that keep its values, and make its bounds tighter or cheaper."""
