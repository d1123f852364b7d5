import datetime as dt
import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.api as sm
import torch
from polars.testing import assert_frame_equal
from sklearn.ensemble import ExtraTreesRegressor

from halfwidth import HalfwidthError, InputError, IntervalForecaster
from support.refits import fourier_design
from support.studies import small_frame

FEATURES = ["value", "quality"]
QUICK = {"hidden": [4], "ensemble": 2, "epochs": 5, "learning_rate": 0.01}
FEW = {"replicates": 8, "bootstrap_epochs": 3}


def test_from_a_pandas_frame_it_gives_statsmodels_clustered_intervals():
    frame = small_frame().to_pandas()
    model = {"kind": "fourier", "winsorize": None, "target": "pooled"}
    intervals = {"method": "analytic", "fourier_order": 1, "bartlett_lags": 0}
    estimator = IntervalForecaster(model, intervals)
    table = estimator.fit(frame, features=FEATURES).predict(confidence=0.9)

    frame["period"] = frame["month"].dt.to_period("M")
    frame[FEATURES] = frame.groupby("period")[FEATURES].rank(pct=True)
    following = frame.assign(period=frame["period"] - 1)[["asset", "period", "return"]]
    rows = frame.drop(columns="return").merge(following)
    fit = sm.OLS(rows["return"], fourier_design(rows[FEATURES].to_numpy(), 1)).fit(
        cov_type="cluster", cov_kwds={"groups": rows["period"].array.asi8, "use_correction": False}
    )
    last = frame[frame["period"] == frame["period"].max()].sort_values("asset")
    expected = fit.get_prediction(fourier_design(last[FEATURES].to_numpy(), 1))
    assert isinstance(table, pd.DataFrame)
    assert table["asset"].tolist() == last["asset"].tolist()
    assert (table["month"] == "2000-01-31").all()
    np.testing.assert_allclose(table[["lower", "upper"]], expected.conf_int(alpha=0.1), atol=1e-7)


def test_new_months_need_no_returns_and_seen_months_are_marked():
    frame = small_frame()
    early = frame.filter(pl.col("month") <= dt.date(1998, 12, 31))
    estimator = IntervalForecaster(QUICK, FEW).fit(early, features=FEATURES)
    table = estimator.predict(frame.drop("return"))
    assert len(table) == len(frame)
    assert table.filter("in_sample")["month"].max() == dt.date(1998, 12, 31)
    assert table.filter(~pl.col("in_sample"))["month"].min() == dt.date(1999, 1, 31)
    assert_frame_equal(table.filter(month=dt.date(1999, 1, 31)), estimator.predict())
    assert (table["se"] == np.maximum(table["se_analytic"], table["se_bootstrap"])).all()


@pytest.mark.parametrize(
    ("model", "intervals", "bootstrapped"),
    [
        (ExtraTreesRegressor(10, min_samples_leaf=100), None, False),
        ({**QUICK, "kind": "torch", "use": lambda width: torch.nn.Linear(width, 1)}, FEW, True),
    ],
)
def test_a_user_s_model_finds_the_signal_and_is_said_to_be_unmeasured(
    model, intervals, bootstrapped
):
    frame = small_frame()
    with pytest.warns(UserWarning, match="coverage has not been measured"):
        table = IntervalForecaster(model, intervals).fit(frame, features=FEATURES).predict()
    value = frame.filter(pl.col("month") == pl.col("month").max()).sort("asset")["value"]
    assert np.corrcoef(table["forecast"], value)[0, 1] > 0.7
    assert table["se_analytic"].min() > 0
    assert table["se_bootstrap"].is_not_null().all() == bootstrapped


def test_the_bootstrap_alone_comes_with_a_warning():
    with pytest.warns(UserWarning, match=r"bootstrap alone covered single assets only about \d+%"):
        IntervalForecaster(QUICK, {**FEW, "method": "bootstrap"}).fit(small_frame())


def test_a_single_network_comes_with_a_warning():
    with pytest.warns(UserWarning, match="one small network covered single assets only"):
        IntervalForecaster({**QUICK, "ensemble": 1}, FEW).fit(small_frame())


def test_it_imports_neither_ray_nor_mlflow(tmp_path):
    small_frame().write_parquet(tmp_path / "panel.parquet")
    program = (
        "import sys, polars, halfwidth\n"
        f"estimator = halfwidth.IntervalForecaster({QUICK}, {FEW})\n"
        "estimator.fit(polars.read_parquet('panel.parquet')).predict()\n"
        "print({'ray', 'mlflow', 'torch', 'polars'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path) == b"{'polars'}\n"


def test_misuse_is_explained():
    frame = small_frame()
    with pytest.raises(HalfwidthError, match="fit before predict"):
        IntervalForecaster().predict()
    for attempt, message in [
        (lambda: IntervalForecaster({"epoch": 3}), "Did you mean 'epochs'"),
        (lambda: IntervalForecaster("ridge"), "give a dict of the config's model keys"),
        (lambda: IntervalForecaster().fit(np.zeros((3, 3))), "pandas or polars"),
        (lambda: IntervalForecaster().fit(frame, features="value"), "give a list"),
        (lambda: IntervalForecaster().fit(frame, returns="ret"), r"fit\(returns=.*'ret'"),
        (lambda: IntervalForecaster(validation_months=119).fit(frame), "too few"),
    ]:
        with pytest.raises(InputError, match=message):
            attempt()


def test_a_characteristic_that_gives_away_its_target_is_refused():
    frame = small_frame().with_columns(tomorrow=pl.col("return").shift(-1).over("asset"))
    with pytest.raises(InputError, match="tomorrow"):
        IntervalForecaster(QUICK, FEW).fit(frame)


def test_a_subset_of_the_assets_draws_a_warning_and_the_whole_month_none(recwarn):
    frame = small_frame()
    estimator = IntervalForecaster({"kind": "fourier"}, {"method": "analytic"})
    estimator.fit(frame, features=FEATURES)
    last = frame.filter(pl.col("month") == pl.col("month").max())
    recwarn.clear()
    assert estimator.predict(last)["forecast"].equals(estimator.predict()["forecast"])
    assert not recwarn
    for rows in (1, len(last) * 3 // 4):
        with pytest.warns(UserWarning, match=f"rest on {rows}, against {len(last)}"):
            estimator.predict(last.head(rows))
