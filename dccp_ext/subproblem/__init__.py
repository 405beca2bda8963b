"""The convex model of a program at a point, and what its solution says about the program."""
