"""The covariance of returns, and the assets that would mislead it."""
