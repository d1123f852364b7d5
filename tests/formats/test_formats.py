"""Each folder here was written by a release, and must never be changed or made again.

``report.html`` is left out for its size. A new format adds a folder and keeps the old ones.
"""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import polars as pl
import pytest
import yaml
from polars.testing import assert_frame_equal
from scipy.stats import iqr

from halfwidth import open_run
from halfwidth.config.loading.load import load_config
from halfwidth.core.errors import InputError
from halfwidth.evaluate.relative import RELATIVE
from halfwidth.report.rewrite import rewrite_report
from halfwidth.runs.folder import FORMAT_VERSION
from halfwidth.runs.manifest import config_hash
from halfwidth.runs.upgrade import backtest_folder
from halfwidth.tracking.backtest import describe_run
from support.runs import run_in_process


@pytest.fixture(params=range(1, FORMAT_VERSION + 1))
def stored(request, tmp_path):
    folder = shutil.copytree(Path(__file__).parent / f"v{request.param}", tmp_path / "stored")
    results = open_run(folder / "run")
    assert results.manifest["format_version"] == request.param
    return results


def test_every_table_opens_with_the_numbers_that_were_written(stored):
    for path in stored.folder.glob("*.parquet"):
        assert stored.table(path.stem).height == pl.read_parquet(path).height
    with (stored.folder / "metrics.csv").open(encoding="utf-8-sig") as file:
        written = {row["strategy"]: float(row["sharpe"]) for row in csv.DictReader(file)}
    assert dict(stored.metrics["strategy", "sharpe"].rows()) == pytest.approx(written)


def test_it_has_a_summary_and_charts(stored):
    assert all(f"{sharpe:.2f}".lstrip("-") in repr(stored) for sharpe in stored.metrics["sharpe"])
    assert "wealth" in stored.charts
    assert all(stored.plot(name).data for name in stored.charts)


def test_its_refits_still_give_portfolio_intervals(stored):
    row = stored.returns.filter(strategy="MVE").row(-1, named=True)
    held = stored.weights.filter(strategy="MVE", month=row["month"])
    interval = stored.interval(row["month"], dict(held["asset", "weight"].rows()))
    assert interval["upper"] == pytest.approx(row["expected_upper"])


def test_a_refit_opens_with_loadings_and_draws_that_give_its_errors(stored):
    refit, table = (
        stored.refit("1998-06"),
        stored.forecasts.filter(pl.col("month").dt.year() == 1998),
    )
    assert refit["asset"].tolist() == table["asset"].to_list()
    lengths = np.linalg.norm(refit["loadings"], axis=1)
    np.testing.assert_allclose(lengths, table["se_analytic"], rtol=1e-6)
    spreads = iqr(refit["draws"].astype(float), axis=1) / 1.349
    np.testing.assert_allclose(spreads, table["se_bootstrap"], rtol=1e-6)
    assert len(refit["model_weights"]) == 2


def test_its_report_can_be_made_again(stored):
    rewrite_report(stored)
    assert "UA 50" in (stored.folder / "report.html").read_text("utf-8")


def test_its_configs_load_and_run(stored):
    backtest_folder(load_config(stored.manifest["config"]), stored.folder, overwrite=False).check()
    again = run_in_process(stored.folder.parent / "config.yaml", stored.folder.parent / "again")
    assert again.returns["strategy", "month"].equals(stored.returns["strategy", "month"])
    equal, stored_equal = (each.returns.filter(strategy="EW")["net"] for each in (again, stored))
    assert equal.to_list() == pytest.approx(stored_equal.to_list())


def test_it_is_tracked_without_the_scores_that_it_lacks(stored):
    logged = describe_run(stored).children[0].metrics
    assert logged["sharpe"] == pytest.approx(stored.metrics["sharpe"][0], rel=1e-5)
    assert not {"impact_cost", "capacity", *RELATIVE} & (logged.keys() - stored.metrics.columns)


def test_a_format_only_gains_tables_and_columns(tmp_path):
    """Anything else needs a new version."""
    folder = Path(__file__).parent / f"v{FORMAT_VERSION}"
    again = run_in_process(folder / "config.yaml", tmp_path / "again")
    for path in folder.parent.glob("v*/run/*.parquet"):
        assert pl.read_parquet_schema(path).items() <= again.table(path.stem).schema.items(), path
    for name in ("capacity", "index", "attribution"):  # the config does not ask for them
        assert again.table(name).is_empty()
        assert again.table(name).columns
    for name in ("exposures", "strategies", "largest_holdings"):
        assert set(again.table(name)["strategy"]) == set(again.metrics["strategy"])


@pytest.fixture
def first(tmp_path):
    """The first release's study, as if it had been run where it now lies."""
    folder = shutil.copytree(Path(__file__).parent / "v1", tmp_path / "first")
    path = folder / "run" / "manifest.json"
    manifest = json.loads(path.read_text())
    data = {"path": manifest["config"]["data"]["path"]}
    config = yaml.safe_load((folder / "config.yaml").read_text())
    as_it_was = load_config(config | {"data": config["data"] | data})
    assert config_hash(as_it_was) == manifest["config_hash"]
    manifest["config_hash"] = config_hash(load_config(folder / "config.yaml"))
    path.write_text(json.dumps(manifest))
    return folder


def said(results):
    return " ".join(finding["message"] for finding in results.manifest["findings"])


def test_four_keys_restore_the_first_release_s_forecasts_and_errors(first):
    before = open_run(first / "run").forecasts
    keys = "model.target=pooled", "intervals.bartlett_lags=0"
    keys += "model.precision=float32", "model.drop_after_steps=null"
    again = run_in_process(first / "config.yaml", first / "run", *keys)
    assert_frame_equal(again.forecasts, before, abs_tol=1e-6)  # they were trained on AVX-512
    assert "earlier defaults" not in said(again)


def test_a_run_that_replaces_the_first_release_s_says_that_the_defaults_changed(first):
    with pytest.raises(InputError, match="another config"):
        run_in_process(first / "config.yaml", first / "run", "intervals.bartlett_lags=3")
    assert "model.target: pooled" in said(run_in_process(first / "config.yaml", first / "run"))
    assert "earlier defaults" not in said(run_in_process(first / "config.yaml", first / "run"))
    with pytest.raises(InputError, match="another config"):
        run_in_process(first / "config.yaml", first / "run", "model.target=pooled")


def test_the_plugins_of_the_first_manual_give_the_results_that_they_gave(tmp_path):
    folder = Path(__file__).parent / "v1" / "plugins"
    again = run_in_process(folder / "config.yaml", tmp_path / "again")
    for name in ("weights", "returns"):
        stored = pl.read_parquet(folder / f"{name}.parquet")
        assert_frame_equal(again.table(name)[stored.columns], stored, rel_tol=1e-9, abs_tol=1e-12)
