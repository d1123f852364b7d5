"""Forecasts with intervals, without a backtest and without Ray."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, Self

import numpy as np
import polars as pl
from pydantic import NonNegativeInt

from halfwidth.config.base import Section
from halfwidth.config.data import DataConfig
from halfwidth.config.forecast import IntervalsConfig, ModelConfig, ScheduleConfig, default_error
from halfwidth.config.loading.load import load_config
from halfwidth.core.errors import HalfwidthError, InputError
from halfwidth.core.findings import Finding
from halfwidth.core.months import month_end, month_label
from halfwidth.core.names import normalise
from halfwidth.data.build import Prepared, no_factors, prepare
from halfwidth.data.checks.leaks import find_leaks
from halfwidth.data.checks.timing import check_timing
from halfwidth.data.layouts.dispatch import read_observations
from halfwidth.data.panel import Panel
from halfwidth.forecast.cautions import recipe_findings
from halfwidth.forecast.health import REFIT_SCHEMA, check_refits, describe_refit
from halfwidth.forecast.prediction import Predictor, forecast_refit
from halfwidth.forecast.preparation import build_recipe, check_trainable
from halfwidth.forecast.recipe import Recipe
from halfwidth.forecast.schedule import Refit, months_with_targets, plan_refit, rank_spread
from halfwidth.forecast.source import InMemory
from halfwidth.forecast.table import interval_table
from halfwidth.forecast.uncertainty.select import resolve_error
from halfwidth.pipeline.forecasts.units import ForecastGraph
from halfwidth.runtime.inline import InlineExecutor
from halfwidth.runtime.units import Shared
from halfwidth.workflows.objects import lacks_bootstrap, model_section

_LONGEST_VALIDATION = 120
_WHOLE_SHARE = 0.9
_NO_RETURN = "return not needed"

# The readers' messages name the config's keys; here the remedy is an argument.
_ARGUMENTS = {
    ", or check data.layout (now panel)": "",
    "data.columns.asset": "fit(asset=...)",
    "data.columns.month": "fit(month=...)",
    "data.columns.return": "fit(returns=...)",
    "data.features": "fit(features=...)",
    "data.return_timing": "return_timing",
}


class _Settings(Section):
    model: ModelConfig = ModelConfig()
    intervals: IntervalsConfig = IntervalsConfig()
    validation_months: NonNegativeInt | None = None
    seed: NonNegativeInt = 0


@dataclass(frozen=True)
class _Fit:
    predictor: Predictor
    refit: Refit
    panel: Panel
    keys: dict[str, str]
    from_pandas: bool


class IntervalForecaster:
    """Forecasts with intervals from a pandas or polars frame, without a backtest.

    It trains the model once, by the same code as one refit of a backtest.

    Args:
        model: The config's ``model`` section, in which ``use`` may also be a class, a function or
            an object. A ``Model`` or a scikit-learn regressor may stand alone.
        intervals: The config's ``intervals`` section, in which ``method`` may also be a class.
        validation_months: How many of the last months choose the model's settings. By default a
            third of the months, and at most 120; none for the Fourier model or one of your own.
        seed: Seeds the networks and the bootstrap.
    """

    def __init__(
        self,
        model: Any = None,
        intervals: Mapping[str, Any] | None = None,
        *,
        validation_months: int | None = None,
        seed: int = 0,
    ) -> None:
        section, plugin = _model_section(model)
        keys = dict(intervals or {})
        if plugin and lacks_bootstrap(plugin.value):
            keys.setdefault("method", "analytic")
        own = keys.pop("method") if isinstance(keys.get("method"), type) else None
        raw: dict[str, Any] = {"model": section, "intervals": keys}
        raw = {**default_error(raw), "validation_months": validation_months, "seed": seed}
        settings = load_config(raw, schema=_Settings)
        self._error = resolve_error(own or settings.intervals.method, "intervals.method")
        errors = {"intervals.method": self._error}
        self._recipe = build_recipe(settings.model, settings.intervals, seed, errors, plugin)
        self._validation_months = settings.validation_months
        self._fit: _Fit | None = None

    def fit(
        self,
        panel: Any,
        *,
        asset: str = "asset",
        month: str = "month",
        returns: str = "return",
        features: Sequence[str] | None = None,
        allow_leaks: Sequence[str] = (),
        return_timing: Literal["same_month", "next_month"] | None = None,
    ) -> Self:
        """Learn next month's return from this month's characteristics.

        Args:
            panel: A pandas or polars frame. A row holds the **excess** return that an asset earned
                in a month, and the characteristics known at that month's end.
            asset: The column that identifies each asset.
            month: The column with each row's month or date.
            returns: The column of returns.
            features: The columns to learn from. By default every other numeric column.
            allow_leaks: Features to accept although they seem to give away next month's return.
            return_timing: ``next_month`` if a row holds the next month's return instead.

        Returns:
            The forecaster itself, fitted.

        Raises:
            InputError: The frame is bad or too short, or a feature gives away the return.
        """
        _require_frame(panel)
        if isinstance(features, str):
            raise InputError(f"features: give a list of names, such as [{features!r}].")
        keys, recipe = {"asset": asset, "month": month}, self._recipe
        names = None if features is None else list(features)
        if return_timing not in (None, "same_month", "next_month"):
            raise InputError(f"return_timing: {return_timing!r} is not same_month or next_month.")
        read = _prepare(panel, {**keys, "return": returns}, names, return_timing)
        _check_leaks(read, allow_leaks)
        prepared = read.panel
        no_market, given = np.full(len(prepared.returns), np.nan), prepared.feature_names
        _warn([*read.findings, *check_timing(prepared, no_market, given, (), not return_timing)])
        refit = self._plan(prepared)
        check_trainable(prepared, refit, recipe)
        parts = ForecastGraph(Shared(prepared), refit.test.start).parts(refit, recipe)
        done = dict(InlineExecutor().run([parts.fitted, parts.closed_form, *parts.chunks]))
        pieces = done[parts.fitted], done[parts.closed_form], [done[each] for each in parts.chunks]

        _warn(recipe_findings(recipe, refit, [self._error]))
        _warn(_health(prepared, refit, recipe, forecast_refit(prepared, refit, recipe, *pieces)))
        from_pandas = not isinstance(panel, pl.DataFrame | pl.LazyFrame)
        self._fit = _Fit(Predictor(refit, recipe, *pieces), refit, prepared, keys, from_pandas)
        return self

    def predict(self, panel: Any = None, *, confidence: float = 0.95) -> Any:
        """Forecast each asset's return, with a standard error and a confidence interval.

        Args:
            panel: Rows to forecast one month on. Returns are not needed, but all of each month's
                assets are, because characteristics are ranked among them. Without it, the forecasts
                are for the month after the fitted data ends.
            confidence: How often an interval should hold the true expected return.

        Returns:
            The same kind of frame that was given, with ``month``, ``asset``, ``forecast``, ``se``,
            ``se_analytic``, ``se_bootstrap``, ``lower``, ``upper`` and ``in_sample``. The month is
            the one in which the return is earned, and ``in_sample`` marks those that the fit saw.

        Raises:
            HalfwidthError: ``fit`` has not been called.
        """
        if (fit := self._fit) is None:
            raise HalfwidthError("Call fit before predict.")
        prepared, months, as_pandas = fit.panel, list(fit.refit.test), fit.from_pandas
        if panel is not None:
            _require_frame(panel)
            as_pandas = not isinstance(panel, pl.DataFrame | pl.LazyFrame)
            zero = {_NO_RETURN: 0.0}
            read = _prepare(
                panel.assign(**zero) if as_pandas else panel.with_columns(**zero),
                {**fit.keys, "return": _NO_RETURN},
                list(fit.panel.feature_names),
            )
            _warn([*read.findings, *_partial_months(read.panel, fit.panel)])
            prepared = read.panel
            months = np.unique(prepared.month).tolist()
        block = fit.predictor.block(prepared, months)
        table = interval_table(block, self._error, confidence).with_columns(
            in_sample=pl.col("month") < month_end(fit.refit.test.start)
        )
        return table.to_pandas() if as_pandas else table

    def _plan(self, panel: Panel) -> Refit:
        known, validation = months_with_targets(panel), self._validation_months
        if not panel.feature_names:
            raise InputError("features: the panel has no numeric characteristic to forecast from.")
        if validation is None:
            validation = min(_LONGEST_VALIDATION, len(known) // 3) if self._recipe.is_tuned else 0
        start = panel.last_month + 1
        schedule = ScheduleConfig.model_validate(
            {"first_test": month_label(start), "validation_months": validation}
        )
        try:
            test, window = range(start, start + 1), self._recipe.window
            return plan_refit(test, known, schedule, window, rank_spread(panel))
        except InputError as error:
            raise InputError(
                f"The panel has {len(known)} months of returns that follow a month of "
                f"characteristics, which is too few with validation_months={validation}."
            ) from error


def _model_section(model: Any) -> tuple[dict[str, Any], InMemory | None]:
    try:
        section = model_section({} if model is None else model)
    except InputError as error:
        raise InputError(f"model.{error}") from None
    if not isinstance(section, dict):
        raise InputError(
            "model: give a dict of the config's model keys, a halfwidth.Model, a scikit-learn "
            "regressor or the class of a torch module."
        )
    if isinstance(use := section.get("use"), str | None):
        return section, None
    return section | {"use": "memory:model"}, InMemory(use)


def _require_frame(panel: Any) -> None:
    if not isinstance(panel, pl.DataFrame | pl.LazyFrame) and not hasattr(panel, "assign"):
        raise InputError(f"panel: give a pandas or polars frame, not {type(panel).__name__}.")


def _prepare(
    frame: Any, columns: dict[str, str], features: list[str] | None, timing: str | None = None
) -> Prepared:
    keys = {"columns": columns, "features": features, "return_timing": timing}
    config = DataConfig.model_validate({"path": "frame", "returns": "excess", **keys})
    try:
        return prepare(read_observations(config, frame), config, no_factors())
    except InputError as error:
        raise InputError(_with_arguments(str(error))) from error


def _with_arguments(message: str) -> str:
    for key, argument in _ARGUMENTS.items():
        message = message.replace(key, argument)
    return message


def _check_leaks(prepared: Prepared, allowed: Sequence[str]) -> None:
    for leak in find_leaks(prepared.profile):
        name = prepared.panel.feature_names[leak.feature]
        fact = (
            f"features: {name!r} has a rank correlation of {leak.correlation:+.2f} with the next "
            f"month's return ({leak.period})."
        )
        if leak.certain and name not in map(normalise, allowed):
            raise InputError(f"{fact} Leave it out, or name it in allow_leaks.")
        warnings.warn(f"{fact} Check its timing.", stacklevel=3)


def _partial_months(new: Panel, fitted: Panel) -> list[Finding]:
    """Each month is held against the same one of the fit, or else the nearest."""
    months, counts = np.unique(new.month, return_counts=True)
    seen, sizes = np.unique(fitted.month, return_counts=True)
    usual = sizes[np.searchsorted(seen, months).clip(max=len(seen) - 1)]
    if not len(short := np.flatnonzero(counts < _WHOLE_SHARE * usual)):
        return []
    message = (
        f"panel: {len(short)} of {len(months)} months have far fewer assets than the fit saw. The "
        f"forecasts for {month_label(months[short[0]])} rest on {counts[short[0]]}, against "
        f"{usual[short[0]]}. Assets are ranked and forecast relative to the others in their month, "
        "so a subset gets wrong forecasts. Predict all the assets, and filter the result."
    )
    return [Finding("warning", "data", message)]


def _health(panel: Panel, refit: Refit, recipe: Recipe, result: dict[str, Any]) -> list[Finding]:
    health = pl.DataFrame([describe_refit(panel, refit, recipe, result)], schema=REFIT_SCHEMA)
    return check_refits(health, recipe)


def _warn(findings: Sequence[Finding]) -> None:
    for finding in findings:
        if finding.level == "warning":
            warnings.warn(_with_arguments(finding.message), stacklevel=3)
