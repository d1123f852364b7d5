"""``data.keep``: raw columns, with the timing of a characteristic."""

import numpy as np
import polars as pl
import pytest

from halfwidth.config.loading.load import load_config
from halfwidth.core.errors import InputError
from halfwidth.core.months import date_to_index
from halfwidth.core.store import Store
from halfwidth.data.dataset import load_dataset
from halfwidth.runtime.inline import InlineExecutor
from halfwidth.runtime.units import Shared
from support.layouts import assert_same_panel, load
from support.reading import (
    START,
    market_and_returns,
    panel_of,
    quick_config,
    said,
    saved,
    study_of,
)

MONTH = date_to_index(pl.col("month"))
PANEL = panel_of(market_and_returns()[1]).with_columns(
    Price=MONTH + 0.123456789,
    industry=pl.when(MONTH > START).then(pl.format(" {} {}", "asset", MONTH % 2)),
)


def shown(panel, name):
    return panel.kept[name].take(slice(None))


@pytest.mark.parametrize("timing", ["same_month", "next_month"])
def test_a_row_holds_the_raw_values_of_the_month_before(tmp_path, timing):
    path = saved(tmp_path / "panel.csv", PANEL.reverse())
    panel = load(path, keep=["INDUSTRY", "price"], return_timing=timing).panel
    assert list(panel.kept) == ["industry", "price"]
    assert panel.kept["price"].labels is None
    np.testing.assert_array_equal(shown(panel, "price"), panel.month - 1 + 0.123456789)
    rows = zip(panel.assets[panel.asset], panel.month - 1, strict=True)
    expected = [f"{asset} {month % 2}" if month > START else "" for asset, month in rows]
    assert shown(panel, "industry").tolist() == expected
    assert panel.kept["industry"].labels.tolist() == sorted(set(expected))


def test_blank_rows_and_repeated_headers_do_not_shift_the_values(tmp_path):
    header, *rows = PANEL.write_csv().splitlines()
    untidy = "\n".join([header, *rows[:9], ",,,,,", "", header, *rows[9:], "", "Source: us"])
    panel = load(saved(tmp_path / "panel.csv", untidy), keep=["price"]).panel
    np.testing.assert_array_equal(shown(panel, "price"), panel.month - 1 + 0.123456789)


def test_a_kept_column_is_a_feature_only_if_listed(tmp_path):
    path = saved(tmp_path / "panel.csv", PANEL)
    default = load(path, keep=["price"])
    assert default.panel.feature_names == ("value",)
    assert "data.keep takes these out of the default features: price." in said(default.findings)
    assert "data.keep hands" in said(default.findings)
    both = load(path, keep=["price"], features=["value", "price"], lags={"Price": 2})
    assert_same_panel(both.panel, load(path, features=["value", "price"], lags={"price": 2}).panel)
    month = both.panel.month
    expected = np.where(month - 3 >= START, month - 3 + 0.123456789, np.nan)
    np.testing.assert_array_equal(shown(both.panel, "price"), expected)


def test_kept_columns_come_back_from_the_cache_and_count_in_the_digest(tmp_path):
    def dataset(table, keep):
        config = quick_config(saved(tmp_path / "panel.csv", table), keep=keep, features=["value"])
        return load_dataset(load_config(config), tmp_path / "cache")

    made, cached = (dataset(PANEL, ["price", "industry"]) for _ in range(2))
    assert (cached.digest, cached.findings) == (made.digest, made.findings)
    for name in ("price", "industry"):
        np.testing.assert_array_equal(shown(cached.panel, name), shown(made.panel, name))
    assert dataset(PANEL, ["industry", "price"]).digest == made.digest
    renamed = PANEL.with_columns(pl.col("industry") + "x")
    others = [dataset(PANEL, []), dataset(renamed, ["price", "industry"])]
    assert len({made.digest, *(other.digest for other in others)}) == 3
    assert_same_panel(made.panel, others[0].panel)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"keep": ["industy"]}, "data.keep: there is no column 'industy'.*mean 'industry'"),
        ({"keep": ["price", "Price "]}, "(?s)data.keep.*listed twice"),
        ({"keep": ["blank"]}, "data.keep: the column 'blank' is empty"),
        ({"keep": ["price"], "lags": {"price": 60}}, "data.keep.*Shorten its lag of 60"),
        ({"keep": ["price"], "keep_as": {"prize": "text"}}, "not in data.keep.*mean 'price'"),
    ],
)
def test_a_column_that_cannot_be_kept_stops_the_run(tmp_path, keys, message):
    with pytest.raises(InputError, match=message):
        study_of(saved(tmp_path / "panel.csv", PANEL.with_columns(blank=None)), **keys)


