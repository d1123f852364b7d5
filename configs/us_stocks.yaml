# The study of docs/results.md: the paper's design on free US stock prices.
# That page says how to build data/us_stocks_monthly.parquet beside this file, and what is wrong
# with the data. `halfwidth fetch --out configs/data` gets the other files.
name: us-stocks
seed: 0

data:
  path: data/us_stocks_monthly.parquet
  columns: {asset: ticker, month: date, return: ret, size: dollar_volume}
  returns: raw
  features:
    - daily_vol
    - max_daily_ret
    - min_daily_ret
    - close_to_high
    - dollar_volume
    - amihud
    - hl_range
    - zero_volume_days
  derive: true               # 14 more characteristics, from past returns
  skip_first_months: 24
  max_return: 5.0            # a month above +500% is taken to be a wrong price
  factors: data/french
  recessions: data/USREC.csv

schedule:
  first_test: 2005-01
  last_test: 2023-12
  validation_months: 120
  refit_every_months: 12

# The published figures need the last two keys. Without them, training is faster.
model:
  kind: mlp
  hidden: [32, 16, 8]
  precision: float32
  drop_after_steps: null

intervals:
  method: conservative
  window_months: 240
  replicates: 100
  bootstrap_epochs: 10

covariance: {kind: poet, window_months: 240}

universes:
  large500: {largest: 500, history_months: 240}
  ex_micro: {min_size_quantile: 0.25}

strategies:
  - {name: MVE, use: mve, universe: large500, scale: held_out}
  - {name: GMVP, use: gmvp, universe: large500, scale: held_out}
  - {name: EW, use: ew, universe: large500, scale: held_out}
  - {name: UA 25, use: ua_mv, universe: large500, scale: held_out, confidence: 0.25}
  - {name: UA 50, use: ua_mv, universe: large500, scale: held_out, confidence: 0.50}
  - {name: UA 75, use: ua_mv, universe: large500, scale: held_out, confidence: 0.75}
  - {name: FCI-FDR, use: fci_fdr, universe: ex_micro, scale: held_out, k: 100}
  - {name: Naive-FDR, use: naive_fdr, universe: ex_micro, scale: held_out, k: 100}
  - {name: Highest-K, use: highest_k, universe: ex_micro, scale: held_out, k: 100}
