"""Our own interior method, for large or dense programs with linear and second-order cones."""
