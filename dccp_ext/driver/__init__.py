"""Everything between a cvxpy problem and the methods: options, starts, results and display."""
