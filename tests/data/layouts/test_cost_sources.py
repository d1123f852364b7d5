"""Each layout's volume, volatility and borrow fees: their units, their timing and their errors."""

import datetime as dt

import numpy as np
import pandas as pd
import polars as pl
import pytest
from rich.console import Console

from halfwidth import InputError
from halfwidth.config.loading.load import load_config
from halfwidth.core.months import date_to_index
from halfwidth.data import cache
from halfwidth.data.checks.dataset import check_dataset
from halfwidth.data.dataset import load_dataset
from halfwidth.data.layouts.cost_sources import find_sources
from halfwidth.pipeline.study import prepare
from halfwidth.workflows.preflight.summary import print_outlook
from support import layouts
from support.layouts import FEATURES, assert_same_panel
from support.studies import small_config, write_study

VALUE, QUALITY = map(pl.col, FEATURES)
# Both are made from a row's features, so that any layout's file can hold them in its own units.
MONEY, DAILY = 1e8 * VALUE.exp(), 0.012 + 0.002 * QUALITY.abs()
FRAME = layouts.stock_frame()


def config_of(folder, table, costs=None, impact=None, **data):
    table.write_csv(folder / "data.csv")
    for key, value in data.items():
        if isinstance(value, pl.DataFrame):
            value.write_csv(folder / "second.csv")
            data[key] = str(folder / "second.csv")
    section = {"path": str(folder / "data.csv"), "features": None, "derive": True, **data}
    costs = {"impact": {"capital": 1e8, **(impact or {})}} if costs is None else costs
    return load_config(small_config(data=section, costs=costs))


def read(folder, table, costs=None, impact=None, **data):
    return load_dataset(config_of(folder, table, costs, impact, **data), None)


def of_the_month_before(panel, value, frame=FRAME):
    rows = pl.DataFrame({"asset": panel.assets[panel.asset], "month": panel.month - 1})
    known = frame.select("asset", date_to_index(pl.col("month")), expected=value)
    return rows.join(known, ["asset", "month"], "left", maintain_order="left")[
        "expected"
    ].to_numpy()


def said(findings, level="note"):
    return " ".join(f.message for f in findings if (f.topic, f.level) == ("costs", level))


PANEL, JKP, CIZ = layouts.as_panel(FRAME), layouts.as_jkp(FRAME), layouts.as_ciz(FRAME)
CRSP = layouts.as_crsp(FRAME).with_columns(VOL=MONEY / 100 / -pl.col("PRC"))
CIZ_SHARES = CIZ.with_columns(MthVol=MONEY / 8, MthPrc=-8.0)
JKP_ALL = JKP.with_columns(dolvol=MONEY, dolvol_126d=MONEY / 21, tvol=1.0)
SOME = VALUE > 0
JKP_GAPS = JKP_ALL.with_columns(dolvol=pl.when(SOME).then(MONEY))
VOLUMES = {
    "panel": (PANEL.with_columns(Dollar_Volume=MONEY, volume=1.0), None, "dollar_volume is used"),
    "panel named": (PANEL.with_columns(Traded=MONEY, dollar_volume=1.0), "TRADED", ""),
    "crsp": (CRSP, None, "vol × 100 × |prc| is used"),
    "crsp named": (CRSP, "VOL", "'vol' counts hundreds of shares, so"),
    "crsp ciz": (CIZ.with_columns(MthPrcVol=MONEY, MthVol=1.0, MthPrc=1.0), None, "mthprcvol"),
    "crsp ciz shares": (CIZ_SHARES, None, "mthvol × |mthprc|"),
    "crsp ciz named": (CIZ_SHARES, "mthvol", "counts shares"),
    "jkp": (JKP_GAPS, None, "dolvol, or else dolvol_126d × 21"),
    "jkp shares": (JKP_ALL, "tvol", "counts shares"),
    "jkp daily": (JKP_ALL.with_columns(dolvol=1.0), "dolvol_126d", "is a daily mean"),
}


