"""The verdict follows the tests, and the page copes with runs that have little to show."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from halfwidth import open_run
from halfwidth.core.findings import Finding
from halfwidth.evaluate.alphas import MODELS
from halfwidth.report.glossary import descriptions
from halfwidth.report.result_tables import FACTOR_MODELS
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
    assert "would earn nothing at 12 basis points" in text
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


def point(results, heading):
    return [each.text for each in verdict(results)[1].points if each.heading == heading]


@pytest.mark.parametrize(("fall", "judged"), [(0.03, "beyond"), (0.002, "within")])
def test_decay_is_told_from_chance(tmp_path, fall, judged):
    gross = NOISE + 0.02 + fall * (np.arange(120) < 60)
    before, after = (12**0.5 * half.mean() / half.std(ddof=1) for half in np.split(gross, 2))
    chance = 1.96 * np.sqrt(12 * ((1 + before**2 / 24) / 60 + (1 + after**2 / 24) / 60))
    assert point(run_with(tmp_path, gross, report=False), "Decay") == [
        f"The Sharpe ratio of MVE fell from {before:.2f} in the first half of the test (Jan 2005 "
        f"to Dec 2009) to {after:.2f} in the second (Jan 2010 to Dec 2014), a change {judged} the "
        f"{chance:.2f} or so that chance could make."
    ]


def test_halves_of_under_a_year_are_not_compared(tmp_path):
    assert not point(write_finished_run(tmp_path, months=23, report=False), "Decay")


def test_leverage_is_long_plus_short_and_capacity_is_unknown_without_impact(tmp_path):
    def edit(tables):
        long = np.where(np.arange(60) == 14, 8.0, 2.0)
        tables["returns"] = make_ledger("MVE", NOISE[:60], long_exposure=long, short_exposure=1.5)

    results = write_finished_run(tmp_path, {"MVE": "mve"}, edit=edit, report=False)
    assert point(results, "Leverage")[0].startswith(
        "The positions of MVE average 3.6 times its capital, 210% long and 150% short, and reached "
        "9.5 times in March 2006."
    )
    assert point(results, "Capacity")[0].startswith("Unknown.")


def test_every_topic_of_warning_is_stated_in_words_before_any_is_repeated(tmp_path):
    findings = [Finding("warning", "data", f"Column {n} is stale.") for n in range(9)]
    findings.append(Finding("warning", "model", "A linear model misses curves. " + "Why. " * 99))
    said = point(run_with(tmp_path, NOISE, findings=findings, report=False), "Warning")
    assert said[0] == "Column 0 is stale. (See Checks: data.)"
    assert [text for text in said if text.startswith("A linear model misses curves.")]
    assert max(map(len, said)) < 250
    assert re.fullmatch(r"Checks has \d more warnings\.", said[6])


def test_the_verdict_has_no_abbreviation_but_the_strategies_names(tmp_path):
    text = words(write_finished_run(tmp_path, report=False))
    assert "Fama and French's five factors, momentum and short-term reversal" in text
    assert set(re.findall(r"\b(?:[A-Z]{2,}\d*|bps?)\b", text)) <= {"MVE", "EW", "UA"}
    assert set(FACTOR_MODELS) == set(MODELS)


def test_an_old_folder_describes_our_rules_and_never_loads_its_own(tmp_path):
    run = shutil.copytree(Path(__file__).parents[1] / "formats" / "v1" / "run", tmp_path / "run")
    (tmp_path / "mine.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w')")
    manifest = json.loads((run / "manifest.json").read_text())
    manifest["strategies"][0] |= {"use": f"{tmp_path}/mine.py:Mine", "parameters": {"top_k": 3}}
    (run / "manifest.json").write_text(json.dumps(manifest))
    described = descriptions(open_run(run))
    assert described["EW"] == "Follows the rule Mine, with top k 3. It chooses from all assets."
    assert "50% confidence interval" in described["UA 50"]
    assert not (tmp_path / "ran").exists()
