# Does a strategy's band hold its true expected return? docs/evaluation.md has the results.
name: coverage-portfolios
seed: 2027
replications: 13
wrong_scheme_replications: 0
test_months: 120

intervals: {method: analytic}

strategies:
  - {name: MVE, use: mve}
  - {name: UA 50, use: ua_mv, confidence: 0.5}
  - {name: EW, use: ew}

worlds:    # each has its usual 240 months before the first test month
  - {kind: stocks, months: 360}
  - {kind: decay, months: 360}
  - {kind: no_premium, months: 360}
