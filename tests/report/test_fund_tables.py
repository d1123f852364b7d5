"""What the report shows of a real run with impact, an index and a risk model, against pandas."""

import copy
import csv
import io
import json
import re
import shutil

import pandas as pd
import polars as pl
import pytest
from rich.console import Console

from halfwidth import open_run
from halfwidth.report.canvas import Canvas
from halfwidth.report.costs import capacity_table
from halfwidth.report.exposure_charts import _by_year
from halfwidth.report.investor_verdict import investor_points
from halfwidth.report.latex import escape
from halfwidth.report.performance_charts import relative_chart
from halfwidth.report.result_tables import result_tables
from halfwidth.report.table import tinted_columns
from halfwidth.report.terminal import print_results
from support.finished_run import HOSTILE
from support.runs import run_in_process

NAMES = EQUAL, PLAIN, AWARE = ["EW", HOSTILE[1], HOSTILE[5]]


def frame(results, name):
    return pd.DataFrame(results.table(name).to_dicts())


@pytest.fixture(scope="module")
def shown(fund):
    return {table.key: table for table in result_tables(fund)}


@pytest.fixture(scope="module")
def net(fund):
    """By month, with the index from the user's own file."""
    ledger = frame(fund, "returns").dropna(subset="net")
    table = ledger.pivot(index="month", columns="strategy", values="net")[NAMES]
    table.index = pd.to_datetime(table.index)
    index = pd.read_csv(fund.folder.parent / "index.csv", index_col="month", parse_dates=True)
    return table.assign(index=index["return"])


def value(text):
    """As it is printed, so in percent if it has the sign."""
    return float(re.sub(r"[%,()]", "", text).replace("−", "-"))


def reads(cells, figures, digits):
    assert [value(cell.text) for cell in cells] == pytest.approx(
        list(figures), abs=0.51 / 10**digits
    )


def test_years(shown, net):
    table, expected = shown["yearly_returns"], (1 + net).groupby(net.index.year).prod() - 1
    assert [column.title for column in table.columns] == ["Year", *NAMES, "index"]
    years = [(row[0].text, row[0].detail) for row in table.rows]
    assert years == [("1997", "9 months"), ("1998", ""), ("1999", "")]
    for row, figures in zip(table.rows, expected.to_numpy(), strict=True):
        reads(row[1:], 100 * figures, 1)


def test_named_periods(shown, net):
    headings = f"{HOSTILE[0]}: Apr 1997 to Jun 1998", f"{HOSTILE[3]}: Jul 1998 to Dec 1999"
    blocks = dict(shown["periods"].blocks)
    assert tuple(blocks) == headings
    for rows, own in zip(blocks.values(), (net[:"1998-06"], net["1998-07":]), strict=True):
        reads([row[3] for row in rows], 12**0.5 * own.mean() / own.std(), 2)


def test_against_the_index(fund, shown, net):
    traces = relative_chart(Canvas(fund)).views[""]["data"]
    for name, row, trace in zip(NAMES, shown["index"].rows, traces, strict=True):
        lead = net[name] - net["index"]
        reads(row[1:3], [1200 * lead.mean(), 100 * 12**0.5 * lead.std()], 1)
        beta = net[name].cov(net["index"]) / net["index"].var()
        reads(row[3:], [12**0.5 * lead.mean() / lead.std(), beta], 2)
        relative = ((1 + net[name]) / (1 + net["index"])).cumprod()
        assert trace["y"] == pytest.approx([1, *relative], rel=1e-4)


def test_impact_and_capacity(fund, shown, net):
    impact = frame(fund, "returns").groupby("strategy")["impact_cost"].mean()[NAMES]
    assert impact.min() > 1e-5
    reads([row[7] for row in shown["costs"].rows], 1200 * impact, 2)
    assert [row[2].text for row in shown["capacity"].rows] == ["fixed", "fixed", "optimised again"]
    _, own, larger = shown["capital"].rows
    assert (own[0].text, own[0].detail) == ("10 million", "this run")
    reads(own[1:], 1200 * net[NAMES].mean(), 1)
    reads(larger[1:3], (1200 * (net[NAMES].mean() - (10**0.5 - 1) * impact))[:2], 1)
    assert f"The weights of {AWARE} were optimised again" in shown["capital"].note


