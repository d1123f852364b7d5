"""The three forms of ``evaluation.index``, and what is refused before anything is trained."""

import json

import numpy as np
import pandas as pd
import polars as pl
import pytest

from halfwidth.config.loading.load import load_config
from halfwidth.core.errors import InputError
from halfwidth.pipeline.study import plan_study
from halfwidth.runs.manifest import build_manifest
from halfwidth.workflows.submit.bundle import Bundle
from support.reading import (
    long,
    market_and_returns,
    month_ends,
    panel_of,
    quick_config,
    said,
    saved,
    study_of,
)

MARKET, RETURNS = market_and_returns()
DATES, TEST = month_ends(48), slice(24, None)
RATE = np.linspace(0.001, 0.004, 48).round(5)


def table(values=MARKET, name="return", dates=DATES):
    return pl.DataFrame({"month": dates, name: values})


def study(folder, index, panel=None, **data):
    if isinstance(index, pl.DataFrame):
        index = str(saved(folder / "index.csv", index))
    path = saved(folder / "panel.csv", panel_of(RETURNS) if panel is None else panel)
    return study_of(path, {"evaluation": {"index": index}}, **data)


def factors(folder, months=48, **columns):
    frame = pl.DataFrame({"month": DATES, "RF": RATE, **columns}).head(months)
    return str(saved(folder / "factors.csv", frame))


def of_index(found, level="warning"):
    return said([each for each in found.findings if each.topic == "index"], level)


def test_a_file_is_raw_or_excess_as_the_assets_are(tmp_path):
    excess = study(tmp_path, table(), factors=factors(tmp_path))
    assert excess.index.equals(table()[TEST])
    assert not of_index(excess)
    raw = study(tmp_path, table(), returns="raw", factors=factors(tmp_path))
    assert raw.index["return"].to_numpy() == pytest.approx((MARKET - RATE)[TEST])
    assert f"{12 * (MARKET - RATE)[TEST].mean():.1%} a year" in of_index(raw, "note")
    named = study(tmp_path, table(name="Mkt-RF"), returns="raw", factors=factors(tmp_path))
    assert "named like an excess return" in of_index(named)
    assert "named like a raw return" in of_index(study(tmp_path, table(name="vwretd")))
    assert not of_index(study(tmp_path, table(name="total_excess_return")))


@pytest.mark.parametrize(
    ("frame", "reading"),
    [
        (table(name="S&P 500").reverse(), {}),
        (table(name="Ret").with_columns(close=100.0, ticker=pl.lit("SPX")), {}),
        (table(name="spx").with_columns(ticker=pl.lit("SPX")), {}),
        (table([f"{100 * each:.2f}%" for each in MARKET]), {}),
        (table(100 * MARKET), {"index_unit": "percent"}),
        (pl.concat([table(), table().tail(2)]), {}),
        (table(name="x", dates=[d.month for d in DATES]).with_columns(
            year=pl.Series([d.year for d in DATES])), {}),
    ],
)  # fmt: skip
def test_files_as_people_save_them(tmp_path, frame, reading):
    found = study(tmp_path, frame, reading=reading)
    assert found.index["return"].to_numpy() == pytest.approx(MARKET[TEST])
    assert not of_index(found)


def test_the_hash_follows_the_returns_of_an_index_and_not_its_format(tmp_path):
    def manifest(index):
        return build_manifest(found := study(tmp_path, index), [], [], [], {}), found

    plain, without = manifest(None)
    assert plain["data_hash"] == without.dataset.digest
    assert not {"index", "capacity"} & plain["config"]["evaluation"].keys()
    assert "index_unit" not in plain["config"]["data"]["reading"]
    table().write_parquet(tmp_path / "index.parquet")
    sources = table(), str(tmp_path / "index.parquet"), table(MARKET + 0.001)
    csv, parquet, other = (manifest(each)[0]["data_hash"] for each in sources)
    assert csv == parquet
    assert len({csv, other, plain["data_hash"]}) == 3


WEALTH = np.cumprod(1 + MARKET)
DAYS = pd.bdate_range("2001-01-01", "2004-12-31").date.tolist()


@pytest.mark.parametrize(
    ("frame", "unit", "message"),
    [
        (table().head(45), None, "3 of the 24 test months: 2004-10, 2004-11, 2004-12. Add them"),
        (table(np.where(np.arange(48) == 30, -99.99, MARKET)), None, "1 of the 24 .*: 2003-07"),
        (table(100 * MARKET), None, "look like percent. Set data.reading.index_unit"),
        (table(100 * MARKET), "decimal", "look like percent"),
        (table(8 * MARKET), None, "look like percent"),
        (table(1400 * WEALTH), None, "look like price levels"),
        (table(100 * WEALTH), "percent", "look like price levels"),
        (table(1 + MARKET), None, r"or 1 \+ the return"),
        (table(np.cumsum(0.01 + MARKET / 4) - 0.05), None, "or cumulative returns"),
        (table(np.cumsum(0.06 + MARKET) - 0.2), None, "or cumulative returns.*reading.index_unit"),
        (table(WEALTH, "Adj Close"), None, "hold price levels"),
        (table(np.full(len(DAYS), 0.001), dates=DAYS), None, "the rows are daily"),
        (table(name="a").with_columns(b=0.01), None, "no return column"),
        (table(np.where(np.arange(48) == 30, -3.1, MARKET)), None, "loses more than everything"),
        (pl.concat([table(), table(MARKET / 2).tail(1)]), None, "conflicting duplicates"),
        (table(name="Mkt-RF").with_columns(RF=RATE), None, "factors, and set the index to market"),
        (table([None] * 48), None, "is empty"),
    ],
)
def test_what_is_no_monthly_return_is_refused(tmp_path, frame, unit, message):
    with pytest.raises(InputError, match=f"^evaluation.index: .*{message}"):
        study(tmp_path, frame, reading={"index_unit": unit})


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (table(MARKET / 100), "a volatility of only"),
        (table(-MARKET), "moves against the assets"),
        (table(np.log1p(MARKET), "log_return"), "named like a log return"),
    ],
)
def test_an_index_that_is_unlike_the_assets_is_doubted(tmp_path, frame, message):
    assert message in of_index(study(tmp_path, frame))


