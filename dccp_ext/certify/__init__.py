"""Bounds on the global optimum, which SCIP proves from the compiled program."""
