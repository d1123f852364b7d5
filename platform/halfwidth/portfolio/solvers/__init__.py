"""The quadratic problem behind mean-variance portfolios, and its solvers."""
