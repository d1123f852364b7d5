"""Panels built straight from arrays, and one refit on them, without Ray or files."""

from unittest.mock import patch

import numpy as np

from halfwidth.config.forecast import IntervalsConfig, ModelConfig, ScheduleConfig
from halfwidth.core.months import month_index, month_label
from halfwidth.data.panel import Panel
from halfwidth.forecast.prediction import Predictor
from halfwidth.forecast.preparation import build_recipe, check_trainable
from halfwidth.forecast.schedule import plan_refits
from halfwidth.forecast.stored import read_block
from halfwidth.forecast.uncertainty.select import resolve_error
from halfwidth.pipeline.forecasts.units import ForecastGraph
from halfwidth.runtime.inline import InlineExecutor
from halfwidth.runtime.units import Shared

START = month_index(1990, 1)


def make_panel(assets=30, months=73, features=2, signal=0.04, noise=0.05, seed=0):
    """Unbalanced, with a common shock. The mean return is ``signal * (first rank - 0.5)``."""
    random = np.random.default_rng(seed)
    month, asset = np.nonzero(random.random((months, assets)) < 0.9)
    ranks = (1 - random.random((len(month), features))).astype(np.float32)
    shock = random.standard_normal(months)[month] + random.standard_normal(len(month))
    target = signal * (ranks[:, 0] - 0.5) + noise * shock
    target[random.random(len(month)) < 0.02] = np.nan
    returns = np.full((months, assets), np.nan)
    returns[month, asset] = target
    return Panel(
        assets=np.array([f"A{number:03d}" for number in range(assets)]),
        feature_names=tuple(f"x{number}" for number in range(features)),
        month=(START + month).astype(np.int32),
        asset=asset.astype(np.int32),
        ranks=ranks,
        target=target,
        size=None,
        trade_bps=None,
        first_month=START,
        returns=returns,
        risk_free=np.zeros(months),
    )


def plan(panel, model=None, intervals=None, validation=0, seed=0):
    """The refit that forecasts the panel's last month, and its recipe."""
    intervals = IntervalsConfig(**intervals or {})
    errors = {"intervals.method": resolve_error(intervals.method)}
    recipe = build_recipe(ModelConfig(**model or {}), intervals, seed, errors)
    schedule = ScheduleConfig(
        first_test=month_label(panel.last_month), validation_months=validation
    )
    [refit] = plan_refits(schedule, recipe.window, panel)
    check_trainable(panel, refit, recipe)
    return refit, recipe


def run_refit(panel, refit, recipe):
    unit = ForecastGraph(Shared(panel), refit.test.start).forecast(refit, recipe)
    [(_, result)] = InlineExecutor().run([unit])
    return read_block(result), result


def refit_pieces(panel, refit, recipe):
    """The fit, the closed form and the bootstrap's chunks."""
    parts = ForecastGraph(Shared(panel), refit.test.start).parts(refit, recipe)
    done = dict(InlineExecutor().run([parts.fitted, parts.closed_form, *parts.chunks]))
    return done[parts.fitted], done[parts.closed_form], [done[each] for each in parts.chunks]


def unrounded_block(panel, refit, recipe):
    """Its draws are as the bootstrap made them. test_stored.py bounds their rounding to 16 bits."""
    predictor = Predictor(refit, recipe, *refit_pieces(panel, refit, recipe))
    with patch("halfwidth.forecast.prediction.rounded_draws", np.float32):
        return predictor.block(panel, refit.test)


def forecast(panel, *arguments, **keywords):
    """The last month's ForecastBlock, and all that the run folder would keep of the refit."""
    return run_refit(panel, *plan(panel, *arguments, **keywords))


def fourier_design(ranks, order):
    """The basis just as the paper writes it, with a constant."""
    angles = np.pi / 4 * ranks.astype(float)[:, :, None] * np.arange(1, order + 1)
    waves = np.concatenate([np.sin(angles), np.cos(angles)], axis=2).reshape(len(ranks), -1)
    return np.column_stack([np.ones(len(ranks)), waves])


def known_rows(panel, months):
    return np.isin(panel.month, months) & np.isfinite(panel.target)
