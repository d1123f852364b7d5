costs:
  trade_bps: 10
covariance:
  kind: ledoit_wolf
  window_months: 24
data:
  features:
  - value
  - quality
  path: panel.parquet
  returns: excess
intervals:
  bootstrap_epochs: 2
  replicates: 8
  window_months: 60
model:
  ensemble: 2
  epochs: 8
  hidden:
  - 8
  - 4
  learning_rate: 0.01
name: small
schedule:
  first_test: 1998-01
  validation_months: 12
strategies:
- name: EW
  use: ew
- name: MVE
  use: mve
- confidence: 0.5
  name: UA 50
  use: ua_mv
- k: 5
  name: FCI-FDR
  use: fci_fdr
