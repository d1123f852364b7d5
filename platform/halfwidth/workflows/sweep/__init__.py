"""A grid of config values, run on one cluster with one cache."""
