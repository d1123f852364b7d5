# The study of Liao, Ma, Neuhierl and Schilling (2025), on a JKP file as WRDS gives it.
# docs/layouts.md has the query, and `halfwidth fetch --out configs/data` gets the other files.
name: paper
seed: 0

data:
  path: data/jkp_usa.parquet
  layout: jkp
  features: paper            # the paper's 123 characteristics
  jkp_source: crsp           # no stocks from Compustat alone
  skip_first_months: 24
  impute: conditional_mean
  factors: data/french
  recessions: data/USREC.csv

schedule:
  first_test: 1983-01        # 18 years of training from 1955, then 10 of validation
  last_test: 2021-12
  validation_months: 120
  refit_every_months: 12

model:
  kind: mlp
  target: pooled
  hidden: [32, 16, 8]
  learning_rate: 0.001
  batch_size: 10000
  epochs: 100
  l2: [1.0e-5, 1.0e-3]
  ensemble: 1
  patience: null
  precision: float32

# For the paper's other two tables, add `--set intervals.method=analytic` or `=bootstrap`, which
# trains nothing again; or give a strategy its own `error`.
intervals:
  method: conservative
  window_months: 240
  fourier_order: 3
  replicates: 100
  bootstrap_epochs: 10
  bartlett_lags: 0

covariance: {kind: poet, window_months: 240}

universes:
  large500: {largest: 500, history_months: 240}
  large750: {largest: 750, history_months: 240}
  large1000: {largest: 1000, history_months: 240}
  ex_micro: {min_size_quantile: 0.25}

strategies:
  - {name: MVE (500), use: mve, universe: large500}
  - {name: GMVP (500), use: gmvp, universe: large500}
  - {name: EW (500), use: ew, universe: large500}
  - {name: UA 25 (500), use: ua_mv, universe: large500, confidence: 0.25}
  - {name: UA 50 (500), use: ua_mv, universe: large500, confidence: 0.50}
  - {name: UA 75 (500), use: ua_mv, universe: large500, confidence: 0.75}

  - {name: MVE (750), use: mve, universe: large750}
  - {name: GMVP (750), use: gmvp, universe: large750}
  - {name: EW (750), use: ew, universe: large750}
  - {name: UA 25 (750), use: ua_mv, universe: large750, confidence: 0.25}
  - {name: UA 50 (750), use: ua_mv, universe: large750, confidence: 0.50}
  - {name: UA 75 (750), use: ua_mv, universe: large750, confidence: 0.75}

  - {name: MVE (1000), use: mve, universe: large1000}
  - {name: GMVP (1000), use: gmvp, universe: large1000}
  - {name: EW (1000), use: ew, universe: large1000}
  - {name: UA 25 (1000), use: ua_mv, universe: large1000, confidence: 0.25}
  - {name: UA 50 (1000), use: ua_mv, universe: large1000, confidence: 0.50}
  - {name: UA 75 (1000), use: ua_mv, universe: large1000, confidence: 0.75}

  - {name: FCI-FDR 100 (all), use: fci_fdr, k: 100}
  - {name: FCI-FDR 200 (all), use: fci_fdr, k: 200}
  - {name: FCI-FDR 500 (all), use: fci_fdr, k: 500}
  - {name: Highest-K 100 (all), use: highest_k, k: 100}
  - {name: Highest-K 200 (all), use: highest_k, k: 200}
  - {name: Highest-K 500 (all), use: highest_k, k: 500}
  - {name: Naive-FDR 100 (all), use: naive_fdr, k: 100}
  - {name: Naive-FDR 200 (all), use: naive_fdr, k: 200}
  - {name: Naive-FDR 500 (all), use: naive_fdr, k: 500}

  - {name: FCI-FDR 100 (ex-micro), use: fci_fdr, universe: ex_micro, k: 100}
  - {name: FCI-FDR 200 (ex-micro), use: fci_fdr, universe: ex_micro, k: 200}
  - {name: FCI-FDR 500 (ex-micro), use: fci_fdr, universe: ex_micro, k: 500}
  - {name: Highest-K 100 (ex-micro), use: highest_k, universe: ex_micro, k: 100}
  - {name: Highest-K 200 (ex-micro), use: highest_k, universe: ex_micro, k: 200}
  - {name: Highest-K 500 (ex-micro), use: highest_k, universe: ex_micro, k: 500}
  - {name: Naive-FDR 100 (ex-micro), use: naive_fdr, universe: ex_micro, k: 100}
  - {name: Naive-FDR 200 (ex-micro), use: naive_fdr, universe: ex_micro, k: 200}
  - {name: Naive-FDR 500 (ex-micro), use: naive_fdr, universe: ex_micro, k: 500}
