"""Starts, restarts, and moves that leave a poor point."""