def test_a_kept_column_that_gives_away_the_return_is_refused(tmp_path):
    table = PANEL.with_columns(tip=pl.col("return").shift(-1).over("asset"))
    path = saved(tmp_path / "panel.csv", table)
    with pytest.raises(InputError, match=r"data\.keep: .* gives away its target: 'tip'"):
        study_of(path, keep=["tip"])
    allowed = study_of(path, keep=["tip"], allow_leaks=["tip"])
    assert "data.allow_leaks lets it in" in said(allowed.findings, "warning")
    assert "'tip' has" not in said(study_of(path, keep=["tip"], lags={"tip": 1}).findings)


def test_the_return_is_a_leak_only_where_it_is_next_months(tmp_path):
    path = saved(tmp_path / "panel.csv", PANEL)
    assert not said(study_of(path, keep=["return"]).findings, "warning")
    with pytest.raises(InputError, match=r"data\.keep: .* gives away its target: 'return'"):
        study_of(path, keep=["return"], return_timing="next_month")


def test_text_can_give_away_the_return_too(tmp_path):
    rises = pl.col("return").shift(-1).over("asset") > 0
    table = PANEL.with_columns(call=pl.when(rises).then(pl.lit("up")).otherwise(pl.lit("down")))
    with pytest.raises(InputError, match="gives away its target: 'call'"):
        study_of(saved(tmp_path / "panel.csv", table), keep=["call"])


def test_a_leak_that_is_also_a_feature_is_warned_of_once(tmp_path):
    table = PANEL.with_columns(tip=pl.col("return").shift(-1).over("asset"))
    path = saved(tmp_path / "panel.csv", table)
    study = study_of(path, keep=["tip"], features=["tip"], allow_leaks=["tip"])
    assert said(study.findings).count("'tip' has a rank correlation") == 1


def test_a_code_for_a_gap_is_warned_of(tmp_path):
    table = PANEL.with_columns(volume=pl.when(MONTH == START).then(-99).otherwise(MONTH))
    dataset = load(saved(tmp_path / "panel.csv", table), keep=["volume"])
    assert "-99 in 'volume' (6 rows)" in said(dataset.findings, "warning")


def test_keeping_a_column_trains_nothing_again(tmp_path):
    def forecasts(**keys):
        study = study_of(saved(tmp_path / "panel.csv", PANEL), features=["value"], **keys)
        store = Store(tmp_path / "cache")
        table = study.forecasts.run(Shared(study.dataset.panel), InlineExecutor(store), store).table
        return table, set((tmp_path / "cache").rglob("*"))

    (table, files), (again, files_after) = forecasts(), forecasts(keep=["price", "industry"])
    assert files
    assert files_after == files
    assert again.equals(table)


def test_repeats_that_differ_in_a_kept_column_conflict(tmp_path):
    same = saved(tmp_path / "same.csv", pl.concat([PANEL, PANEL.tail(1)]))
    assert "identical repeats: 1 rows" in said(load(same, keep=["industry"]).findings)
    other = PANEL.tail(1).with_columns(industry=pl.lit("Banks"))
    with pytest.raises(InputError, match=r"conflicting duplicates.*industry.*'Banks'"):
        load(saved(tmp_path / "other.csv", pl.concat([PANEL, other])), keep=["industry"])


def test_members_that_never_change_are_noted(tmp_path):
    fixed = pl.col("asset") < "D"
    table = panel_of(market_and_returns(84)[1]).with_columns(
        in_index=fixed,
        is_nyse=fixed,
        member=fixed & ((pl.col("asset") > "B") | (MONTH < START + 9)),
    )
    study = study_of(saved(tmp_path / "panel.csv", table), keep=["in_index", "is_nyse", "member"])
    assert "in 7 years no asset's 'in_index' ever changes" in said(study.findings, "note")
    assert said(study.findings).count("ever changes") == 1