@pytest.mark.parametrize("case", VOLUMES)
def test_volume_is_the_money_traded_in_the_month_before(tmp_path, case):
    table, name, note = VOLUMES[case]
    keys = {"layout": case.split()[0]} | ({} if "panel" in case else {"features": FEATURES})
    dataset = read(tmp_path, table, impact={"volume": name}, **keys)
    panel = dataset.panel
    assert panel.volume == pytest.approx(of_the_month_before(panel, MONEY))
    assert panel.volatility is None
    assert not panel.kept
    assert note in said(dataset.findings)
    assert not said(dataset.findings, "warning")
    assert_same_panel(panel, read(tmp_path, table, costs={}, **keys).panel)


def test_jkp_gives_the_daily_volatility(tmp_path):
    table = JKP_ALL.with_columns(rvol_21d=pl.when(SOME).then(DAILY), rvol_252d=0.5)
    panel = read(tmp_path, table, layout="jkp").panel
    expected = of_the_month_before(panel, pl.when(SOME).then(DAILY).otherwise(0.5))
    assert panel.volatility == pytest.approx(expected)
    assert_same_panel(panel, read(tmp_path, table, costs={}, layout="jkp").panel)


def test_crsps_code_for_no_volume_is_a_gap(tmp_path):
    table = CRSP.with_columns(VOL=pl.when(SOME).then("VOL").otherwise(-99))
    panel = read(tmp_path, table, layout="crsp").panel
    expected = of_the_month_before(panel, pl.when(SOME).then(MONEY))
    assert panel.volume == pytest.approx(expected, nan_ok=True)


@pytest.mark.parametrize("layout", ["gkx", "osap"])
def test_each_column_comes_from_the_first_file_that_has_it(tmp_path, layout):
    first = getattr(layouts, f"as_{layout}")(FRAME).with_columns(retvol=DAILY, dolvol=MONEY.log())
    costs = {"borrow_bps_column": "fee", "impact": {"capital": 1e8, "volatility": "retvol"}}
    second = CRSP.with_columns(fee=100 * DAILY, retvol=9.0)
    panel = read(tmp_path, first, costs, layout=layout, returns_from=second).panel
    for values, expected in {
        "volume": MONEY,
        "volatility": DAILY,
        "borrow_bps": 100 * DAILY,
    }.items():
        assert getattr(panel, values) == pytest.approx(of_the_month_before(panel, expected))
    with pytest.raises(InputError, match=r"costs\.impact\.volume: .*'dolvol' is a logarithm"):
        read(tmp_path, first, impact={"volume": "DolVol"}, layout=layout, returns_from=second)
    with pytest.raises(InputError, match=r"data\.csv or .*second\.csv has no column 'retvl'"):
        read(tmp_path, first, impact={"volatility": "retvl"}, layout=layout, returns_from=second)


def test_a_cost_column_may_be_a_feature_and_kept_and_takes_no_lag(tmp_path):
    table, costs = PANEL.with_columns(fee=100 * DAILY), {"borrow_bps_column": "fee"}
    keys = {"features": ["fee"], "keep": ["fee"], "lags": {"fee": 3}}
    panel, plain = (read(tmp_path, table, each, **keys).panel for each in (costs, {}))
    assert panel.borrow_bps == pytest.approx(of_the_month_before(panel, 100 * DAILY))
    assert_same_panel(panel, plain)
    np.testing.assert_array_equal(panel.kept["fee"].values, plain.kept["fee"].values)


def daily_prices():
    days = pl.date_range(dt.date(1995, 1, 1), dt.date(1997, 12, 31), eager=True)
    days, random = days.filter(days.dt.weekday() < 6), np.random.default_rng(0)
    table = pl.DataFrame({"ticker": ["A", "B"]}).join(days.to_frame("date"), how="cross")
    return table.with_columns(
        close=50 * np.exp(random.normal(0, 0.01, len(table)).cumsum()),
        volume=random.integers(1e5, 1e6, len(table)),
    ).with_columns(adj_close=pl.col("close") * 0.6, amount=3.0 * pl.col("volume"), fee="volume")


