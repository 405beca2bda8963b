"""A primal-dual interior method with a filter line search, for nonconvex programs with cones.

Read ``method.py`` and ``loop/main.py`` first. Each sub-package builds on those before it:
``form`` restates a program, ``kkt`` assembles and factors its Newton system, ``loop`` takes the
steps, and ``phases`` says what for.
"""
