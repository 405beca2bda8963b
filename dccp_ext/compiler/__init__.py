"""From a cvxpy problem to a `Program`: lower it, rewrite its graph, analyse and scale it."""
