"""Moves that leave a poor critical point, one kind to a file."""
