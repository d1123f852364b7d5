"""From forecasts to weights and a ledger."""
