"""From a Panel to forecasts and their errors."""
