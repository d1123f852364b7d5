import numpy as np
import polars as pl
import pytest
import statsmodels.api as sm

from halfwidth import open_run
from halfwidth.config.loading.load import load_config
from halfwidth.core.errors import InputError
from halfwidth.data.dataset import load_dataset
from halfwidth.report.rewrite import rewrite_report
from halfwidth.workflows.split_check.runner import print_split_check, run_split_check
from halfwidth_jobs.track import track
from support.runs import IN_PROCESS, run_in_process
from support.studies import small_frame, write_study

LEAST_SQUARES = ("model.kind=fourier", "intervals.method=analytic")
YEAR = pl.col("month").dt.year()
OWN = """
import numpy as np
from halfwidth import IntervalMethod

class Shrunken(IntervalMethod):
    needs = ("se_analytic",)

    def se(self, forecasts):
        return forecasts.se_analytic / 4

class Swollen(Shrunken):
    def se(self, forecasts):
        return forecasts.se_analytic * 4
"""


def check(folder, *overrides, frame=None, out="check", overwrite=False, **sections):
    config = load_config(write_study(folder, frame, **sections), overrides)
    return run_split_check(config, folder / "runs" / out, IN_PROCESS, overwrite)


def said(result, words):
    return [each for each in result.findings if words in each.message]


def test_each_half_is_least_squares_on_its_own_years_with_errors_clustered_by_month(tmp_path):
    plain = ["model.target=pooled", "intervals.bartlett_lags=0", "model.winsorize=null"]
    plain += ["schedule.validation_months=0", "intervals.fourier_order=1"]
    found = check(tmp_path, *LEAST_SQUARES, *plain).tables["differences"].filter(scope="assets")

    panel = load_dataset(load_config(tmp_path / "config.yaml"), None).panel
    angles = np.pi * panel.ranks[:].astype(float) / 4
    basis, year = sm.add_constant(np.c_[np.sin(angles), np.cos(angles)]), panel.month // 12
    new = basis[year == 1999]
    for half, odd in (("a", 1), ("b", 0)):
        rows = (year < 1999) & (year % 2 == odd) & np.isfinite(panel.target)
        clusters = {"groups": panel.month[rows], "use_correction": False}
        fit = sm.OLS(panel.target[rows], basis[rows]).fit(cov_type="cluster", cov_kwds=clusters)
        expected = fit.get_prediction(new)
        np.testing.assert_allclose(found[f"forecast_{half}"], expected.predicted_mean, atol=1e-7)
        np.testing.assert_allclose(found[f"se_{half}"], expected.se_mean, rtol=1e-4)


def test_a_return_reaches_only_the_half_that_has_its_year(tmp_path):
    def halves(year):
        moved = pl.col("return") + (year == YEAR) * 0.02 * pl.col("quality").sin()
        frame = small_frame().with_columns(moved)
        result = check(tmp_path, "schedule.validation_months=24", frame=frame)
        table = result.tables["differences"]
        return [table.select(f"forecast_{half}", f"se_{half}") for half in "ab"]

    before = halves(0)
    # Training, validation, and the year that is forecast.
    for year, changed in {1993: "a", 1998: "b", 1999: ""}.items():
        same = [x.equals(y) for x, y in zip(before, halves(year), strict=True)]
        assert same == [half != changed for half in "ab"], year


def test_halves_with_the_same_data_still_differ_by_their_seeds(tmp_path):
    year = small_frame().filter(YEAR == 1990, pl.col("asset").str.slice(1).cast(int) % 3 > 0)
    frame = pl.concat(year.with_columns(pl.col("month").dt.offset_by(f"{n}y")) for n in range(11))
    same = ["schedule.train_months=72", "schedule.validation_months=24"]
    for overrides, differ in ((LEAST_SQUARES, False), ((), True)):
        result = check(tmp_path, *same, *overrides, frame=frame, overwrite=True)
        assert (result.tables["differences"]["difference"].abs().max() > 1e-6) == differ


