"""Ray start-up, scheduling, the cache and the run folder."""
