"""Monte Carlo studies of how often the intervals hold the true expected return."""