def test_it_flags_a_user_s_shrunken_errors_and_notes_swollen_ones(tmp_path, capsys):
    (tmp_path / "own.py").write_text(OWN)
    strategies = [{"name": "UA", "use": "ua_mv", "error": "own.py:Swollen"}]
    own = "model.kind=fourier", f"intervals.method={tmp_path}/own.py:Shrunken"
    result = check(tmp_path, *own, strategies=strategies)
    rows = result.tables["verdicts"].filter(scope="relative")
    assert rows["verdict", "used"].rows() == [
        ("too narrow", True),
        ("too wide", True),
        ("consistent", False),
    ]
    [warning] = said(result, "error is too narrow")
    assert (warning.level, "Shrunken" in warning.message) == ("warning", True)
    assert [each.level for each in said(result, "Swollen error is wider")] == ["note"]
    print_split_check(result)
    printed = capsys.readouterr()
    assert "Shrunken*" in printed.out
    assert "bias that both halves share" in printed.err


@pytest.mark.parametrize(
    ("overrides", "months"),  # of each half: training, validation and the window
    [
        ([], [(48, 6, 48), (47, 6, 47)]),
        (["schedule.train_months=48"], [(24, 6, 24), (24, 6, 24)]),
        (["schedule.validation_months=36"], [(35, 24, 35), (36, 12, 36)]),
        (["schedule.last_test=1998-05"], [(36, 6, 36), (47, 6, 47)]),
        (["intervals.window_months=30"], [(48, 6, 30), (47, 6, 30)]),
    ],
)
def test_the_window_counts_a_half_s_own_months(tmp_path, overrides, months):
    result = check(tmp_path, *LEAST_SQUARES, *overrides)
    found = result.tables["halves"]["train_months", "validation_months", "window_months"]
    assert sorted(found.rows()) == sorted(months)
    assert said(result, "In 2 of 2 refits")
    assert said(result, "fewer than 60 months")
    assert bool(said(result, "about 1.41 times those here")) == (months[0] == (48, 6, 30))


def test_a_user_s_model_is_checked_with_the_one_error_that_it_has(tmp_path):
    model = ["model={kind: sklearn, use: 'sklearn.linear_model:Ridge'}"]
    verdicts = check(tmp_path, *model).tables["verdicts"]
    assert verdicts["error"].to_list() == ["analytic"] * 4
    assert verdicts["ratio"].is_finite().all()


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ("forecasts=mine.csv", "takes its forecasts from a table"),
        ("schedule.train_months=20", "8 months to train on, and each half needs 12"),
        ("schedule.validation_months=1", "no month with returns to validate on"),
    ],
)
def test_what_cannot_be_split_is_refused(tmp_path, change, named):
    with pytest.raises(InputError, match=named):
        check(tmp_path, change)
    assert not (tmp_path / "runs" / "check").exists()


def test_its_folder_and_a_backtest_s_are_never_taken_for_each_other(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    only = {"strategies": [{"name": "EW", "use": "ew"}]}
    frame = small_frame().with_columns(asset="=" + pl.col("asset"))
    result = check(tmp_path, *LEAST_SQUARES, frame=frame, **only)
    assert pl.read_csv(result.folder / "differences.csv")["name"][0].startswith("'=A")
    opened = open_run(result.folder)
    assert opened.table("verdicts").equals(result.tables["verdicts"])
    with pytest.raises(InputError, match="holds no backtest"):
        rewrite_report(opened)
    with pytest.raises(InputError, match="holds a split check"):
        track(result.folder)
    with pytest.raises(InputError, match="another config"):
        run_in_process("config.yaml", result.folder, *LEAST_SQUARES)

    backtest = run_in_process("config.yaml", tmp_path / "runs" / "mine", *LEAST_SQUARES)
    assert backtest.manifest["run_id"] != opened.manifest["run_id"]
    for out in ("mine", "small"):  # the second is the default, and does not exist yet
        with pytest.raises(InputError, match="a backtest's folder"):
            check(tmp_path, *LEAST_SQUARES, out=out, overwrite=True, **only)
