"""What a file shows about its own prices and returns is used."""

import datetime as dt

import numpy as np
import polars as pl
import pytest

from halfwidth.core.errors import InputError
from support.layouts import load, targets
from support.reading import (
    START,
    TICKERS,
    long,
    market_and_returns,
    month_ends,
    panel_of,
    prices_of,
    quick_config,
    said,
    saved,
    study_of,
    wide,
)
from support.runs import run_in_process

_, RETURNS = market_and_returns()
PRICES = prices_of(RETURNS)
JULY = 30  # 2003-07
LATER = pl.col("date") >= month_ends(48)[JULY]


def prices(frame, **keys):
    return load("frame", frame, layout="prices", derive=True, **keys)


def history(dataset, asset):
    return dataset.panel.returns[:, dataset.panel.assets.tolist().index(asset)]


def with_ids(id_name):
    table = long(PRICES, "adj_close", "ticker", "date")
    return table.with_columns((10000 + pl.col("ticker").rank("dense")).alias(id_name))


@pytest.mark.parametrize("id_name", ["permno", "ISIN", "security_id"])
def test_a_reused_ticker_is_two_firms(id_name):
    is_new = (pl.col("ticker") == "FFF") & LATER
    table = with_ids(id_name).with_columns(
        pl.when(is_new).then(20001).otherwise(id_name).alias(id_name),
        adj_close=pl.col("adj_close") * (1 + 3 * is_new),
    )
    dataset = prices(table)
    by_id = prices(table, columns={"asset": id_name})
    np.testing.assert_array_equal(history(dataset, "FFF"), history(by_id, "20001"))
    np.testing.assert_array_equal(history(dataset, "FFF (10006)"), history(by_id, "10006"))
    assert np.isnan(history(dataset, "FFF")[:JULY]).all()
    assert dataset.panel.assets[:5].tolist() == TICKERS[:5]

    chosen = prices(table, columns={"asset": "ticker"})
    assert history(chosen, "FFF")[JULY - 1] > 2
    assert f"set it to {id_name.lower()}" in said(chosen.findings, "warning")


def test_a_renamed_ticker_is_one_firm():
    renamed = pl.when((pl.col("ticker") == "AAA") & LATER).then(pl.lit("ZZZ")).otherwise("ticker")
    dataset = prices(with_ids("permno").with_columns(ticker=renamed))
    np.testing.assert_allclose(history(dataset, "ZZZ"), RETURNS[1:, 0], atol=1e-12)
    assert "AAA" not in dataset.panel.assets


