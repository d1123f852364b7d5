"""Importance and marginal effects."""

from dataclasses import replace

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.api as sm

from halfwidth.config.loading.load import load_config
from halfwidth.core.store import Store
from halfwidth.pipeline.forecasts.stage import ForecastStage
from halfwidth.runtime.inline import InlineExecutor
from halfwidth.runtime.units import Shared
from support.refits import fourier_design, known_rows, make_panel
from support.studies import small_config

MODELS = {
    "net": {"hidden": [8, 4], "epochs": 30, "ensemble": 2, "learning_rate": 0.02},
    "trees": {"kind": "boosted_trees"},
    "ridge": {"kind": "ridge"},
    "both": {"kind": "average", "of": ["net", "trees"]},
    "own": {"kind": "sklearn", "use": "sklearn.linear_model:Ridge"},
}
LEAST_SQUARES = {"ols": {"kind": "fourier", "target": "pooled", "winsorize": None}}


def with_target(panel, target):
    returns = np.full_like(panel.returns, np.nan)
    returns[panel.month - panel.first_month, panel.asset] = target
    return replace(panel, target=target, returns=returns)


def drivers(panel, models, folder, validation=24, **intervals):
    config = small_config(
        models=models,
        schedule={"first_test": "1997-01", "validation_months": validation},
        intervals={"method": "analytic", **intervals},
    )
    stage = ForecastStage(load_config(config), panel)
    return stage.run(Shared(panel), InlineExecutor(), Store(folder), with_drivers=True).drivers


@pytest.fixture(scope="module")
def planted(tmp_path_factory):
    """x0 always earns, x1 until the end of 1997, and x2 to x4 are noise."""
    panel = make_panel(assets=200, months=120, features=5)
    fading = 0.04 * (panel.ranks[:, 1] - 0.5) * (panel.month < 1998 * 12)
    panel = with_target(panel, panel.target + fading)
    return drivers(panel, MODELS, tmp_path_factory.mktemp("cache"))


@pytest.mark.parametrize("model", MODELS)
def test_importance_finds_the_planted_signal_and_ignores_noise(planted, model):
    found = {row["feature"]: row for row in planted["importance"].filter(model=model).to_dicts()}
    share = (0.04**2 / 12) / (0.04**2 * (1 + 1 / 3) / 12 + 0.05**2)  # of the variance
    assert found["x0"]["importance"] == pytest.approx(share, abs=3 * found["x0"]["se"])
    assert found["x0"]["importance"] > 5 * found["x0"]["se"]
    assert all(abs(found[name]["importance"]) < share / 20 for name in ("x2", "x3", "x4"))


@pytest.mark.parametrize("model", MODELS)
def test_importance_by_refit_sees_a_signal_end(planted, model):
    table = planted["importance_by_refit"].filter(model=model, feature="x1")
    assert table["first_test"].dt.year().to_list() == [1997, 1998, 1999]
    assert table["importance"][0] > 0.02 > 0 > table["importance"][1:].max()


def test_a_marginal_effect_has_the_planted_slope(tmp_path):
    """With a signal that lasts: one that fades makes the validation months shrink every slope."""
    effects = drivers(make_panel(assets=200, months=96), MODELS, tmp_path)["marginal_effects"]
    for model in MODELS:
        table = effects.filter(model=model, feature="x0")
        assert np.polyfit(table["rank"], table["effect"], 1)[0] == pytest.approx(0.04, rel=0.2)
        assert table.filter(quantile=0.5).select("effect", "se").row(0) == (0, 0)


def least_squares(panel, year):
    rows = known_rows(panel, range(panel.first_month, year * 12))
    clusters = {"groups": panel.month[rows], "use_correction": False}
    return sm.OLS(panel.target[rows], fourier_design(panel.ranks[rows], 1)).fit(
        cov_type="cluster", cov_kwds=clusters
    )


@pytest.fixture(scope="module")
def exact(tmp_path_factory):
    panel = make_panel(assets=40, months=108, features=3)
    folder = tmp_path_factory.mktemp("cache")
    return panel, drivers(panel, LEAST_SQUARES, folder, 0, fourier_order=1, bartlett_lags=0)


def test_importance_is_the_fall_in_the_cross_sectional_r_squared(exact):
    panel, tables = exact
    frame = pd.DataFrame(panel.ranks).assign(month=panel.month, y=panel.target)
    frame = frame[frame.month >= 1997 * 12]
    fits = {year: least_squares(panel, year) for year in (1997, 1998)}

    def r_squared(rows):
        design = fourier_design(rows[[0, 1, 2]].to_numpy(), 1)
        z = np.where(rows.month < 1998 * 12, *(fit.predict(design) for fit in fits.values()))
        months = rows.assign(z=z).dropna().groupby("month")
        y = months.y.transform(lambda y: y.clip(*y.quantile([0.001, 0.999])))
        y -= y.groupby(rows.month).transform("mean")
        return 1 - ((y - months.z.transform(lambda z: z - z.mean())) ** 2).sum() / (y**2).sum()

    falls = []
    for column in range(3):
        changed = frame.copy()
        medians = frame.groupby("month")[column].quantile(0.5, interpolation="lower")
        changed[column] = frame.month.map(medians)
        falls.append(r_squared(frame) - r_squared(changed))
    np.testing.assert_allclose(tables["importance"]["importance"], falls, atol=1e-8)


def test_the_band_of_least_squares_is_statsmodels_interval_for_the_contrast(exact):
    panel, tables = exact
    table = tables["marginal_effects"].filter(feature="x1")
    ranks = np.full((len(table), 3), 0.3)
    ranks[:, 1] = table["rank"]
    design, median = fourier_design(ranks, 1), table["quantile"].to_list().index(0.5)
    test = least_squares(panel, 1998).t_test(np.delete(design - design[median], median, axis=0))
    others = table.filter(pl.col("quantile") != 0.5)
    np.testing.assert_allclose(others["effect"], test.effect, atol=1e-8)
    np.testing.assert_allclose(others.select("lower", "upper"), test.conf_int(0.05), atol=1e-7)


@pytest.mark.parametrize("count", [50, 3])
def test_a_flag_has_only_its_own_two_ranks_and_an_unused_column_no_effect(tmp_path, count):
    panel = make_panel(assets=200, months=96, features=3, signal=0)
    flagged, ranks = panel.asset < count, panel.ranks.copy()
    ranks[:, 0], ranks[:, 2] = np.where(flagged, 0.875, 0.375), 0.5
    panel = with_target(replace(panel, ranks=ranks), panel.target + 0.03 * flagged)
    tables = drivers(panel, {"ridge": {"kind": "ridge", "l2": 0}}, tmp_path)
    effects = tables["marginal_effects"].filter(feature="x0").unique("rank").sort("rank")
    assert effects["rank"].to_list() == [0.375, 0.875]
    assert effects["effect"][0] == 0
    assert effects["lower"][1] < 0.03 < effects["upper"][1] < 0.05
    assert tables["importance"].filter(feature="x2")["importance"].item() == 0
    assert "x2" not in tables["marginal_effects"]["feature"]
