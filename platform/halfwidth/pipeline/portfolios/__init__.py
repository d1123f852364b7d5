"""The portfolio stage: the simulator, cut into units of work."""
