"""How much of a model `explain` shows."""

from dataclasses import dataclass


@dataclass(frozen=True)
class InspectionSettings:
    most_siblings: int = 12
    """Of the constraints, the terms of a sum, the notes and the refusals."""
    most_levels: int = 12
    most_lines: int = 40
    """For one objective or constraint."""
    most_compiled: int = 5000
    """Subexpressions of a part that is compiled to see what becomes of it."""


INSPECTION = InspectionSettings()
