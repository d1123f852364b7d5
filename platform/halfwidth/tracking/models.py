"""The forecasts' scores, and an MLflow run for each of a backtest's named models."""

import datetime as dt
from collections.abc import Mapping

import polars as pl
import polars.selectors as cs

from halfwidth.runs.models import model_sections, with_model_column
from halfwidth.runs.results import RunTables, has_table
from halfwidth.runs.sweep_index import SweepPoint
from halfwidth.tracking.naming import run_names
from halfwidth.tracking.record import (
    KIND_TAG,
    MAX_KEY,
    MODEL_TAG,
    Record,
    flatten,
    number,
    safe_key,
    score,
    timestamp,
)

NUMBERS = (cs.numeric() | cs.boolean()).cast(pl.Float64)
_TESTS = "tests/"
_NOT_YEARLY = ("months", "observations", "rank_correlation_t")


def forecast_scores(results: RunTables, model: str, prefix: str = "forecast/") -> dict[str, float]:
    overall = _quality(results, model).filter(pl.col("period") == "all").select(NUMBERS)
    return {
        f"{prefix}{key}": score(value)
        for row in overall.iter_rows(named=True)
        for key, value in row.items()
        if value is not None
    }


def describe_models(
    results: RunTables,
    parameters: Mapping[str, str],
    tags: Mapping[str, str],
    point: SweepPoint | None,
) -> list[Record]:
    """Each has its own settings under ``model.``, so that models line up in the same columns."""
    sections = model_sections(results.manifest)
    shared = {key: value for key, value in parameters.items() if not key.startswith("models.")}
    records = []
    for model, name in zip(sections, run_names(list(sections), point, " (model)"), strict=True):
        first_year, yearly = _yearly(_quality(results, model))
        records.append(
            Record(
                name,
                shared | flatten(sections[model] | {"name": model}, "model."),
                forecast_scores(results, model) | _tests(results, model),
                yearly,
                {**tags, KIND_TAG: "model", MODEL_TAG: model},
                first_step=first_year,
            )
        )
    return records


def _quality(results: RunTables, model: str) -> pl.DataFrame:
    table = with_model_column(results.manifest, results.table("forecast_quality"))
    return table.filter(pl.col("model") == model)


def _yearly(quality: pl.DataFrame) -> tuple[int, dict[str, list[tuple[int, float]]]]:
    """The first year, and each score in every year from it on, so that a step is a year."""
    table = quality.filter(pl.col("period") != "all")
    if table.is_empty():
        return 0, {}
    years = [int(period) for period in table["period"]]
    span = range(min(years), max(years) + 1)
    series = {}
    for column in table.select(NUMBERS).drop(_NOT_YEARLY, strict=False):
        if column.null_count() < len(column):
            known = dict(zip(years, column, strict=True))
            series[f"yearly/{column.name}"] = [
                (timestamp(dt.date(year, 12, 31)), number(known.get(year))) for year in span
            ]
    return span.start, series


def _tests(results: RunTables, model: str) -> dict[str, float]:
    if not has_table(results, "model_tests"):
        return {}
    tests = results.table("model_tests").filter(pl.col("model") == model)
    figures = tests.select(pl.col("^.*(t_stat|p_value)$"))
    return {
        _TESTS + safe_key(f"{key}_against_{rival}", MAX_KEY - len(_TESTS)): score(value)
        for rival, row in zip(tests["against"], figures.iter_rows(named=True), strict=True)
        for key, value in row.items()
        if value is not None
    }
