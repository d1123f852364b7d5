"""``halfwidth init`` and ``halfwidth check``, as a user calls them."""

from pathlib import Path

import polars as pl
import pytest
from typer.testing import CliRunner

from halfwidth.config.loading.load import load_config
from halfwidth.core.errors import InputError
from halfwidth.core.store import Store
from halfwidth.pipeline.portfolios.stage import run_portfolios
from halfwidth.pipeline.study import prepare
from halfwidth.runtime.inline import InlineExecutor
from halfwidth.runtime.units import Shared
from halfwidth.workflows.preflight import recognise
from halfwidth.workflows.preflight.estimate import estimate_run
from halfwidth.workflows.preflight.memory import Memory
from halfwidth.workflows.preflight.starter import write_starter
from halfwidth_jobs.main import build_app
from support import layouts
from support.studies import small_frame, write_study

FRAME = layouts.stock_frame().with_columns(be_me="value")
LAYOUTS = [
    "panel", "jkp", "crsp", "crsp ciz", "gkx", "gkx with returns", "osap", "prices",
    "prices wide", "prices folder", "french",
]  # fmt: skip


@pytest.fixture(autouse=True)
def _own_folders(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(recognise, "download_folder", lambda: tmp_path / "fetched")


def halfwidth(*arguments):
    result = CliRunner().invoke(build_app(), list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return " ".join(result.output.split())


def saved(frame, name="data.csv"):
    frame.write_csv(name)
    return name


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_is_recognised_with_the_files_beside_it(layout, tmp_path):
    keys = layouts.write_layout(layout, tmp_path, FRAME)
    if layout == "jkp":
        saved(pl.read_csv(keys["path"]).rename({"value": "be_me"}))
    factors = layouts.write_factors(tmp_path / "F-F_Research_Data_Factors.CSV")
    halfwidth("init", keys["path"], "--out", "configs/mine.yaml")
    config = load_config("configs/mine.yaml")
    assert (config.data.layout, config.data.path) == (keys["layout"], Path(keys["path"]).resolve())
    assert (config.data.factors, config.data.returns) == ([factors.resolve()], "raw")
    assert (config.data.returns_from is not None) == ("returns_from" in keys)
    assert str(tmp_path) not in Path("configs/mine.yaml").read_text()
    held_out = {each.use for each in config.strategies if getattr(each, "scale", "") == "held_out"}
    assert held_out == {"mve", "gmvp", "ua_mv"}


@pytest.mark.parametrize(("assets", "months"), [(3, 14), (24, 30), (8, 130)])
def test_the_config_runs_whatever_the_datas_length(assets, months, tmp_path):
    frame = small_frame(assets, 130).filter(pl.col("month").rank("dense") <= months)
    halfwidth("init", saved(frame))
    quick = ["model.ensemble=1", "model.epochs=2", "intervals.replicates=4"]
    study, store = prepare(load_config("data.yaml", quick), None), Store(tmp_path / "cache")
    panel, executor = Shared(study.dataset.panel), InlineExecutor(store)
    forecasts = study.forecasts.run(panel, executor, store)
    portfolios = run_portfolios(study.portfolios, panel, forecasts.sources, executor, store)
    assert not portfolios.failures
    assert portfolios.returns["strategy"].n_unique() == 9
    assert 0.3 * months < portfolios.returns["month"].n_unique() < 0.55 * months
    assert portfolios.returns["net"].is_finite().all()


def test_a_broad_panel_gets_a_universe_for_its_optimisers():
    halfwidth("init", saved(small_frame(700, 30)))
    assert load_config("data.yaml").universes["large"].largest == 500


def test_odd_names_stay_text_and_a_leak_is_left_out():
    frame = FRAME.select(
        pl.col("value").alias("a: b, #c"), pl.col("quality").alias("null"), Ticker="asset",
        Date="month", RET="return", next_ret=pl.col("return").shift(-1).over("asset"),
    )  # fmt: skip
    output = halfwidth("init", saved(frame, "my #1 [panel].csv"))
    data = load_config("my #1 [panel].yaml").data
    assert data.features == ["a: b, #c", "null"]
    assert data.columns.asset == "Ticker"
    assert "giving away the next month's return: next_ret" in output
    assert "risk-free rate counts as zero" in output


def test_fetched_files_are_found_and_settings_reach_the_config(tmp_path):
    (tmp_path / "fetched/french").mkdir(parents=True)
    layouts.write_factors(tmp_path / "fetched/french/F-F_Research_Data_Factors.csv")
    (tmp_path / "fetched/USREC.csv").write_text("date,usrec\n1991-01-01,1\n")
    name = saved(FRAME.rename({"asset": "who"}).with_columns(100 * pl.col("return")))
    with pytest.raises(InputError, match=r"--set data\.columns\.asset"):
        halfwidth("init", name)
    settings = ["data.columns.asset=who", "data.reading.return_unit=percent", "model.epochs=3"]
    halfwidth("init", name, *(f"--set={each}" for each in settings))
    config = load_config("data.yaml")
    assert (config.model.epochs, config.data.reading.return_unit) == (3, "percent")
    assert config.data.recessions.name == "USREC.csv"
    assert prepare(config, None).dataset.panel.risk_free.min() > 0


def test_characteristics_join_a_named_file_of_returns():
    signals = saved(layouts.as_osap(FRAME))
    with pytest.raises(InputError, match="--returns-from"):
        halfwidth("init", signals)
    returns = saved(FRAME.select(permno="asset", date="month", ret_exc="return"), "mine.csv")
    halfwidth("init", signals, "--returns-from", returns)
    data = load_config("data.yaml").data
    assert (data.returns_from.layout, data.returns) == ("panel", "excess")


def test_nothing_is_overwritten_or_left_behind():
    with pytest.raises(InputError, match="needs 12 or more"):
        halfwidth("init", saved(FRAME.head(60)))
    with pytest.raises(InputError, match="first_test"):
        halfwidth("init", saved(FRAME), "--set", "schedule.first_test=2050-01")
    assert not list(Path().glob("*.yaml"))
    Path("data.yaml").write_text("mine")
    with pytest.raises(InputError, match="--overwrite"):
        halfwidth("init", "data.csv")
    with pytest.raises(InputError, match="the data itself"):
        halfwidth("init", "data.csv", "--out", "data.csv", "--overwrite")
    assert Path("data.yaml").read_text() == "mine"


def test_check_describes_the_data_and_the_run(tmp_path):
    frame = small_frame().with_columns(pl.col("asset").replace("A003", "[red]x[/y]"))
    output = halfwidth("check", write_study(tmp_path, frame), "--full", "--workers", 3)
    in_january = frame.filter(pl.col("month").cast(str) == "1994-12-31").height
    worst = frame.sort("return").row(0, named=True)
    assert f"1995-01 {in_january} {in_january}" in output
    assert f"[red]x[/y] {worst['month']:%Y-%m} {worst['return']:+.1%}" in output
    assert "36 months, 1997-01 to 1999-12. With 3 workers" in output


def test_the_estimate_follows_the_work_and_warns_of_too_little_memory(tmp_path):
    path = write_study(tmp_path)
    small, large = (
        prepare(load_config(path, [f"intervals.replicates={n}"]), None) for n in (8, 8000)
    )
    assert estimate_run(large, 1).seconds > estimate_run(small, 1).seconds
    assert estimate_run(large, 8).seconds < estimate_run(large, 1).seconds
    assert estimate_run(large, 8).memory.total > estimate_run(large, 1).memory.total
    assert [each.topic for each in Memory(1e15, "").findings()] == ["memory"]
    assert not Memory(1e6, "").findings()


def test_workers_do_not_shorten_the_months_that_a_held_out_scale_runs_in_order(tmp_path):
    seconds = {}
    for scale in ("in_sample", "held_out"):
        config = load_config(write_study(tmp_path), [f"strategies.*.scale={scale}"])
        study = prepare(config, None)
        seconds[scale] = estimate_run(study, 10**6).seconds
    assert seconds["held_out"] - seconds["in_sample"] > study.portfolios.total_seconds() / 2


def test_a_volume_that_stands_in_for_size_is_pointed_out(tmp_path):
    small_frame().rename({"size": "dollar_volume"}).write_csv(tmp_path / "stocks.csv")
    _, study = write_starter(tmp_path / "stocks.csv", given={"returns": "excess"})
    assert any("'dollar_volume' stands in for size" in each.message for each in study.findings)