@pytest.mark.parametrize(
    "ids",
    [pl.col("permno"), pl.int_range(pl.len()), pl.col("permno") // 2, pl.col("date").dt.year()],
    ids=["one to one", "row numbers", "a company's share classes", "batches"],
)
def test_other_ids_change_nothing(ids):
    table = with_ids("permno")
    dataset, plain = prices(table.with_columns(id=ids).drop("permno")), prices(table.drop("permno"))
    assert (dataset.digest, dataset.findings) == (plain.digest, plain.findings)


def test_a_new_isin_under_an_unbroken_price_is_the_same_firm():
    table = with_ids("isin").with_columns(
        pl.col("isin") + 100 * (LATER & (pl.col("ticker") == "CCC"))
    )
    dataset = prices(table)
    assert dataset.digest == prices(table.drop("isin")).digest
    assert "'isin' changes under CCC" in said(dataset.findings, "note")


def test_a_panels_row_does_not_forecast_the_next_owner_of_its_ticker():
    is_new = (pl.col("asset") == "FFF") & (pl.col("month") >= month_ends(48)[JULY])
    frame = panel_of(RETURNS).with_columns(permno=pl.col("asset").rank("dense") + 100 * is_new)
    earned = targets(load("x", frame).panel)
    assert earned["FFF (6)", 200307] is None
    assert ("FFF", 200307) not in earned


def as_traded(yield_=0.0):
    """CCC splits four for one in 2003-07, and every asset pays each quarter."""
    paid = np.zeros_like(RETURNS)
    paid[2::3] = yield_
    close = 50 * ((1 + RETURNS) / (1 + paid)).cumprod(axis=0)
    close[JULY:, 2] /= 4
    table = long(close, "Close", "Ticker", "date")
    return table.with_columns(long(close * paid, "Dividends")["Dividends"])


IS_CCC, IN_JULY = pl.col("Ticker") == "CCC", pl.col("date") == month_ends(48)[JULY]
SPLITS = {
    "Stock Splits": pl.when(IS_CCC & IN_JULY).then(4.0).otherwise(0.0),
    "8. split coefficient": pl.when(IS_CCC & IN_JULY).then(4.0).otherwise(1.0),
    "AdjustmentFactor": pl.when(IS_CCC & IN_JULY).then(0.25).otherwise(1.0),
    "split": pl.when(IS_CCC & IN_JULY).then(pl.lit("4:1")),
    "cfacpr": pl.when(IS_CCC & ~LATER).then(4.0).otherwise(1.0),
    "adj_factor": pl.when(IS_CCC & LATER).then(10.0).otherwise(2.5),
}


@pytest.mark.parametrize("name", SPLITS)
def test_splits_are_applied_only_where_the_prices_show_them(name):
    unadjusted = as_traded().with_columns(SPLITS[name].alias(name))
    adjusted = unadjusted.with_columns(pl.col("Close") * (1 + 3 * (IS_CCC & LATER)))
    for table in (unadjusted, adjusted):
        dataset = prices(table)
        np.testing.assert_allclose(dataset.panel.returns, RETURNS[1:], atol=1e-12)
        assert said(dataset.findings, "warning") == ""


def test_prices_that_are_not_adjusted_for_splits_get_their_dividends_too():
    table = as_traded(0.005).with_columns(SPLITS["Stock Splits"].alias("Stock Splits"))
    np.testing.assert_allclose(prices(table).panel.returns, RETURNS[1:], atol=1e-12)


@pytest.mark.parametrize("yield_", [0.005, 0.1])
def test_dividends_are_added_if_the_prices_fall_with_them_and_else_the_key_decides(yield_):
    table, right = as_traded(yield_).filter(~IS_CCC), np.delete(RETURNS[1:], 2, axis=1)
    dataset = prices(table)
    assert np.allclose(dataset.panel.returns, right) == (yield_ == 0.1)
    assert ("adjusted_for" in said(dataset.findings, "warning")) == (yield_ == 0.005)
    for value, is_added in (("splits", True), ("splits_and_dividends", False)):
        dataset = prices(table, reading={"adjusted_for": value})
        assert np.allclose(dataset.panel.returns, right) == is_added
        assert said(dataset.findings, "warning") == ""


def test_where_only_some_prices_allow_for_their_splits_the_others_are_applied():
    dataset = prices(as_traded().with_columns(split=pl.when(IN_JULY).then(4.0)))
    np.testing.assert_allclose(dataset.panel.returns, RETURNS[1:], atol=1e-12)
    assert "5 splits are in the prices already and 1 were not: CCC" in said(
        dataset.findings, "warning"
    )


def test_a_jump_that_its_split_does_not_explain_is_named():
    dataset = prices(as_traded().with_columns(split=pl.when(IS_CCC & IN_JULY).then(2.0)))
    assert "likely false: CCC on 2003-07-31" in said(dataset.findings, "warning")


def test_many_equal_splits_are_not_a_running_factor():
    ratios = np.zeros_like(PRICES)
    ratios[[10, 20, 30, 40], 2] = 2
    table = long(PRICES / np.maximum(ratios, 1).cumprod(axis=0), "Close", "Ticker", "date")
    table = table.with_columns(long(ratios, "Stock Splits")["Stock Splits"])
    np.testing.assert_allclose(prices(table).panel.returns, RETURNS[1:], atol=1e-12)


@pytest.mark.parametrize(("ratio", "move"), [(1.1, 0.08), (2, -0.32)])
def test_a_real_move_on_a_splits_day_is_not_taken_for_the_split(ratio, move):
    returns = RETURNS / 5
    returns[JULY, 2] = move
    table = long(prices_of(returns), "Close", "Ticker", "date")
    table = table.with_columns(split=pl.when(IS_CCC & IN_JULY).then(ratio))
    np.testing.assert_allclose(prices(table).panel.returns, returns[1:], atol=1e-12)


@pytest.mark.parametrize("keys", [{}, {"adjusted_for": "nothing"}])
def test_a_rounded_factor_that_holds_the_dividends_counts_them_once(keys):
    table = as_traded(0.01).with_columns(pl.col("Close").round(2))
    table = table.with_columns(adj_factor=long(PRICES, "adjusted")["adjusted"] / pl.col("Close"))
    np.testing.assert_allclose(prices(table, reading=keys).panel.returns, RETURNS[1:], atol=1e-12)


@pytest.mark.parametrize("name", ["Adj Close", "close_unadj"])
def test_neither_the_evidence_nor_the_key_yields_to_a_columns_name(name):
    table = as_traded(0.005).with_columns(SPLITS["split"].alias("split")).rename({"Close": name})
    for keys in ({}, {"adjusted_for": "nothing"}):
        dataset = prices(table, reading={"price_column": name, **keys})
        np.testing.assert_allclose(dataset.panel.returns, RETURNS[1:], atol=1e-12)


def test_actions_written_as_text_are_read_or_named():
    paid = pl.when(pl.col("Dividends") > 0).then(pl.format("{} USD", "Dividends"))
    split = pl.when(IS_CCC & IN_JULY).then(pl.lit("4-for-1"))
    table = as_traded(0.005).with_columns(Dividends=paid, split=split)
    np.testing.assert_allclose(prices(table).panel.returns, RETURNS[1:], atol=1e-12)
    table[3, "Dividends"] = "see note"
    assert "row 4, column 'Dividends': 'see note'" in said(prices(table).findings, "warning")


def test_dividends_in_another_unit_are_named_and_not_added():
    table = as_traded(0.005).filter(~IS_CCC)
    dataset = prices(table.with_columns(pl.col("Dividends") * 100))
    assert dataset.digest == prices(table.drop("Dividends")).digest
    assert "Check their unit" in said(dataset.findings, "warning")


def test_a_clean_yfinance_download_with_its_actions_draws_no_warning():
    table = long(PRICES, "Close", "Ticker", "date").with_columns(as_traded(0.004)["Dividends"])
    dataset = prices(table.with_columns(pl.lit(0.0).alias("Stock Splits")))
    np.testing.assert_allclose(dataset.panel.returns, RETURNS[1:], atol=1e-12)
    assert said(dataset.findings, "warning") == ""


def test_prices_called_unadjusted_need_their_actions():
    with pytest.raises(InputError, match="no column gives splits"):
        prices(wide(PRICES), reading={"adjusted_for": "nothing"})


@pytest.mark.parametrize(("factor", "months"), [(0.01, 1), (100, 1), (0.01, 3)])
@pytest.mark.parametrize("layout", ["prices", "panel"])
def test_both_returns_of_a_bad_price_count_as_missing(layout, factor, months):
    spoilt, right = PRICES.copy(), RETURNS[1:].copy()
    spoilt[JULY : JULY + months, 2] *= factor
    right[[JULY - 1, JULY - 1 + months], 2] = np.nan
    frame = wide(spoilt) if layout == "prices" else panel_of(spoilt[1:] / spoilt[:-1] - 1)
    dataset = load("x", frame, layout=layout, derive=True, max_return=10)
    np.testing.assert_allclose(dataset.panel.returns, right, atol=1e-12)
    assert "So do 1 losses that undo them" in said(dataset.findings)


@pytest.mark.parametrize("path", [(-0.6, 50), (-0.92, -0.5, -0.5, 11)])
def test_a_loss_that_a_huge_return_does_not_undo_stays(path):
    returns = RETURNS.copy()
    returns[JULY : JULY + len(path), 2] = path
    assert load("x", panel_of(returns), max_return=10).panel.returns[JULY, 2] == path[0]


@pytest.mark.parametrize(
    ("months", "factor", "remark"),
    [(slice(JULY, JULY + 1), 10, "are undone"), (slice(JULY, None), 0.01, "pence to pounds")],
)
def test_bad_prices_that_no_limit_catches_are_named(months, factor, remark, tmp_path):
    spoilt = PRICES.copy()
    spoilt[months, 2] *= factor
    warning = said(
        study_of(saved(tmp_path / "x.csv", wide(spoilt)), layout="prices").findings, "warning"
    )
    assert remark in warning
    assert "CCC 2003-07" in warning


def test_the_move_of_a_held_stock_across_a_suspension_is_given(tmp_path):
    spoilt = PRICES.copy()
    spoilt[JULY:, 2] *= 0.3 * spoilt[JULY - 3, 2] / spoilt[JULY, 2]
    spoilt[JULY - 2 : JULY, 2] = np.nan
    config = quick_config(saved(tmp_path / "x.csv", wide(spoilt)), layout="prices")
    for attempt in ("new", "cached"):
        findings = run_in_process(config, tmp_path / attempt).manifest["findings"]
        [warning] = [f for f in findings if (f["topic"], f["level"]) == ("suspensions", "warning")]
        assert "CCC -70.00% (2003-05 to 2003-07), which is -11.67% of EW's" in warning["message"]


def test_a_short_suspension_over_a_months_end_is_one_too():
    days = pl.date_range(dt.date(2001, 1, 1), dt.date(2001, 5, 31), eager=True)
    table = wide(np.full((len(days), 2), 10.0), ["A", "B"], days)
    stopped = pl.col("date").is_between(dt.date(2001, 3, 10), dt.date(2001, 4, 5))
    table = table.with_columns(B=pl.when(~stopped).then(10 - 6 * (pl.col("date").dt.month() > 3)))
    assert prices(table).suspensions.rows() == [("B", START + 2, START + 3, pytest.approx(-0.6))]


def crsp(text):
    header, *rows = (line.split(",") for line in text.split())
    frame = pl.DataFrame(rows, header, orient="row")
    return load("x", frame, layout="crsp", derive=True)


def test_crsps_return_after_a_halt_is_a_move_that_no_holder_earned():
    dataset = crsp("""permno,date,ret,prc,dlret,dlstcd
        1,200101,0.01,5,, 1,200102,,,, 1,200103,,,, 1,200104,-0.5,2.5,, 1,200105,0.2,3,,
        2,200101,0.01,5,, 2,200102,,,, 2,200103,,,,574""")
    assert dataset.suspensions.rows() == [
        ("1", START + 1, START + 3, -0.5),
        ("2", START + 1, START + 2, pytest.approx(-0.3)),
    ]


def test_ciz_and_legacy_files_agree_on_a_bankruptcy_and_a_halt():
    legacy = crsp("""permno,date,ret,prc,exchcd,dlret,dlstcd
        1,200101,0.01,2,3,, 2,200101,0.01,2,3,, 3,200101,0.01,2,3,,
        1,200102,-0.05,2,3,, 2,200102,-0.05,,3,,574 3,200102,-0.05,2,-2,,""")
    ciz = crsp("""
        permno,mthcaldt,mthret,mthprc,tradingstatusflg,mthdelflg,delactiontype,delreasontype
        1,200101,0.01,2,A,N,, 2,200101,0.01,2,A,N,, 3,200101,0.01,2,A,N,,
        1,200102,-0.05,2,A,N,, 2,200102,-0.05,2,A,M,GDR,BKPY 3,200102,-0.05,2,H,N,,""")
    assert targets(ciz.panel) == targets(legacy.panel) == {
        ("1", 200102): -0.05, ("2", 200102): -0.335, ("3", 200102): -0.05, ("1", 200103): None,
    }  # fmt: skip


@pytest.mark.parametrize(
    ("flags", "expected", "warns"),
    [
        ("A,GDR,BKPY,-0.5", -0.1, False),
        ("G,GDR,BKPY,-0.5", 0.9 * 0.5 - 1, False),
        ("G,GDR,LP,", 0.9 * 0.7 - 1, False),
        ("M,MER,UNAV,", -0.1, False),
        ("M,,,", -0.1, True),
        ("M,LOS,UNAV,", -0.1, True),
    ],
)
def test_a_ciz_delisting_return_is_added_once(flags, expected, warns):
    dataset = crsp(f"""permno,mthcaldt,mthret,mthdelflg,delactiontype,delreasontype,delret
        1,200101,0.01,N,,, 1,200102,-0.1,{flags}""")
    assert targets(dataset.panel) == {("1", 200102): pytest.approx(expected)}
    assert ("MthDelFlg M or G" in said(dataset.findings, "warning")) == warns


def test_delisting_columns_on_every_row_of_a_stock_are_not_compounded_into_each():
    rows = " ".join(f"1,20010{month},0.01,{{0}}" for month in range(1, 5))
    with pytest.raises(InputError, match="delists PERMNO 1 in 4 months"):
        crsp("permno,date,ret,dlret " + rows.format(-0.6))
    assert len(crsp("permno,date,ret,dlret " + rows.format(0)).panel.month) == 4


def test_delisting_returns_in_a_plain_panel_are_named():
    frame = panel_of(RETURNS).with_columns(DLRET=None)
    assert "use layout: crsp" in said(load("x", frame).findings, "warning")


@pytest.mark.parametrize("has_column", [True, False])
def test_jkps_compustat_rows_are_named_or_screened(has_column):
    frame = long(RETURNS[:, :3], "ret_exc_lead1m", "id", "eom", ["10001", "10002", "100123401"])
    if has_column:
        frame = frame.with_columns(
            source_crsp=(pl.col("id") < "10002").cast(int), id=pl.col("id").str.head(5)
        )

    def outcome(**keys):
        dataset = load("x", frame, layout="jkp", derive=True, **keys)
        return len(set(dataset.panel.asset)), "jkp_source" in said(dataset.findings, "warning")

    assert outcome() == (3, True)
    assert outcome(jkp_source="all") == (3, False)
    assert outcome(jkp_source="crsp") == (1 if has_column else 2, False)


@pytest.mark.parametrize(
    ("name", "other"), [("BRK.B", "brk-b"), ("000001", "1"), ("IBM", "ＩＢＭ")]
)
def test_one_asset_under_two_spellings_is_named(name, other, tmp_path):
    def warnings(frame):
        return said(study_of(saved(tmp_path / "x.csv", frame)).findings, "warning")

    frame = panel_of(RETURNS, [name, *TICKERS[1:]])
    respelt = pl.concat(
        [frame.head(60), frame.slice(60).with_columns(pl.col("asset").replace(name, other))]
    )
    assert repr(other) in warnings(respelt)
    assert repr(other) not in warnings(panel_of(RETURNS, [name, other, *TICKERS[2:]]))
