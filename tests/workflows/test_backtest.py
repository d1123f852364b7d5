import datetime as dt
import json
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from rich.console import Console
from scipy.stats import norm

import halfwidth
from halfwidth import InputError, open_run
from halfwidth.config.loading.load import load_config
from halfwidth.pipeline.study import prepare
from halfwidth.report.terminal import print_results
from support.runs import run_in_process
from support.studies import small_frame, write_study

MONTH = dt.date(1998, 3, 31)
CONTRACT = {
    "forecasts.parquet": "month asset forecast se se_analytic se_bootstrap",
    "weights.parquet": "strategy month asset weight",
    "returns.parquet": "strategy month gross net turnover",
    "metrics.csv": "strategy mean volatility sharpe sortino max_drawdown best_month worst_month",
    "alphas.csv": "strategy model alpha t_stat",
}


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    return run_in_process(write_study(folder), folder / "runs" / "run")


def test_the_run_folder_keeps_the_public_contract(results):
    for name, columns in CONTRACT.items():
        read = pl.read_csv if name.endswith("csv") else pl.read_parquet
        assert set(columns.split()) <= set(read(results.folder / name).columns)
    manifest = json.loads((results.folder / "manifest.json").read_text())
    assert {"format_version", "config", "data_hash", "versions", "seed"} <= manifest.keys()
    assert manifest["config"]["model"]["batch_size"] == 10_000
    assert results.forecasts.schema["asset"] == pl.String
    assert results.forecasts["month"].min() == dt.date(1997, 1, 31)
    assert (results.folder / "report.html").read_text().startswith("<!")
    for path in (results.folder / "refits").iterdir():
        with np.load(path, allow_pickle=False) as refit:
            assert refit["draw_codes"].shape == (len(refit["forecast"]), 8)
            assert len(refit["model_weights"]) == 2


def test_a_month_s_forecasts_are_for_last_month_s_assets_and_earn_this_month_s_returns(results):
    frame = small_frame()
    listed = frame.filter(month=dt.date(1998, 2, 28))["asset"].sort()
    assert results.forecasts.filter(month=MONTH)["asset"].equals(listed)
    earned = (
        results.weights.join(frame, ["month", "asset"], "left")
        .group_by("strategy", "month")
        .agg(expected=(pl.col("weight") * pl.col("return").fill_null(0)).sum())
        .join(results.returns, ["strategy", "month"])
    )
    assert len(earned) > 72
    np.testing.assert_allclose(earned["gross"], earned["expected"], atol=1e-14)


def test_the_interval_of_one_asset_is_its_row_of_the_forecast_table(results):
    row = results.forecasts.filter(month=MONTH).row(3, named=True)
    interval = results.interval("1998-03", {row["asset"]: -2}, confidence=0.9)
    assert interval["forecast"] == pytest.approx(-2 * row["forecast"])
    for name in ("se", "se_analytic", "se_bootstrap"):
        assert interval[name] == pytest.approx(2 * row[name], rel=1e-5)
    assert interval["upper"] - interval["forecast"] == pytest.approx(
        norm.ppf(0.95) * interval["se"]
    )


def test_the_interval_of_a_strategy_s_weights_is_the_one_in_its_returns(results):
    weights = dict(results.weights.filter(month=MONTH, strategy="MVE")["asset", "weight"].rows())
    interval = results.interval(MONTH, weights)
    row = results.returns.filter(month=MONTH, strategy="MVE").row(0, named=True)
    ours = [interval[name] for name in ("forecast", "lower", "upper")]
    assert ours == pytest.approx([row[f"expected{end}"] for end in ("", "_lower", "_upper")])
    refit = results.refit(MONTH)
    rows = refit["month"] == 1998 * 12 + 2
    held = np.array([weights.get(asset, 0) for asset in refit["asset"][rows]])
    covariance = refit["loadings"][rows].astype(float) @ refit["loadings"][rows].T
    assert interval["se_analytic"] == pytest.approx(np.sqrt(held @ covariance @ held))


@pytest.mark.parametrize(
    ("month", "weights", "keys", "message"),
    [
        ("1996-12", {"A001": 1}, {}, "outside the run's test months, 1997-01 to 1999-12"),
        ("March", {"A001": 1}, {}, "not a month"),
        ("1998-03", {"nobody": 1}, {}, "no forecast for 'nobody'"),
        ("1998-03", {"A001": float("nan")}, {}, "give a number"),
        ("1998-03", {"A001": "1%"}, {}, "give a number"),
        ("1998-03", [0.5, 0.5], {}, "a dict"),
        ("1998-03", {"A001": 1}, {"confidence": 95}, "confidence"),
        ("1998-03", {"A001": 1}, {"error": "widest"}, "analytic, bootstrap or conservative"),
    ],
)
def test_a_bad_request_for_an_interval_is_explained(results, month, weights, keys, message):
    with pytest.raises(InputError, match=message):
        results.interval(month, weights, **keys)


def test_python_runs_a_frame_on_ray_to_the_same_tables(results, tmp_path):
    config = {**results.manifest["config"]}
    config["data"] = {key: value for key, value in config["data"].items() if key != "path"}
    frame = small_frame().to_pandas().sample(frac=1, random_state=0)
    again = halfwidth.run(config, tmp_path / "run", data=frame, workers=1, track=False, quiet=True)
    for name in ("forecasts", "weights", "returns", "metrics"):
        assert_frame_equal(again.table(name), results.table(name), check_exact=True)


def test_what_is_no_run_does_not_open(results, tmp_path):
    with pytest.raises(InputError, match="not a finished run"):
        open_run(tmp_path)
    (tmp_path / "manifest.json").write_text('{"format_version": 999}')
    with pytest.raises(InputError, match="newer Halfwidth"):
        open_run(tmp_path)
    with pytest.raises(InputError, match="Did you mean 'weights'"):
        results.table("weigths")


@pytest.mark.parametrize(
    ("model", "warned"),
    [
        ({"ensemble": 1}, True),
        ({"ensemble": 2}, False),
        ({"kind": "fourier", "ensemble": 1}, False),
    ],
)
def test_a_single_network_is_warned_of_before_any_training(tmp_path, model, warned):
    study = prepare(load_config(write_study(tmp_path, model=model)), None)
    warnings = [finding.message for finding in study.findings if finding.level == "warning"]
    assert any("one small network" in message for message in warnings) == warned


def test_the_paper_s_config_has_the_paper_s_settings():
    config = load_config(Path(__file__).parents[2] / "configs" / "paper.yaml")
    assert (config.model.ensemble, config.model.patience, config.model.epochs) == (1, None, 100)
    assert {each.largest for each in config.universes.values()} == {500, 750, 1000, None}
    assert len(config.strategies) == 3 * 6 + 2 * 3 * 3


def test_the_terminal_shows_corrected_p_values(results):
    console = Console(width=200, record=True)
    print_results(results, console)
    line = next(line for line in console.export_text().splitlines() if line.startswith("FCI-FDR"))
    test = results.table("sharpe_tests").filter(strategy="FCI-FDR").row(0, named=True)
    assert test["holm_p_value"] > test["p_value"] + 0.001
    assert f" {test['holm_p_value']:.3f} " in line


def test_a_fault_in_the_config_is_named_before_the_folder_is_refused(results):
    config = results.folder.parents[1] / "config.yaml"
    with pytest.raises(InputError, match="kk"):
        run_in_process(config, results.folder, "strategies.FCI-FDR.kk=3")
    with pytest.raises(InputError, match="holds a run's results"):
        run_in_process(config, results.folder, f"data.path={results.folder}")
