"""The characteristics model against statsmodels, and against a world whose Σ is known."""

import numpy as np
import polars as pl
import pytest
import statsmodels.api as sm

from halfwidth import InputError
from halfwidth.config.backtest import BacktestConfig
from halfwidth.evaluate.attribution import attribution_tables
from support.markets import FIRST, Stage, make_panel, weight_matrix, with_columns, with_forecasts

KIND = {"covariance": {"kind": "characteristics"}}
DEVIATIONS = np.array([0.04, 0.05, 0.02, 0.02, 0.02])  # the market, the feature, three groups


def world(months=66, assets=30, seed=0):
    random = np.random.default_rng(seed)
    rank = ((random.permutation(assets) + 1) / assets).astype(np.float32)
    groups = np.arange(assets) % 3
    loadings = np.column_stack([np.ones(assets), rank - rank.mean(), np.eye(3)[groups]])
    own = random.uniform(0.04, 0.08, assets)
    returns = random.normal(0, DEVIATIONS, (months, 5)) @ loadings.T
    returns += random.normal(0, own, returns.shape)
    sigma = loadings * DEVIATIONS**2 @ loadings.T + np.diag(own**2)
    return returns, {"rank": rank, "sector": np.array(["a", "b", "c"])[groups]}, sigma


def stage_of(folder, returns, columns, months=range(FIRST + 48, FIRST + 56)):
    return Stage(folder, with_columns(make_panel(returns), **columns), months)


def model_of(stage, **keys):
    covariance = KIND["covariance"] | keys
    return stage.plan({"S": {"use": "gmvp"}}, covariance=covariance).assumptions.characteristics


def test_the_whole_model_is_what_a_plain_loop_over_statsmodels_gives(tmp_path):
    returns, columns, _ = world()
    dummies, rank = columns["sector"][:, None] == ["a", "b", "c"], columns["rank"].astype(float)
    # The groups are equally large, so contrasts make their returns average zero.
    x = np.column_stack([np.ones(30), rank - rank.mean(), 1.0 * dummies[:, :2] - dummies[:, 2:]])
    slopes, squares, specific = [], [], np.ones(30)
    for row in returns[1:48]:
        root = specific**-0.5
        fit = sm.OLS(row * root, x * root[:, None]).fit()
        slopes.append(fit.params)
        squares.append((fit.resid / root) ** 2 / (1 - fit.get_influence().hat_matrix_diag))
        decay = 0.5 ** (np.arange(len(squares))[::-1] / 12)
        own = np.average(squares, axis=0, weights=decay)
        specific = (decay.sum() * own + 6 * np.median(own)) / (decay.sum() + 6)
    factors = np.cov(np.array(slopes).T, aweights=0.5 ** (np.arange(47)[::-1] / 36), ddof=0)
    stage = stage_of(tmp_path, returns, columns)
    found = model_of(stage).at(stage.panel, FIRST + 48).covariance().matrix
    np.testing.assert_allclose(found, x @ factors @ x.T + np.diag(specific), rtol=1e-7)


def test_it_finds_the_risk_of_a_known_world(tmp_path):
    returns, columns, sigma = world(200, 300)
    stage = stage_of(tmp_path, returns, columns, range(FIRST + 199, FIRST + 200))
    estimate = model_of(stage).at(stage.panel, FIRST + 199).covariance()
    tilt, sector = columns["rank"] - 0.5, 1.0 * (columns["sector"] == "a") - 1 / 3
    for weights in (np.ones(300), tilt, sector, np.random.default_rng(1).normal(size=300)):
        assert estimate.deviation(weights) == pytest.approx((weights @ sigma @ weights) ** 0.5, 0.2)


def test_an_asset_without_history_is_held_and_a_stale_one_is_not(tmp_path):
    returns, columns, _ = world()
    returns[:47, 0], returns[:, 1] = np.nan, 0.0
    stage = stage_of(tmp_path, returns, columns)
    for scale in ("in_sample", "held_out"):
        output = stage.run({"S": {"use": "mve", "scale": scale}}, **KIND)
        weights = weight_matrix(output, "S", stage)
        assert weights[:, 0].all()
        assert not weights[:, 1].any()
        first = model_of(stage).at(stage.panel, FIRST + 48).covariance()
        assert first.deviation(weights[0]) * 12**0.5 == pytest.approx(0.2)


def test_the_cache_knows_the_factors(tmp_path):
    stage, keys = stage_of(tmp_path, *world()[:2]), {"S": {"use": "gmvp"}}
    first = stage.run(keys, **KIND).weights
    assert stage.run(keys, **KIND).weights.equals(first)
    assert not stage.ran()
    assert not stage.run(keys, covariance=KIND["covariance"] | {"groups": []}).weights.equals(first)


