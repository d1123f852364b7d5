"""A check of the intervals that needs no truth: fit on alternate years, twice, and compare."""
