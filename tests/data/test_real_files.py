"""Real downloads, against a plain reading of their lines."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

from halfwidth.config.reading import ReadingConfig
from halfwidth.core.months import date_to_index, month_index
from halfwidth.data.factors import read_factors
from halfwidth.data.impute import impute_conditional_mean
from halfwidth.data.layouts.common import feature_list
from halfwidth.data.ranks import month_slices, rank_across
from halfwidth.data.recessions import read_recessions
from support.layouts import load


def first_table(path):
    lines = path.read_text("latin-1").splitlines()
    start = next(at for at, line in enumerate(lines) if line.startswith(","))
    stop = next(at for at in range(start, len(lines)) if not lines[at].strip())
    rows = np.array([line.split(",") for line in lines[start + 1 : stop]], float)
    names = [name.strip() for name in lines[start].split(",")[1:]]
    months = (rows[:, 0] // 100 * 12 + rows[:, 0] % 100 - 1).astype(int)
    return pd.DataFrame(rows[:, 1:], months, names).replace([-99.99, -999], np.nan) / 100


def test_every_portfolio_file(shared_data):
    paths = sorted((shared_data / "french").glob("*Portfolios*"))
    assert len(paths) == 5
    for path in paths:
        expected, panel = first_table(path), load(path, layout="french", features=["firms"]).panel
        assert sorted(expected.columns) == panel.assets.tolist()
        assert panel.first_month == expected.index[0]
        np.testing.assert_allclose(panel.returns, expected[panel.assets], rtol=1e-14)
        assert np.isfinite(panel.size).mean() > 0.99


def test_every_factor_file(shared_data):
    factors = read_factors(shared_data / "french", ReadingConfig()).to_pandas().set_index("month")
    files = {
        "Research_Data_Factors": ["mkt", "smb", "hml", "rf"],
        "Research_Data_5_Factors_2x3": ["mkt5", "smb5", "hml5", "rmw", "cma"],
        "Momentum_Factor": ["mom"],
        "ST_Reversal_Factor": ["st_rev"],
    }
    for name, columns in files.items():
        expected = first_table(shared_data / "french" / f"F-F_{name}.csv").iloc[:, : len(columns)]
        ours = factors[columns].dropna()
        assert ours.index.tolist() == expected.index.tolist()
        np.testing.assert_allclose(ours, expected, rtol=1e-14)


def test_recessions(shared_data):
    spans = read_recessions(shared_data / "USREC.csv", ReadingConfig())
    assert spans[-2:] == [
        (month_index(2008, 1), month_index(2009, 6)),
        (month_index(2020, 3), month_index(2020, 4)),
    ]


@pytest.mark.parametrize(
    ("name", "asset", "column", "skipped"),
    [
        ("yahoo_daily_IBM_first60", "yahoo_daily_IBM_first60", "Adj Close", []),
        ("yfinance_3row_header_GPC_first60", "GPC", "Close", [1, 2]),
    ],
)
def test_price_downloads_have_one_whole_return(shared_data, name, asset, column, skipped):
    path = shared_data / "layouts" / f"{name}.csv"
    table = pd.read_csv(path, skiprows=skipped, index_col=0, parse_dates=True)
    january, february, _ = table[column].resample("ME").last()
    panel = load(path, layout="prices").panel
    assert panel.assets.tolist() == [asset]
    assert panel.first_month % 12 == 1
    np.testing.assert_allclose(panel.returns, [[february / january - 1]])
    np.testing.assert_allclose(
        panel.size, (table.Close * table.Volume)[table.index.month == 2].mean()
    )


def test_the_lists_of_characteristics_are_the_providers(shared_data):
    folder = shared_data / "layouts"
    for name in ("jkp", "paper"):
        assert set(feature_list(name)) == set(
            (folder / f"{name}_characteristics.txt").read_text().split()
        )
    header = (folder / "gkx_datashare_header_only.csv").read_text().strip().split(",")
    assert set(feature_list("gkx")) == set(header) - {"permno", "DATE", "sic2"}


def test_conditional_imputation_beats_the_median_on_real_ranks(shared_data):
    stocks = pl.read_parquet(shared_data / "us_stocks_monthly.parquet")
    stocks = stocks.filter(pl.col("date").dt.year() >= 2014).sort("date", "ticker")
    month = stocks.select(date_to_index(pl.col("date"))).to_series().to_numpy()
    values = stocks.drop("ticker", "date").to_numpy()
    truth = np.vstack([rank_across(values[rows].T).T for rows in month_slices(month)])
    hidden = (np.random.default_rng(0).random(truth.shape) < 0.1) & ~np.isnan(truth)
    ranks = np.where(hidden, np.float32("nan"), truth)
    impute_conditional_mean(ranks, month, stocks["ticker"].rank("dense").to_numpy())

    def error(guess):
        return np.sqrt((np.where(hidden, guess - truth, 0) ** 2).sum(0) / hidden.sum(0))

    print(f"Root mean square error: {error(ranks).mean():.3f} against {error(0.5).mean():.3f}")
    assert error(ranks).mean() < 0.6 * error(0.5).mean()
    assert (error(ranks) < error(0.5)).all()
