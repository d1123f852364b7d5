"""Diagnostics of any table of forecasts: deciles, rank correlations and turnover."""