@pytest.mark.parametrize(
    ("capacity", "means", "cell", "said", "alert"),
    [
        (None, [0.09, 0.08, 0.06], "above 100 million", "at a capital above 100 million", False),
        (None, [0.04, 0.02, 0.01], "below 1 million", "at a capital below 1 million", True),
        (2.5e6, [0.06, 0.03, 0.01], "2.5 million", "at a capital of 2.5 million", True),
        (0.0, [0.04, 0.02, 0.01], "0", "Zero: even without impact", True),
        (None, [None] * 3, "–", "Unknown", False),
    ],
)
def test_a_capacity_says_which_side_of_the_capitals_it_is_on(
    fund, tmp_path, capacity, means, cell, said, alert
):
    run = open_run(shutil.copytree(fund.folder, tmp_path / "run"))
    curve = run.table("capacity").filter(strategy=AWARE)
    curve = curve.with_columns(mean=pl.Series(means, dtype=float), gross_without_impact=0.1)
    curve.write_parquet(run.folder / "capacity.parquet")
    metrics = run.metrics.with_columns(capacity=pl.lit(capacity, float), gross_mean=0.1)
    metrics.write_parquet(run.folder / "metrics.parquet")
    run = open_run(run.folder)
    assert capacity_table(run).rows[2][1].text == cell
    points = {point.heading: point for point in investor_points(run, metrics.row(2, named=True))}
    assert said in points["Capacity"].text
    assert points["Capacity"].alert is alert


def test_its_charts_are_valid_plotly_figures(fund):
    results = open_run(fund.folder)
    assert {"capacity", "relative", "group_exposures", "effects"} <= results.charts.keys()
    for name, views in results.charts.items():
        assert all(results.plot(name, view).data for view in views), name


def test_the_verdict_doubts_a_capacity_that_needs_trades_too_large_to_price(fund):
    usual = frame(fund, "returns").query("strategy == 'EW'")["participation"].median()
    for share in (0.2, 3.0):
        best = fund.metrics.row(0, named=True) | {"capacity": 1e7 * share / usual}
        (text,) = (p.text for p in investor_points(fund, best) if p.heading == "Capacity")
        assert "with its weights not optimised again" in text
        assert (f"{share:.0%} of its asset's volume" in text) == (share > 1)


def test_holdings_by_name_and_weights_by_group(fund, shown):
    held = frame(fund, "weights").query("strategy == @PLAIN")
    number = held["asset"].str[1:].astype(int)
    held["firm"] = number.map(lambda n: HOSTILE[n % 7]) + " " + held["asset"]
    last = held[held["month"] == held["month"].max()]
    top = last.loc[last["weight"].abs().nlargest(5).index]
    cells = shown["holdings_last"].rows[1][1:]
    assert [cell.text for cell in cells] == top["firm"].tolist()
    assert [value(cell.detail) for cell in cells] == pytest.approx(100 * top["weight"], abs=0.051)

    by_sector = held.groupby(number.map(lambda n: HOSTILE[n % 3]))["weight"].sum()
    rows = dict(shown["exposures"].blocks)["Weight by sector"]
    assert len(rows) == 3
    means = by_sector[[row[0].text for row in rows]] / held["month"].nunique()
    reads([row[2] for row in rows], means, 2)


def test_a_neutral_portfolios_rounding_error_is_not_shaded():
    noise = {"kind": "group", "name": "sector", "group": "Oil", "year": 2000, "exposure": 1e-15}
    assert _by_year(pl.DataFrame([noise]), ".0%")["data"][0]["zmax"] > 0.01
    row = {"values": {"MVE": 1e-15}}
    assert abs(tinted_columns([row], str)[0].show(row).tint) < 1e-9


def test_attribution_adds_up(fund, shown):
    gross = 1200 * frame(fund, "returns").groupby("strategy")["gross"].mean()[NAMES]
    totals = [
        [sum(value(cell.text) for cell in row[1:5]) for row in rows]
        for _, rows in shown["attribution"].blocks
    ]
    for total, expected in zip(totals, (gross.tolist(), [100] * 3, [100] * 3), strict=True):
        assert total == pytest.approx(expected, abs=0.21)


