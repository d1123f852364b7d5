"""The verdict follows the tests, and the page copes with runs that have little to show."""

import numpy as np
import polars as pl
import pytest

from halfwidth.core.findings import Finding
from halfwidth.report.verdict import verdict
from support.finished_run import STRATEGIES, make_ledger, write_finished_run

MARKET, NOISE = np.random.default_rng(3).normal(0, 0.03, (2, 120))
MARKET, NOISE = MARKET - MARKET.mean(), NOISE - NOISE.mean()


def run_with(folder, gross, turnover=0.5, **keys):
    def edit(tables):
        ledgers = {
            "MVE": make_ledger("MVE", gross, turnover),
            "EW": make_ledger("EW", MARKET + 0.005),
        }
        tables["returns"] = pl.concat(ledgers.values())

    strategies = {"MVE": "mve", "EW": "ew"}
    return write_finished_run(folder, strategies, 120, edit=edit, costs={}, **keys)


def words(results):
    headline, points = verdict(results)
    return " ".join([headline.text, *(point.text for point in points.points)])


@pytest.mark.parametrize(
    ("lead", "claim"),
    [(0.02, "MVE beats the benchmark, EW"), (0.002, "No strategy beats"), (-0.02, "trails it")],
)
def test_a_win_is_claimed_only_when_it_is_significant(tmp_path, lead, claim):
    assert claim in words(run_with(tmp_path, MARKET + 0.5 * NOISE + 0.005 + lead, report=False))


def test_a_lead_that_rests_on_free_trading_is_called_out(tmp_path):
    text = words(run_with(tmp_path, NOISE + 0.012, turnover=10.0, report=False))
    assert "would earn nothing at 12 bp" in text
    assert "EW would lead" in text


def test_ruin_failures_and_warnings_reach_the_verdict(tmp_path):
    gross = np.where(np.arange(120) == 14, -1.2, NOISE)
    findings = [Finding("warning", "survivorship", "No asset ever leaves.")]
    results = run_with(tmp_path, gross, findings=findings)
    assert "MVE lost 100% or more" in words(results)
    assert "survivorship" in words(results)
    assert "No asset ever leaves." in (tmp_path / "report.html").read_text("utf-8")


def all_cash(tables):
    tables["returns"] = tables["returns"].with_columns(gross=0.0, net=0.0, turnover=0.0, held=0)
    tables["weights"] = tables["weights"].clear()


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"months": 1}, "No strategy has a Sharpe ratio"),
        ({"months": 5}, "too few for an interval"),
        ({"strategies": {"EW": "ew"}}, "EW has a Sharpe ratio of"),
        ({"factors": ()}, "No factor model could be estimated"),
        ({"failed": ["EW"]}, "There are no results for EW"),
        ({"failed": list(STRATEGIES)}, "No strategy has results"),
        ({"edit": all_cash}, "never held an asset"),
        ({"strategies": {f"S{n}": "ew" for n in range(40)}}, "30 of the lines start hidden"),
    ],
)
def test_unusual_runs_have_a_page_that_says_so(tmp_path, keys, said):
    write_finished_run(tmp_path, **keys)
    page = (tmp_path / "report.html").read_text("utf-8").split("</main>")[0]
    assert said in page
    assert not {"nan", "None", "inf", "nan%"} & set(
        page.replace(">", " ").replace("<", " ").split()
    )
