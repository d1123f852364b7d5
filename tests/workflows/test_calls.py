"""``check``, ``sweep`` and ``next_month`` from Python agree with the commands and with ``run``."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from typer.testing import CliRunner

import halfwidth
from halfwidth import InputError
from halfwidth.config.loading.load import load_config
from halfwidth.runs.manifest import config_hash
from halfwidth_jobs.main import build_app
from support.studies import small_config, small_frame, write_study

pytestmark = pytest.mark.usefixtures("without_ray")
FRAME = small_frame()
SECTIONS = {
    "model": {"kind": "ridge"},
    "intervals": {"method": "analytic"},
    "schedule": {"first_test": "1999-01"},
    "strategies": [{"name": "EW", "use": "ew"}, {"name": "Top", "use": "highest_k", "k": 4}],
}


class Top(halfwidth.Strategy):
    def weights(self, view):
        return halfwidth.equal_weight_top(view.forecast, 4)


def command(*arguments):
    done = CliRunner().invoke(build_app(), list(map(str, arguments)), catch_exceptions=False)
    assert done.exit_code == 0, done.output


def test_check_describes_a_frame_and_trains_nothing(tmp_path, capsys):
    frame = FRAME.with_columns(value=pl.when(pl.col("asset") != "A001").then("value"))
    config = small_config(**SECTIONS | {"strategies": [Top]})
    found = halfwidth.check(config, tmp_path / "runs" / "out", data=frame.to_pandas(), quiet=True)
    assert found.test_months == [f"1999-{month:02d}" for month in range(1, 13)]
    known = frame.group_by("month").len().sort("month")["len"]
    assert found.assets["assets"].to_list() == known[:-1].to_list()
    missing = dict(found.features.select("feature", "missing").rows())
    assert missing == pytest.approx({"value": frame["value"].is_null().mean(), "quality": 0}, 0.02)
    assert any("A linear model" in each["message"] for each in found.findings)
    assert (capsys.readouterr().out, list(tmp_path.iterdir())) == ("", [])
    with pytest.raises(InputError, match="first_test"):
        halfwidth.check(config, data=frame, overrides=["schedule.first_test=2030-01"], quiet=True)


def test_a_sweep_is_the_command_s_in_the_same_folders(tmp_path):
    config, out = write_study(tmp_path, **SECTIONS), tmp_path / "runs" / "grid"
    grid = {"strategies.Top.k": np.array([2, 4]), "model.target": ("pooled", "within_month")}
    swept = halfwidth.sweep(config, grid, out, track=False, quiet=True)
    best = swept.runs["strategies.Top.k=2, model.target=pooled"]
    assert best.weights.filter(strategy="Top")["weight"].unique().to_list() == [0.5]
    assert swept.summary["sharpe"][1] == best.metrics["sharpe"][1]
    assert "4 of 4 points" in swept._repr_html_()

    folders, summary = sorted(out.parent.iterdir()), (out / "sweep.csv").read_bytes()
    axes = ["--grid", "strategies.Top.k=2,4", "--grid", "model.target=pooled,within_month"]
    command("sweep", config, *axes, "--out", out, "--no-track")
    assert (sorted(out.parent.iterdir()), (out / "sweep.csv").read_bytes()) == (folders, summary)


def test_a_sweep_takes_a_frame_and_an_object_and_lists_what_failed(tmp_path):
    class Own(halfwidth.Strategy):
        def weights(self, view):
            return np.full(len(view), 1e-5 / float(view.trade_cost[0]))

    config = small_config(**SECTIONS | {"strategies": [Top, Own]})
    grid = {"costs": [{"trade_bps": 0}, {"trade_bps": 10}]}
    swept = halfwidth.sweep(config, grid, tmp_path / "grid", data=FRAME, track=False, quiet=True)
    assert swept.summary["strategy"].to_list() == ["Top", "Top", "Own"]
    [failure] = swept.failures
    assert "Own failed in 1999-01: ZeroDivisionError" in failure
    assert "ZeroDivisionError" in repr(swept)
    for bad in ({}, ["seed=1,2"], {"seed": 3}, {"seed": [1]}, {"strategies.Top.use": [Top, Own]}):
        with pytest.raises(InputError, match=r"^grid"):
            halfwidth.sweep(config, bad, tmp_path / "bad", data=FRAME)


def test_next_month_from_frames_is_the_command_s_from_files(tmp_path):
    config, shares = write_study(tmp_path, **SECTIONS), {"A001": 300, "A002": -20, "Cash": 5000}
    prices = pd.Series(range(10, 34), [f"A{number:03d}" for number in range(24)])
    held = pd.DataFrame({"asset": list(shares), "shares": list(shares.values())})
    held.to_csv(tmp_path / "held.csv", index=False)
    prices.rename_axis("asset").rename("price").to_csv(tmp_path / "prices.csv")
    files = ["--holdings", tmp_path / "held.csv", "--prices", tmp_path / "prices.csv"]
    command("forecast", config, *files, "--out", tmp_path / "command")

    own = small_config(**SECTIONS | {"strategies": [SECTIONS["strategies"][0], Top()]})
    for holdings, measure in ((shares, "shares"), (held, None), (held.set_index("asset"), None)):
        targets = halfwidth.next_month(
            own, tmp_path / "call", data=FRAME, holdings=holdings, holdings_in=measure,
            prices=prices, quiet=True,
        )  # fmt: skip
        for name in ("forecasts", "weights", "trades"):
            expected = pl.read_parquet(tmp_path / "command" / f"{name}.parquet")
            assert_frame_equal(getattr(targets, name), expected)
    assert targets.month == "2000-01"
    assert "Trades for 2000-01, at a capital of 8,060" in repr(targets)
    with pytest.raises(InputError, match="holdings: give a file, a frame or a dict, not list"):
        halfwidth.next_month(own, data=FRAME, holdings=[1])


def test_a_config_that_is_read_as_a_dict_is_the_same_from_any_folder(tmp_path, monkeypatch):
    models = {"net": {"kind": "mlp"}, "linear": {"kind": "ridge"}}
    for path in (write_study(tmp_path / "a"), write_study(tmp_path / "b", models=models)):
        keys = halfwidth.read_config(path)
        monkeypatch.chdir(tmp_path)
        assert config_hash(load_config(keys)) == config_hash(load_config(path))
