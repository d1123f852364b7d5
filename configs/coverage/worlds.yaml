# The default network in every synthetic world. docs/coverage.md has the results.
name: coverage-worlds
seed: 2026
replications: 200
wrong_scheme_replications: 0

worlds:
  - {kind: paper, assets: 300, characteristics: 12, validation_months: 120}
  - kind: stocks
  - kind: fat_tails
  - kind: serial_factors
    intervals: {multipliers: block, block_months: 12, bartlett_lags: 6}
  - kind: unbalanced
  - kind: short_history
  - kind: no_premium
