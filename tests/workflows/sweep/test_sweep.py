import polars as pl
import pytest

from halfwidth import open_run
from halfwidth.core.errors import HalfwidthError, InputError
from halfwidth.workflows.sweep.grid import expand, parse_grid
from halfwidth.workflows.sweep.runner import run_sweep
from support.processes import halfwidth
from support.runs import IN_PROCESS, assert_same_results, run_in_process
from support.servers import halfwidth_ui
from support.several_models import write_models_study
from support.studies import write_study


def sweep(config, *axes, **options):
    out = config.parent / "runs" / "grid"
    swept = run_sweep(config, parse_grid(axes), out, cluster=IN_PROCESS, track=False, **options)
    swept.raise_failures()
    return pl.read_csv(out / "sweep.csv")


@pytest.mark.slow
def test_a_sweep_shares_its_work_equals_single_runs_and_is_tracked_side_by_side(tmp_path):
    config, out = write_study(tmp_path), tmp_path / "runs" / "grid"
    grid = "--grid", "seed=0,1", "--grid", "costs.trade_bps=0,25"
    output = halfwidth("sweep", config, *grid, "--out", out, "--workers", 2)
    assert "4 of 4 points" in output
    best = pl.read_csv(out / "spa.csv").sort("sharpe").row(-1, named=True)
    for text in (output, (out / "report.html").read_text("utf-8")):
        assert f"SPA test, p = {best['spa_p_value']:.3f}" in text

    summary = pl.read_csv(out / "sweep.csv")
    points = {
        (seed, cost): open_run(out.with_name(folder))
        for seed, cost, folder in summary.select("seed", "costs.trade_bps", "folder").rows()
    }
    trained = {at for at, run in points.items() if "Training" in run.table("units")["stage"]}
    assert trained == {(0, 0), (1, 0)}
    alone = run_in_process(config, tmp_path / "alone" / "run", "seed=1", "costs.trade_bps=25")
    assert_same_results(points[1, 25].folder, alone.folder)
    assert summary["sharpe"][-4:].to_list() == pytest.approx(alone.metrics["sharpe"].to_list())
    calibrated = alone.table("calibration")["calibrated"].to_list()
    assert summary["calibrated"][-4:].to_list() == pytest.approx(calibrated)
    # Equal weights do not depend on the seed, so 16 rows are at most 14 trials.
    assert summary["sweep_trials"][0] == summary["mean"].n_unique() <= 14

    assert halfwidth("track", out).count(" is run ") == 4
    with halfwidth_ui(out) as reader:
        runs = reader.runs()
    assert len(runs) == 4 * (1 + 4)
    assert {run["tags"]["halfwidth.sweep"] for run in runs} == {"grid"}
    children = [run for run in runs if run["tags"]["halfwidth.kind"] == "strategy"]
    assert len({run["tags"]["mlflow.runColor"] for run in children}) == 16
    assert len({run["run_name"][:12] for run in runs}) == len(runs)  # what the charts' list shows
    name = "1, 25 · MVE (seed=1, costs.trade_bps=25)"
    (child,) = [run for run in runs if run["run_name"] == name]
    assert (child["params"]["seed"], float(child["params"]["costs.trade_bps"])) == ("1", 25)


def test_a_grid_grows_in_its_folder_but_another_sweep_needs_overwrite(tmp_path, capsys):
    config = write_study(tmp_path, strategies=[{"name": "EW", "use": "ew"}])
    sweep(config, "costs.trade_bps=0,10")
    means = sweep(config, "costs.trade_bps=0,10,20")["mean"]
    assert means[0] - means[1] == pytest.approx(means[1] - means[2])
    assert means[0] > means[1]
    assert "results for its benchmark alone" in capsys.readouterr().out
    with pytest.raises(InputError, match="--overwrite"):
        sweep(config, "costs.trade_bps=0,10", overrides=["seed=3"])


