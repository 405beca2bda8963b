"""What users ask of the rules: curvature, splits, the standard form and explanations."""
