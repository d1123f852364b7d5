"""A study as units of work, each with its cache key."""