@pytest.mark.slow
def test_a_grid_over_models_trains_each_once_and_names_each_strategy_s(
    tmp_path, capsys, monkeypatch
):
    monkeypatch.setenv("COLUMNS", "80")
    axes = "models.trees.leaves=3,5", "strategies.UA.model=net,trees"
    built_in = "models.both.of=[trees, net, {kind: ridge}]"  # a user's fits are not stored
    summary = sweep(write_models_study(tmp_path), *axes, overrides=[built_in])
    heading = capsys.readouterr().out.partition("\nStrategy")[2].partition("\n")[0].split()
    assert heading[:3] + heading[-3:] == [
        "Model",
        "trees.leaves",
        "UA.model",
        "Deflated",
        "SPA",
        "p",
    ]
    assert summary.filter(strategy="Given")["model"].to_list() == ["mine"] * 4
    averse = summary.filter(strategy="UA")
    assert averse["model"].to_list() == averse["strategies.UA.model"].to_list()
    net, small, same_net, large = averse["mean"]
    assert net == same_net
    assert len({net, small, large}) == 3
    trained = [
        open_run(tmp_path / "runs" / folder).table("units").filter(stage="Training")["name"]
        for folder in averse["folder"]
    ]
    models = [{name.partition(": refit")[0] for name in names} for names in trained]
    assert {"net", "trees"} <= models[0]
    assert (models[1], models[2] - {"both"}, models[3]) == (set(), {"trees"}, set())
    page = (tmp_path / "runs/grid/report.html").read_text("utf-8")
    assert ">Model</th>" in page
    assert '"trees.leaves=5, UA.model=trees"' in page


def test_a_failure_at_one_point_keeps_the_others(tmp_path):
    (tmp_path / "own.py").write_text(
        "from dataclasses import dataclass\nfrom halfwidth import Strategy\n"
        "@dataclass(frozen=True)\nclass Own(Strategy):\n    k: int = 1\n"
        "    def weights(self, view):\n        return view.forecast * (1 / self.k)\n"
    )
    strategies = [{"name": "Own", "use": "own.py:Own"}]
    with pytest.raises(HalfwidthError, match=r"At strategies.Own.k=0: Own failed in 1997-01"):
        sweep(write_study(tmp_path, strategies=strategies), "strategies.Own.k=0,1")
    assert pl.read_csv(tmp_path / "runs/grid/sweep.csv")["strategies.Own.k"].to_list() == [1]


@pytest.mark.parametrize(
    ("axes", "message"),
    [
        (["seed"], "is not KEY=VALUE"),
        (["seed=1"], "fewer than two"),
        (["seed=[1,2"], "cannot read"),
        (["seed=1,2", "seed=3,4"], "given twice"),
        (["costs.trade_bps=1,1.0"], "the same config"),
        (["model.epoch=1,2"], "epochs"),
        (["model.epochs=2,-1"], r"At model\.epochs=-1"),
        (["schedule.first_test=1997-01,2030-01"], r"At schedule\.first_test=2030-01"),
        ([f"{key}={','.join(map(str, range(40)))}" for key in ("seed", "name")], "1,600 points"),
    ],
)
def test_a_bad_point_stops_the_sweep_before_any_training(tmp_path, axes, message):
    with pytest.raises(InputError, match=message):
        sweep(write_study(tmp_path), *axes)
    cached = tmp_path.glob("runs/.halfwidth-cache/units/*")
    assert [path for path in cached if not path.name.startswith("panel")] == []


def test_values_may_hold_commas_and_never_share_or_leave_a_folder(tmp_path):
    grid = parse_grid(["model.hidden=[32,16],[32, 1, 6]", "name=../a,'a,b',A,a"])
    points = expand(write_study(tmp_path), grid, [])
    assert [point.config.name for point in points[:4]] == ["../a", "a,b", "A", "a"]
    assert list(points[0].config.model.hidden) == [32, 16]
    folders = [point.folder(tmp_path / "grid") for point in points]
    assert len({folder.name.lower() for folder in folders}) == 8
    assert {folder.parent for folder in folders} == {tmp_path}
