"""A primal-dual interior method on the program itself, at one factorisation a step."""
