"""Applied models at the sizes that people solve, each with the start that its author would give.

COPS is Dolan, More and Munson, "Benchmarking Optimization Software with COPS 3.0".
"""
