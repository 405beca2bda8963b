"""The methods, as algorithms for a local solve: the default one, fits, and the papers'."""
