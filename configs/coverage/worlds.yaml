# The default settings in every synthetic world. docs/coverage.md has the results.
name: coverage-worlds
seed: 2027
replications: 200
wrong_scheme_replications: 0

worlds:
  - {kind: paper, assets: 300, characteristics: 12, validation_months: 120}
  - kind: stocks
  - kind: fat_tails
  - kind: serial_factors
  - kind: unbalanced
  - kind: short_history
  - kind: no_premium
  - kind: ties
  - kind: decay
  - {kind: wide_weak, replications: 30}    # each costs as much as a dozen of the others
  - {kind: wide_strong, replications: 30}
