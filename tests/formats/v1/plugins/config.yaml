costs: {trade_bps: 10}
covariance: {kind: ledoit_wolf, window_months: 24}
data:
  features: [value, quality]
  path: ../panel.parquet
  returns: excess
name: small
schedule: {first_test: 1998-01, validation_months: 12}
strategies:
- {name: Lower bound, use: 'lower_bound.py:LowerBound', k: 5}
- {name: Gradual, use: 'gradual.py:Gradual'}
forecasts: ../run/forecasts.parquet
