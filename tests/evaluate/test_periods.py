"""Years, periods, rolling windows and drawdowns, against pandas and worked examples."""

import datetime as dt

import numpy as np
import pandas as pd
import polars as pl
import pytest

from halfwidth import InputError
from halfwidth.config.loading.load import load_config
from halfwidth.config.periods import Period
from halfwidth.core.months import month_end, month_index
from halfwidth.evaluate.periods import (
    longest_drawdowns,
    period_table,
    rolling_table,
    yearly_returns,
)
from halfwidth.pipeline.study import prepare
from support.studies import write_study

FIRST = month_index(2004, 10)
NET = np.random.default_rng(0).normal(0.005, 0.05, 101)  # to February 2013
NET[20:34] = 0.0  # in cash


def ledgers(net):
    months = [month_end(FIRST + step) for step in range(len(net))]
    return {"S": pl.DataFrame({"month": months, "net": np.asarray(net, float)})}


def series(net):
    return pd.Series(net, pd.period_range("2004-10", periods=len(net), freq="M"))


def test_years_compound_and_partial_ones_are_marked():
    table, by_year = yearly_returns(ledgers(NET)), (1 + series(NET)).groupby(lambda m: m.year)
    assert table["year"].to_list() == list(range(2004, 2014))
    assert table["return"].to_list() == pytest.approx((by_year.prod() - 1).tolist())
    assert table["months"].to_list() == by_year.size().tolist()
    assert table.filter("partial")["year"].to_list() == [2004, 2013]


def test_a_year_of_ruin_loses_everything_even_if_two_losses_would_multiply_to_a_gain():
    assert yearly_returns(ledgers([-3.0, -3.0, 0.1, 0.2]))["return"].to_list() == pytest.approx(
        [-1, 0.2]
    )


@pytest.mark.parametrize(
    ("periods", "spans"),
    [
        ({}, {"First half": ("2004-10", "2008-11"), "Second half": ("2008-12", "2013-02")}),
        (
            {
                "late": Period(start="2010-03"),
                "crisis": Period(start="2007-07", end="2009-02"),
                "cut": Period(start="1990-01", end="2005-12"),
                "before": Period(end="2004-09"),
            },
            {
                "late": ("2010-03", "2013-02"),
                "crisis": ("2007-07", "2009-02"),
                "cut": ("2004-10", "2005-12"),
            },
        ),
    ],
)
def test_periods_agree_with_pandas(periods, spans):
    rows = period_table(ledgers(NET), periods).to_dicts()
    assert [row["period"] for row in rows] == list(spans)
    for row, (start, end) in zip(rows, spans.values(), strict=True):
        own = series(NET)[start:end]
        wealth = (1 + own).cumprod()
        assert (f"{row['start']:%Y-%m}", f"{row['end']:%Y-%m}") == (start, end)
        expected = {
            "months": len(own),
            "return": wealth.iloc[-1] - 1,
            "mean": 12 * own.mean(),
            "volatility": 12**0.5 * own.std(),
            "sharpe": 12**0.5 * own.mean() / own.std(),
            "max_drawdown": (1 - wealth / wealth.cummax().clip(lower=1)).max(),
        }
        assert {key: row[key] for key in expected} == pytest.approx(expected)


def test_a_period_in_cash_or_of_one_month_has_no_sharpe_ratio():
    periods = {
        "cash": Period(start="2006-06", end="2007-05"),
        "one": Period(start="2005-01", end="2005-01"),
    }
    table = period_table(ledgers(NET), periods)
    assert table["sharpe", "volatility"].rows() == [(None, 0.0), (None, None)]
    assert table["return"].to_list() == pytest.approx([0, NET[3]])


@pytest.mark.parametrize(("months", "window"), [(101, 36), (72, 36), (71, 12), (12, 12)])
def test_rolling_figures_agree_with_pandas(months, window):
    table, rolling = rolling_table(ledgers(NET[:months])), series(NET[:months]).rolling(window)
    risk = rolling.std().dropna() * 12**0.5
    ratio = (12 * rolling.mean().dropna() / risk).where(risk > 1e-6)
    assert [f"{month:%Y-%m}" for month in table["month"]] == list(map(str, risk.index))
    np.testing.assert_allclose(table["volatility"], risk, atol=1e-6)
    np.testing.assert_allclose(table["sharpe"].cast(float).to_numpy(), ratio, rtol=1e-6)


def test_one_month_has_a_year_but_no_halves_or_windows():
    one = ledgers([0.02])
    assert yearly_returns(one)["return"].to_list() == pytest.approx([0.02])
    assert period_table(one, {}).height == rolling_table(one).height == 0
    assert longest_drawdowns(one).is_empty()


def spells(net):
    def label(value):
        return f"{value:%Y-%m}" if isinstance(value, dt.date) else value

    table = longest_drawdowns(ledgers(net)).with_columns(pl.col("depth").round(9))
    return [tuple(map(label, row)) for row in table.drop("strategy").rows()]


def test_drawdowns_of_a_worked_example():
    wealth = np.array([1, 0.5, 1, 1.2, 1.2, 1.08, 0.9, 0.9, 1.1, 1.5, 1.35, 1.2, 1.4])
    assert spells(wealth[1:] / wealth[:-1] - 1) == [
        ("2005-01", "2005-03", "2005-06", 0.25, 5),  # a month in cash at the peak is no drawdown
        ("2005-06", "2005-08", None, 0.2, 3),
        ("2004-09", "2004-10", "2004-11", 0.5, 2),  # from the starting wealth
    ]


def test_there_is_no_recovery_from_ruin():
    assert spells([0.1, -1.5, -2.0, 9.0]) == [("2004-10", "2004-11", None, 1.0, 3)]


def test_only_the_five_longest_drawdowns_are_kept():
    net = np.concatenate([[-0.1, *[0.0] * wait, 0.5] for wait in (0, 6, 1, 5, 2, 4, 3)])
    assert [spell[-1] for spell in spells(net)] == [8, 7, 6, 5, 4]


@pytest.mark.parametrize(
    ("period", "said"),
    [
        ("{start: 1999-01, end: 1998-01}", "periods.2008: it ends in 1998-01, before it starts"),
        ("{end: 1996-12}", "outside the test, which runs from 1997-01 to 1999-12"),
        ("{start: 2000-01}", "outside the test, which runs from 1997-01 to 1999-12"),
        ("{start: 1998}", "is not a month; write it as 2005-01"),
        ("{strat: 1998-01}", "start"),
    ],
)
def test_a_bad_period_is_refused_before_training(tmp_path, period, said):
    path = write_study(tmp_path)
    path.write_text(f"{path.read_text()}evaluation:\n  periods:\n    2008: {period}\n")
    with pytest.raises(InputError, match=said):
        prepare(load_config(path), None)
