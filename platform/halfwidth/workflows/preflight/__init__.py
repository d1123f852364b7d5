"""Before a run: ``halfwidth init`` writes a config, and ``halfwidth check`` tries it."""
