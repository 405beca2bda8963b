"""Derivatives of a solution by its Parameters, from the KKT conditions on the active set."""
