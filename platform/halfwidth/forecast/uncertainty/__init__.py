"""The forecasts' standard errors, one module for each kind."""
