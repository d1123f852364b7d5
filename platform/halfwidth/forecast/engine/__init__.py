"""Stacked training and prediction of ReLU networks."""
