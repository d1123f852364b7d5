"""What a user can do with a finished run, and what it does when its folder changes."""

import base64
import json
import re

import numpy as np
import pandas as pd
import pytest

import halfwidth
from halfwidth import HalfwidthError, InputError
from halfwidth.runs import results as stored
from support.finished_run import HOSTILE, write_finished_run
from support.runs import run_in_process
from support.studies import write_study


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    return halfwidth.open_run(write_finished_run(tmp_path_factory.mktemp("run")).folder)


def test_every_table_is_listed_and_goes_to_pandas(results):
    assert results.tables == sorted(path.stem for path in results.folder.glob("*.parquet"))
    for name in results.tables:
        expected = pd.read_parquet(results.folder / f"{name}.parquet")
        frame = results.to_pandas(name)
        assert (list(frame), len(frame)) == (list(expected), len(expected))
    assert results.to_pandas("returns")["month"].dtype.kind == "M"


def test_quantstats_finds_our_figures_in_the_returns(results):
    from quantstats import stats

    for row in results.metrics.to_dicts():
        net = results.strategy_returns(row["strategy"])
        assert stats.sharpe(net, periods=12) == pytest.approx(row["sharpe"])
        assert stats.volatility(net, periods=12) == pytest.approx(row["volatility"])
        assert -stats.max_drawdown(net) == pytest.approx(row["max_drawdown"])
        gross = results.strategy_returns(gross=True)[row["strategy"]]
        assert stats.sharpe(gross, periods=12) == pytest.approx(row["gross_sharpe"])
    assert list(results.strategy_returns()) == ["MVE", "EW", "UA 50"]
    with pytest.raises(InputError, match=r"no returns of 'UA 5'. Did you mean 'UA 50'"):
        results.strategy_returns("UA 5")


def numbers(values):
    if isinstance(values, dict):
        return np.frombuffer(base64.b64decode(values["bdata"]), values["dtype"]).tolist()
    return values


def test_every_chart_of_the_report_is_drawn_with_the_same_points(results):
    page = (results.folder / "report.html").read_text()
    found = re.findall(r'id="chart-([\w-]+)".*?application/json">(.*?)</script>', page, re.DOTALL)
    assert list(results.charts) == [key.replace("-", "_") for key, _ in found]
    assert len(found) > 15
    for key, text in found:
        views = results.charts[key.replace("-", "_")]
        for view, expected in zip(views, json.loads(text), strict=True):
            drawn = json.loads(results.plot(key, view).to_json())["data"]
            assert [numbers(x.get("y")) for x in drawn] == [x.get("y") for x in expected["data"]]

    wealth = {trace.name: trace.y[-1] for trace in results.plot().data}
    expected = (1 + results.strategy_returns()).prod().to_dict()
    assert wealth == pytest.approx(expected, rel=1e-4)
    with pytest.raises(InputError, match=r"no chart 'drawdowns'. Did you mean 'drawdown'"):
        results.plot("drawdowns")
    with pytest.raises(InputError, match=r"no view 'Gross'. It has 'Net of costs', 'Before costs'"):
        results.plot("wealth", "Gross")


def test_the_summary_has_the_figures_and_what_went_wrong_with_names_as_text(tmp_path):
    names = dict.fromkeys([HOSTILE[0], HOSTILE[2], "Lost"], "ew")
    write_finished_run(tmp_path, names, failed=["Lost"], report=False)
    results = halfwidth.open_run(tmp_path)
    html, text = results._repr_html_(), " ".join(repr(results).split())
    for shown in (html, text):
        assert all(f"{value:.2f}" in shown for value in results.metrics["sharpe"])
        assert "Lost, in 2005-01: weights contain NaN" in shown
        assert "sharpe_tests" in shown
    assert not re.search("<(script|img)", html)
    assert "&lt;/script&gt;&lt;img" in html
    assert "{{7*7}}" in html


def test_old_results_keep_their_values_or_say_that_the_folder_has_changed(tmp_path, monkeypatch):
    config = write_study(
        tmp_path, model={"kind": "ridge"}, intervals={"method": "analytic"},
        strategies=[{"name": "EW", "use": "ew"}],
    )  # fmt: skip
    out = run_in_process(config, tmp_path / "out").folder
    old, before = halfwidth.open_run(out), halfwidth.open_run(out).returns
    monkeypatch.setattr(stored, "_LARGEST_HELD", 0)
    large = halfwidth.open_run(out)
    assert large.returns.equals(before)

    new = run_in_process(config, out, "costs.trade_bps=50", overwrite=True)
    assert not new.returns.equals(before)
    assert old.returns.equals(before)
    assert old.manifest["config"]["costs"]["trade_bps"] == 0
    assert "Another run has since replaced this one" in repr(old)
    assert old.plot().data[0].y[-1] == pytest.approx((1 + before["net"]).product(), rel=1e-4)
    for read in (lambda: large.returns, large.plot, lambda: old.refit("1997-01")):
        with pytest.raises(HalfwidthError, match="has changed since these results were opened"):
            read()
    assert "has changed since" in large._repr_html_()