@pytest.mark.parametrize("name", [None, "Volume", "dollar_volume", "amount"])
def test_daily_prices_give_the_months_total(tmp_path, name):
    table = daily_prices()
    costs = {"borrow_bps_column": "fee", "impact": {"capital": 1e8, "volume": name}}
    panel = read(tmp_path, table, costs, layout="prices").panel
    money = pl.col("amount") if name == "amount" else pl.col("close") * pl.col("volume")
    months = (
        table.with_columns(move=pl.col("adj_close").pct_change().over("ticker"))
        .group_by(asset="ticker", month=pl.col("date").dt.month_end())
        .agg(volume=money.sum(), volatility=pl.col("move").std(), borrow_bps=pl.col("fee").last())
    )
    for field in ("volume", "volatility", "borrow_bps"):
        assert getattr(panel, field) == pytest.approx(of_the_month_before(panel, field, months))
    assert_same_panel(panel, read(tmp_path, table, {}, layout="prices").panel)


def test_monthly_prices_give_the_volume_alone(tmp_path):
    table = layouts.as_prices(FRAME).with_columns(Close=4.0, Volume=pl.col("Date").dt.month())
    panel = read(tmp_path, table, layout="prices").panel
    assert panel.volume.tolist() == (4.0 * ((panel.month - 1) % 12 + 1)).tolist()
    assert panel.volatility is None


GKX = layouts.as_gkx(FRAME, with_returns=True).with_columns(prc=5.0, MthPrcVol=MONEY)
ONE_NEGATIVE = pl.when(pl.int_range(pl.len()) == 100).then(-1.0).otherwise("amount")


@pytest.mark.parametrize(
    ("layout", "table", "impact", "message"),
    [
        ("panel", PANEL, {}, "volume: market impact needs .*Add dollar_volume"),
        ("panel", PANEL, {"volume": "sise"}, "volume: .*no column 'sise'. Did you mean 'size'"),
        ("panel", PANEL, {"volume": "value"}, r"volume: \d+ values are negative, .*1990-01"),
        ("panel", PANEL, {"volume": "size", "volatility": "value"}, "volatility: .*negative"),
        ("panel", PANEL, {"volume": "month"}, "volume: 'month' is read as an id, a date"),
        ("crsp", CRSP.drop("PRC"), {"volume": "vol"}, "volume: .*hundreds.*vol and prc"),
        ("gkx", GKX, {}, "volume: .*data.returns_from"),
        ("gkx", GKX, {"volume": "mthprcvol"}, "volume: .*would show the future"),
        ("prices", layouts.as_prices(FRAME), {}, "volume: .*with their Volume"),
        ("prices", daily_prices(), {"volatility": "vola"}, "volatility: .*no column 'vola'"),
        ("prices", daily_prices(), {"volume": "close"}, "volume: 'close' is the price"),
        ("prices", daily_prices().with_columns(x=ONE_NEGATIVE), {"volume": "x"}, "volume: 1 val"),
        ("french", PANEL.pivot("asset", index="month", values="return"), {}, "volume: .*Remove"),
    ],
)
def test_bad_columns_are_refused_by_their_key(tmp_path, layout, table, impact, message):
    with pytest.raises(InputError, match=rf"^costs\.impact\.{message}"):
        read(tmp_path, table, impact=impact, layout=layout)


@pytest.mark.parametrize(
    ("columns", "capital", "warning"),
    [
        ({}, 1e8, ""),
        ({"daily": DAILY * 21**0.5}, 1e8, "If it is monthly, divide it by 4.583"),
        ({"daily": DAILY * 252**0.5}, 1e8, "If it is annual, divide it by 15.87"),
        ({"daily": DAILY * 100}, 1e8, "If it is in percent, divide it by 100"),
        ({"daily": DAILY**2}, 1e8, "If it is a variance"),
        ({"money": MONEY / 1e3}, 1e8, "in thousands, millions"),
        ({"money": MONEY.log()}, 1e8, "a logarithm"),
        ({"money": MONEY / 1e6}, 10, ""),
    ],
)
def test_other_units_draw_a_warning(tmp_path, columns, capital, warning):
    table = PANEL.with_columns(**{"money": MONEY, "daily": DAILY} | columns)
    impact = {"capital": capital, "volume": "money", "volatility": "daily"}
    config = config_of(tmp_path, table, impact=impact)
    text = said(check_dataset(load_dataset(config, None), config), "warning")
    assert warning in text if warning else not text