def test_a_feature_that_starts_late_has_the_variance_of_its_own_months(tmp_path):
    returns, columns, _ = world()
    late = np.where(np.arange(66)[:, None] < 36, 0.5, columns["rank"])
    stage = stage_of(tmp_path, returns, columns | {"rank": late})
    risk = model_of(stage).at(stage.panel, FIRST + 48)
    own = risk.returns[-11:, 1]
    assert np.isnan(risk.returns[:-11, 1]).all()
    expected = np.cov(own, aweights=0.5 ** (np.arange(11)[::-1] / 36), ddof=0)
    assert risk.factor_covariance()[1, 1] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("keys", "assets", "message"),
    [
        ({"features": ["y"]}, 30, "covariance.features: 'y' is not"),
        ({"groups": ["sectr"]}, 30, "Did you mean 'sector'"),
        ({}, 6, "2 assets for each"),
    ],
)
def test_a_model_that_cannot_be_fitted_stops_the_plan(tmp_path, keys, assets, message):
    with pytest.raises(InputError, match=message):
        model_of(stage_of(tmp_path, *world(assets=assets)[:2]), **keys)


def tables_of(stage, strategies, **sections):
    output, plan = stage.run(strategies, **sections), stage.plan(strategies, **sections)
    config = BacktestConfig.model_validate(
        {"data": {"path": "x"}, "schedule": {"first_test": "2004-01"}, **sections}
        | {"strategies": [{"name": name, **keys} for name, keys in strategies.items()]}
    )
    held = output.weights, output.returns, stage.panel, plan.assumptions, config
    return output, attribution_tables(*held)


def test_exposures_are_the_weights_times_the_characteristics(tmp_path):
    returns, columns, _ = world()
    stage = stage_of(tmp_path, returns, columns)
    output, tables = tables_of(stage, {"EW": {"use": "ew"}, "S": {"use": "mve"}})
    weights, own = weight_matrix(output, "S", stage), tables["exposures"].filter(strategy="S")
    rank = columns["rank"].astype(float)
    np.testing.assert_allclose(own.filter(name="x")["exposure"], weights @ (rank - rank.mean()))
    np.testing.assert_allclose(own.filter(group="b")["exposure"], weights[:, 1::3].sum(axis=1))
    beta = np.polyfit(returns[:48].mean(axis=1), returns[:48] @ weights[0], 1)[0]
    assert own.filter(kind="beta")["exposure"][0] == pytest.approx(beta)
    np.testing.assert_allclose(
        tables["exposures"].filter(strategy="EW", kind="beta")["exposure"], 1
    )
    assert tables["attribution"].is_empty()


def test_attribution_adds_up_and_finds_the_source(tmp_path):
    stage = stage_of(tmp_path, *world(66, 150)[:2], range(FIRST + 48, FIRST + 66))
    neutral = {"use": "mve", "constraints": {"neutral_to": ["sector", "x"]}}
    output, tables = tables_of(stage, {"EW": {"use": "ew"}, "Neutral": neutral}, **KIND)
    for name, source in {"EW": "market", "Neutral": "specific"}.items():
        own, gross = (
            tables["attribution"].filter(strategy=name),
            output.returns.filter(strategy=name),
        )
        assert own["name"].to_list() == ["market", "x", "sector", "specific"]
        assert own["mean"].sum() == pytest.approx(12 * gross["gross"].mean())
        shares = own.select(pl.col("risk_share", "predicted_risk_share"))
        np.testing.assert_allclose(shares.sum().row(0), 1)
        np.testing.assert_allclose(shares.filter(own["kind"] == source).row(0), 1, atol=0.05)


def test_specific_risk_that_the_slopes_absorb_is_still_specific(tmp_path):
    """Weights of D⁻¹X are those of the regression, so they leave no residual at all."""
    returns, columns, sigma = world(400, 30)
    tilt = (columns["rank"] - columns["rank"].mean()).astype(float)
    stage = stage_of(tmp_path, returns, columns, range(FIRST + 48, FIRST + 400))
    stage.source_months = 400
    stage.edit = with_forecasts(lambda own: np.resize(tilt, len(own)).astype(own.dtype) / 100)
    output, tables = tables_of(stage, {"S": {"use": "mve"}}, **KIND)
    weights = weight_matrix(output, "S", stage)
    loadings = np.column_stack([np.ones(30), tilt, columns["sector"][:, None] == ["a", "b", "c"]])
    common = (((weights @ loadings) * DEVIATIONS) ** 2).sum()
    true = 1 - common / np.einsum("ma,ab,mb->", weights, sigma, weights)
    specific = tables["attribution"].filter(kind="specific")
    assert abs(specific["mean"][0]) < 1e-6
    assert true > 0.3
    assert specific["risk_share"][0] == pytest.approx(true, abs=0.07)
