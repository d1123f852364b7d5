"""The config's schema, one module per stage, and its loader."""