def test_a_column_named_volume_is_taken_as_money_with_a_warning(tmp_path):
    table = PANEL.with_columns(volume=MONEY)
    assert "If it counts shares" in said(read(tmp_path, table).findings, "warning")
    assert not said(read(tmp_path, table, impact={"volume": "volume"}).findings, "warning")


@pytest.mark.parametrize(("name", "warns"), [("volume", True), ("traded_usd", False)])
def test_whole_numbers_look_like_shares_unless_named_as_money(tmp_path, name, warns):
    table = PANEL.with_columns(MONEY.round().alias(name))
    config = config_of(tmp_path, table, impact={"volume": name})
    text = said(check_dataset(load_dataset(config, None), config), "warning")
    assert "as a count of shares does" in text if warns else not text


def test_only_other_columns_read_the_file_again(tmp_path, monkeypatch):
    reads, reader = [], cache.read_observations
    monkeypatch.setattr(cache, "read_observations", lambda *keys: reads.append(1) or reader(*keys))
    table = PANEL.with_columns(dollar_volume=MONEY)

    def load(**keys):
        return load_dataset(config_of(tmp_path, table, **keys), tmp_path / "cache")

    first, again = load(), load(impact={"capital": 5, "days": 2, "coefficient": 3})
    assert (len(reads), again.digest) == (1, first.digest)
    np.testing.assert_array_equal(again.panel.volume, first.panel.volume)
    others = load(impact={"volume": "size"}), load(costs={})
    assert len({first.digest, *(each.digest for each in others)}) == len(reads) == 3
    assert others[1].panel.volume is None


def test_check_shows_what_impact_will_use(tmp_path):
    table = PANEL.with_columns(dollar_volume=21e8, daily=0.02)
    costs = {"impact": {"capital": 1e8, "volatility": "daily"}}
    console = Console(record=True, width=120)
    print_outlook(prepare(load_config(write_study(tmp_path, table, costs=costs)), None), console)
    text = " ".join(console.export_text().split())
    assert "capital 100,000,000, coefficient 1, days 1" in text
    assert "Volume a day 100,000,000" in text
    assert "from its column 2.00%" in text
    assert "to trade 1% of the capital 20.0 20.0 20.0" in text


@pytest.mark.parametrize(
    ("name", "column", "skipped"),
    [
        ("yahoo_daily_IBM_first60", "Adj Close", []),
        ("yfinance_3row_header_GPC_first60", "Close", [1, 2]),
    ],
)
def test_real_price_downloads(shared_data, name, column, skipped):
    path = shared_data / "layouts" / f"{name}.csv"
    table = pd.read_csv(path, skiprows=skipped, index_col=0, parse_dates=True)
    data = {"path": str(path), "layout": "prices", "features": None}
    costs = {"impact": {"capital": 1e8, "volume": "volume", "volatility": "daily_vol"}}
    panel = load_dataset(load_config(small_config(data=data, costs=costs)), None).panel
    february = table.index.month == 2
    assert panel.volume == pytest.approx([(table.Close * table.Volume)[february].sum()])
    assert panel.volatility == pytest.approx([table[column].pct_change()[february].std()])


def test_the_providers_own_headers(shared_data):
    def header(name):
        return (shared_data / "layouts" / f"{name}_header_only.csv").read_text().strip().split(",")

    sources, _ = find_sources("crsp", "", header("crsp_ciz_monthly"), "volume", None)
    assert list(map(str, sources)) == ["mthprcvol", "mthvol × |mthprc|"]
    with pytest.raises(InputError, match="'dolvol' is a logarithm"):
        find_sources("gkx", "", header("gkx_datashare"), "volume", "dolvol")