def test_bills_in_percent_are_not_price_levels_and_a_doubtful_unit_is_named(tmp_path):
    bills = study(tmp_path, table(100 * RATE), reading={"index_unit": "percent"})
    assert bills.index["return"].to_numpy() == pytest.approx(RATE[TEST])
    doubted = study(tmp_path, table(), reading={"index_unit": "percent"})
    assert "index_unit: percent says" in of_index(doubted)


@pytest.mark.parametrize(("shift", "fault"), [(1, "late"), (-1, "early")])
def test_an_index_that_is_a_month_out_draws_a_warning(tmp_path, shift, fault):
    ticked = RETURNS.copy()
    ticked[10, 0] = 400
    found = study(tmp_path, table(np.roll(MARKET, shift)), panel_of(ticked))
    assert f"one month too {fault}" in of_index(found)


def test_an_unrelated_index_draws_none(tmp_path):
    assert not of_index(study(tmp_path, table(market_and_returns(seed=5)[0])))


def test_the_market_is_the_factors_excess_return(tmp_path):
    given = {"returns": "raw", "factors": factors(tmp_path, **{"Mkt-RF": MARKET})}
    assert study(tmp_path, "Market", **given).index.equals(table()[TEST])
    with pytest.raises(InputError, match=r"data\.factors gives none"):
        study(tmp_path, "market")
    with pytest.raises(InputError, match="no return in 2 of the 24 test months"):
        study(tmp_path, "market", factors=factors(tmp_path, 46, **{"Mkt-RF": MARKET}))


def weighted_panel(weights, returns=RETURNS):
    return panel_of(returns).with_columns(Share=long(weights, "w")["w"])


def test_weights_are_last_months_and_sum_to_one(tmp_path):
    weights, returns = np.random.default_rng(3).uniform(1, 9, (48, 6)), RETURNS.copy()
    weights[20:40, 1], returns[47, 2] = np.nan, np.nan
    panel = weighted_panel(weights, returns)
    found = study(tmp_path, {"weights": "share"}, panel, keep=["Share"], missing_return=-0.3)
    before, earned = np.nan_to_num(weights[23:47]), np.nan_to_num(returns[TEST], nan=-0.3)
    assert found.index["return"].to_numpy() == pytest.approx(np.average(earned, 1, before))
    assert "In 1 asset-months" in of_index(found, "note")


@pytest.mark.parametrize(
    ("cell", "value", "message"),
    [((30, 0), -1, "AAA the weight -1 for 2003-08"), (30, 0, "1 of the 24 test months: 2003-08")],
)
def test_weights_that_make_no_index(tmp_path, cell, value, message):
    weights = np.ones((48, 6))
    weights[cell] = value
    with pytest.raises(InputError, match=message):
        study(tmp_path, {"weights": "share"}, weighted_panel(weights), keep=["share"])


@pytest.mark.parametrize(
    ("index", "message"),
    [
        ({"weights": "size"}, "'size', is not in data.keep"),
        ({"weights": "sector"}, "holds text"),
        ({"weight": "size"}, "evaluation.index.weight: unknown key. Did you mean 'weights'"),
        (["a.csv"], r"evaluation.index: should be a file, market or \{weights"),
        ("markt", "markt does not exist.* market or"),
    ],
)
def test_mistakes_in_the_key(tmp_path, index, message):
    panel = panel_of(RETURNS).with_columns(sector=pl.lit("Banks"))
    with pytest.raises(InputError, match=message):
        study(tmp_path, index, panel, keep=["sector"])


def test_next_months_portfolio_needs_no_index(tmp_path):
    found = study(tmp_path, table())
    (tmp_path / "index.csv").unlink()
    months = range(found.forecasts.months.start, found.dataset.panel.last_month + 2)
    assert plan_study(found.config, found.dataset, months).index is None


@pytest.mark.parametrize("index", ["index.csv", "market", {"weights": "share"}])
def test_each_form_reaches_a_cluster(tmp_path, index):
    """A file lies beside the config, wherever the command is given."""
    file, panel = (saved(tmp_path / name, table()) for name in ("index.csv", "panel.csv"))
    keys = quick_config(panel, {"evaluation": {"index": index}})
    config = load_config(saved(tmp_path / "config.yaml", json.dumps(keys)))
    bundle = Bundle(config.model_dump(by_alias=True, exclude_unset=True))
    sent = json.loads(json.dumps(bundle.settings))["evaluation"]["index"]
    assert bundle.files[sent] == file if index == "index.csv" else sent == index
