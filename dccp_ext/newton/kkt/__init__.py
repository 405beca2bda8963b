"""The derivatives of a smooth form, and its KKT system: patterns, assembly and factors."""
