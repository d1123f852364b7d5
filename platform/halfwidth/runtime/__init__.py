"""Executors: running a graph of units on Ray, or in this process."""
