"""Rewrite everything from month m on, and nothing that was decided before m may move."""

import datetime as dt
from typing import get_args

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from halfwidth.config.forecast import ModelKind
from halfwidth.core.plugins import registered
from support.rules import use
from support.runs import run_in_process
from support.studies import EVERY_MODEL, small_frame, write_study

UNIVERSES = {
    "large": {"largest": 12, "history_months": 48},
    "wide": {"min_size_quantile": 0.25},
    "index": {"where": {"in_index": 1, "price": {"min": 5}, "industry": ["Banks", "Util"]}},
}
STRATEGIES = [
    *({"name": use, "use": use, "universe": "large"} for use in ("mve", "gmvp", "risk_sensitive")),
    *({"name": use, "use": use, "universe": "wide"} for use in ("ew", "vw", "decile_long_short")),
    {"name": "highest_k", "use": "highest_k", "k": 4},
    # At the usual rate they would stay in cash, and prove nothing.
    *({"name": use, "use": use, "k": 4, "fdr": 0.9} for use in ("fci_fdr", "naive_fdr")),
    {"name": "ua_mv", "use": "ua_mv", "universe": "large", "confidence": 0.25},
    {"name": "bootstrap", "use": "ua_mv", "confidence": 0.25, "error": "bootstrap"},
    {"name": "path", "use": "mve", "constraints": {"max_turnover": 4.0, "max_leverage": 3.0}},
    {"name": "index", "use": "ew", "universe": "index"},
    {"name": "quarterly", "use": "ew", "universe": "index", "rebalance_months": 3},
    {"name": "cost-aware", "use": "ua_mv", "confidence": 0.25, "cost_aware": True},
    {"name": "column", **use("ByColumn")},
    {"name": "rank", **use("NeutralTilt", feature="value")},
    {"name": "state", **use("Smoothed")},
    {"name": "record", **use("AfterALoss")},
    {"name": "within", "use": "highest_k", "k": 4, "within": "industry"},
    {"name": "neutral", "use": "mve", "constraints": {"neutral_to": ["industry", "value", "beta"]}},
    {"name": "liquid", "use": "mve", "constraints": {"max_participation": 0.2}},
    {
        "name": "tracker",
        "use": "mve",
        "fully_invested": True,
        "constraints": {"relative_to": "price", "max_tracking_error": 0.05},
    },
]
HELD_OUT = {
    **{use: {"use": use} for use in ("mve", "gmvp", "risk_sensitive")},
    "ua_mv": {"use": "ua_mv", "universe": "large", "confidence": 0.25},
    "long": {"use": "mve", "constraints": {"long_only": True, "max_turnover": 4.0}},
    "quarterly": {"use": "mve", "rebalance_months": 3},
    "plugin": use("Blend"),
}
STRATEGIES += [
    {"name": f"held-out {name}", "scale": "held_out", **keys} for name, keys in HELD_OUT.items()
]
STRATEGIES += [
    {"name": f"on {model}", "use": "ua_mv", "confidence": 0.25, "model": model}
    for model in EVERY_MODEL
]
DATA = {"derive": True, "impute": "conditional_mean", "skip_first_months": 3, "max_return": 1.0}
DATA |= {"keep": ["industry", "price", "in_index"]}


def with_kept_columns(frame, industries, seed):
    random = np.random.default_rng(seed)
    return frame.with_columns(
        industry=random.choice(industries, len(frame)),
        price=random.uniform(2, 30, len(frame)),
        dollar_volume=random.lognormal(20, 1, len(frame)),
        in_index=random.random(len(frame)) < 0.8,
    )


def run(folder, frame, risk):
    config = write_study(
        folder,
        frame,
        data=DATA,
        models=EVERY_MODEL,
        schedule={"last_test": "1998-12"},
        covariance={"kind": risk} | ({} if risk == "poet" else {"features": ["value", "quality"]}),
        costs=use("ByPrice") | {"impact": {"capital": 1e7}},
        universes=UNIVERSES,
        strategies=STRATEGIES,
    )
    results = run_in_process(config, folder / "runs" / "run")
    assert results.failures == []
    return results


@pytest.fixture(scope="module")
def frame():
    frame = with_kept_columns(small_frame(), ["Banks", "Oil", "Util"], seed=1)
    hidden = pl.Series(np.random.default_rng(0).random(len(frame)) < 0.1)
    return frame.with_columns(quality=pl.when(~hidden).then("quality"))


@pytest.fixture(
    scope="module", params=["poet", pytest.param("characteristics", marks=pytest.mark.slow)]
)
def risk(request):
    return request.param


@pytest.fixture(scope="module")
def original(frame, risk, tmp_path_factory):
    return run(tmp_path_factory.mktemp("original"), frame, risk)


def rewrite_from(frame, month):
    """New numbers everywhere, some assets gone, and a new asset and industry that sort first."""
    later = frame.filter(pl.col("month") >= month, ~pl.col("asset").is_in(["A001", "A004", "A005"]))
    later = pl.concat([later, later.filter(asset="A002").with_columns(asset=pl.lit("0NEW"))])
    later = with_kept_columns(later, ["Autos", "Banks", "Util"], seed=2)
    returns, size, value, quality = np.random.default_rng(9).standard_normal((4, len(later)))
    numbers = {"return": 0.2 * returns, "size": np.exp(size), "value": value, "quality": quality}
    return pl.concat([frame.filter(pl.col("month") < month), later.with_columns(**numbers)])


def test_every_installed_strategy_is_tried():
    assert {each["use"] for each in STRATEGIES} >= registered("halfwidth.strategies").keys()


def test_every_built_in_model_is_tried():
    kinds = {each.get("kind", "mlp") for each in EVERY_MODEL.values()}
    assert kinds == set(get_args(ModelKind)) - {"torch", "sklearn", "plugin"}


@pytest.mark.parametrize(
    "month", [dt.date(1998, 1, 31), dt.date(1997, 7, 31)], ids=["refit", "mid"]
)
def test_the_future_moves_no_forecast_error_or_weight(frame, risk, original, tmp_path, month):
    rewritten = run(tmp_path, rewrite_from(frame, month), risk)  # with a cache of its own
    decided = {
        "forecasts": ["model", "month", "asset", "forecast", "se", "se_analytic", "se_bootstrap"],
        "weights": ["strategy", "month", "asset", "weight"],
        "returns": [
            *("strategy", "month", "turnover", "trading_cost", "impact_cost", "scale_multiplier"),
            *("calibrated", "calibrated_lower", "calibrated_upper"),
        ],
    }
    for name, columns in decided.items():
        before, after = (each.table(name).select(columns) for each in (original, rewritten))
        up_to = pl.col("month") <= month
        assert before.filter(month=month).height
        assert_frame_equal(before.filter(up_to), after.filter(up_to), check_exact=True)
        assert not before.filter(~up_to).equals(after.filter(~up_to))
    for name in (each["name"] for each in STRATEGIES):
        before, after = (
            each.weights.filter(~up_to, strategy=name) for each in (original, rewritten)
        )
        assert not before.equals(after), name
        assert original.weights.filter(up_to, strategy=name).height, name
    learnt = original.returns.filter(month=month, strategy="held-out mve").row(0, named=True)
    assert learnt["calibrated"] != learnt["expected"]  # so both have begun to use the past
    assert original.returns.filter(up_to, strategy="held-out mve")["scale_multiplier"].std()
    earned = [each.returns.filter(month=month, strategy="ew") for each in (original, rewritten)]
    assert earned[0]["gross"].item() != earned[1]["gross"].item()
