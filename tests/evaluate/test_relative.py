"""Strategies against an index."""

import numpy as np
import polars as pl
import pytest
from scipy.stats import linregress

from halfwidth.evaluate.metrics import metrics_table
from halfwidth.evaluate.relative import RELATIVE
from halfwidth.evaluate.sharpe_tests import sharpe_tests
from support.finished_run import dates, make_config, make_ledger

MARKET, NOISE, OTHER = np.random.default_rng(0).normal(0.005, 0.04, (3, 60))
INDEX = pl.DataFrame({"month": dates(60), "return": MARKET})


def relative(gross, index=INDEX, **keys):
    return metrics_table({"S": make_ledger("S", gross, **keys)}, index).select(RELATIVE).row(0)


def test_net_returns_are_measured_against_the_same_months_of_the_index():
    gross = 0.7 * MARKET + 0.5 * NOISE
    net = gross - 0.5 * 20e-4
    error = np.std(net - MARKET, ddof=1) * 12**0.5
    expected = error, 12 * np.mean(net - MARKET) / error, linregress(MARKET, net).slope
    assert relative(gross, INDEX.reverse(), trade_bps=20) == pytest.approx(expected)


def test_what_is_undefined_is_null():
    assert relative(NOISE, None) == relative(NOISE[:1]) == (None, None, None)
    assert relative(MARKET.round(6), trade_bps=10) == (0, None, pytest.approx(1, abs=1e-4))
    assert relative(NOISE, INDEX.with_columns(pl.lit(0.003).alias("return")))[2] is None


def test_the_index_is_tested_against_as_a_strategy_with_its_returns_would_be():
    evaluation = {"index": "market", "benchmark": "index", "replicates": 199}
    ledgers = {"A": make_ledger("A", NOISE + MARKET)}
    config = make_config({"A": "mve"}, evaluation=evaluation)
    table, findings = sharpe_tests(ledgers, "index", config, INDEX)
    assert (table["strategy"].to_list(), table["trials"][0], findings) == (["A"], 1, [])

    # A strategy of that name comes before the index.
    config = make_config({"A": "mve", "index": "ew"}, evaluation=evaluation)
    ledgers["index"] = make_ledger("index", MARKET)
    other = INDEX.with_columns(pl.Series("return", OTHER))
    named, _ = sharpe_tests(ledgers, "index", config, other)
    columns = "benchmark", "difference", "difference_lower", "p_value"
    assert table.select(columns).row(0) == named.select(columns).row(0)
    assert table["difference"][0] == pytest.approx(named["sharpe"][0] - named["sharpe"][1])


def test_the_benchmark_index_needs_an_index():
    with pytest.raises(ValueError, match=r"set evaluation\.index"):
        make_config({"A": "mve"}, evaluation={"benchmark": "index"})
