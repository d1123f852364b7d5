# The paper's simulation, with its small network. docs/coverage.md has the results.
name: coverage-paper
seed: 2026
replications: 1000
wrong_scheme_replications: 1000
share_characteristics: 10   # so that they share one costly Gram matrix

model:
  target: pooled
  hidden: [4, 4, 4]
  learning_rate: 0.01
  decay: true
  epochs: 60
  l2: 0
  ensemble: 1
  patience: null
  precision: float32
intervals: {fourier_order: 5, replicates: 100, bootstrap_epochs: 10, bartlett_lags: 0}

worlds:
  - kind: paper
