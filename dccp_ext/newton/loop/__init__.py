"""The barrier problem, and the one loop that takes Newton steps on it."""
