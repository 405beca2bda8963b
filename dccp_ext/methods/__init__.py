"""One loop, and each method as a small policy on it."""
