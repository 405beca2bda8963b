"""A program restated for Newton steps: smooth functions of some unknowns, held in cones."""