def test_the_exports_have_every_table_and_run_no_name(fund):
    tables = fund.folder / "tables"
    expected = {
        "periods.csv": f"'{HOSTILE[3]}", "mean_exposures.csv": HOSTILE[0], "capacity.csv": AWARE,
        "attribution.csv": "sector", "index.csv": "return", "yearly_returns.csv": "index",
        "largest_holdings.csv": f"'{HOSTILE[4]} A004", "drawdowns.csv": PLAIN, "rolling.csv": AWARE,
    }  # fmt: skip
    for name, text in expected.items():
        rows = csv.reader(io.StringIO((tables / name).read_text("utf-8")))
        cells = {cell for row in rows for cell in row}
        assert text in cells
        assert not [cell for cell in cells if cell.startswith(("=", "@"))]
    for name in ("capacity", "capital", "index", "exposures", "attribution", "periods", "glossary"):
        assert escape(AWARE) in (tables / f"{name}.tex").read_text("utf-8")
    for path in tables.glob("*.tex"):
        body = path.read_text("utf-8").partition(r"\toprule")[2]
        assert not re.search(r"\\input|(?<!\\)[#_%]", body)


@pytest.mark.parametrize("width", [60, 80, 160])
def test_the_terminal_gives_impact_the_index_and_the_periods(fund, width):
    console = Console(width=width, file=io.StringIO())
    print_results(fund, console)
    lines = console.file.getvalue().splitlines()
    assert max(map(len, lines)) <= width
    text, row = " ".join(" ".join(lines).split()), fund.metrics.row(0, named=True)
    assert "Market impact at a capital of 10 million" in text
    assert f"{row['impact_cost']:.1%} {row['mean']:.1%}" in text
    assert f"{row['tracking_error']:.1%} {row['information_ratio']:.2f} {row['beta']:z.2f}" in text
    assert f"in '{HOSTILE[0]}' (Apr 1997 to Jun 1998)" in text


def test_a_strategy_called_index_is_not_taken_for_the_index(fund, net, tmp_path):
    folder = shutil.copytree(fund.folder, tmp_path / "run")
    for path in folder.glob("*.parquet"):
        table = pl.read_parquet(path)
        table.with_columns(pl.col("^(strategy|benchmark)$").replace("EW", "index")).write_parquet(
            path
        )
    manifest = json.dumps(fund.manifest).replace('"EW"', '"index"')
    (folder / "manifest.json").write_text(manifest)
    (years,) = (each for each in result_tables(open_run(folder)) if each.key == "yearly_returns")
    assert [column.title for column in years.columns[1::3]] == ["index", "(index)"]
    reads(years.rows[1][1::3], 100 * ((1 + net.loc["1998", ["EW", "index"]]).prod() - 1), 1)


@pytest.mark.parametrize(
    ("first_test", "strategy", "crash", "said"),
    [
        ("1999-12", {"use": "ew"}, 0, "No strategy has a Sharpe ratio"),
        ("1999-10", {"use": "mve"}, 0, "too few for an interval"),
        ("1998-01", {"use": "fci_fdr", "hurdle_bps": 5000}, 0, "never held an asset"),
        ("1998-01", {"use": "gmvp", "target_volatility": 0.9}, -0.6, "lost 100% or more"),
    ],
    ids=["one month", "three months", "all cash", "ruin"],
)
def test_one_strategy_with_little_to_show(fund, tmp_path, first_test, strategy, crash, said):
    panel = pl.read_parquet(fund.folder.parent / "panel.parquet")
    is_crash = pl.col("month").dt.strftime("%Y-%m") == "1999-03"
    panel.with_columns(pl.col("return") + crash * is_crash).write_parquet(
        tmp_path / "panel.parquet"
    )
    config = copy.deepcopy(fund.manifest["config"])
    config["data"]["path"] = str(tmp_path / "panel.parquet")
    config["schedule"]["first_test"] = first_test
    config["evaluation"]["periods"] = {}
    results = run_in_process(config | {"strategies": [{"name": "S", **strategy}]}, tmp_path / "run")
    console = Console(file=io.StringIO())
    print_results(results, console)
    page = (results.folder / "report.html").read_text("utf-8").split('<section id="checks">')[0]
    assert said in page
    assert 'id="table-attribution"' in page
    assert not re.findall(r"\b(?:nan|None|inf)\b", page + console.file.getvalue())
