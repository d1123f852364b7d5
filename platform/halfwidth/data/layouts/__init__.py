"""One reader for each layout of file. Each hands on Observations."""
