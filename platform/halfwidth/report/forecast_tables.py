"""The tables that judge the forecasts: each model's scores, the pairs' tests, and the deciles."""

from typing import Any

import polars as pl

from halfwidth.evaluate.mean_test import LEAST_MONTHS
from halfwidth.evaluate.model_tests import CROSS_SECTION
from halfwidth.report.expected_returns import band_column
from halfwidth.report.table import (
    Cell,
    Column,
    Table,
    listed,
    number,
    number_column,
    p_value,
    percent_column,
    stars,
    text_column,
)
from halfwidth.runs.models import has_named_models, model_sections, with_model_column
from halfwidth.runs.results import RunTables, has_table

MODEL = text_column("Model", "model")


def records(results: RunTables, name: str) -> list[dict[str, Any]]:
    return results.table(name).to_dicts() if has_table(results, name) else []


def has_several_models(results: RunTables) -> bool:
    return len(model_sections(results.manifest)) > 1


def model_scores(results: RunTables) -> list[dict[str, Any]]:
    """Each model's quality over the whole test."""
    quality = with_model_column(results.manifest, results.table("forecast_quality"))
    return quality.filter(pl.col("period") == "all").to_dicts()


def model_pairs(results: RunTables) -> list[dict[str, Any]]:
    """Each pair's tests once, with the model that the config lists first as ``model``."""
    order = list(model_sections(results.manifest))
    rows = records(results, "model_tests")
    return [row for row in rows if order.index(row["model"]) < order.index(row["against"])]


def other_rows(results: RunTables) -> str:
    """With a leading space, a caution where the models' scores are not over the same rows."""
    sizes = {row["model"]: row["observations"] for row in model_scores(results)}
    differing = [
        (row["model"], row["against"])
        for row in model_pairs(results)
        if {sizes.get(row["model"], 0), sizes.get(row["against"], 0)} != {row["observations"]}
    ]
    if not differing:
        return ""
    sections = model_sections(results.manifest)
    names = [name for name in sections if any(name in pair for pair in differing)]
    # Where the others agree among themselves, one is in every pair that differs.
    odd = [name for name in names if all(name in pair for pair in differing)]
    odd = [name for name in odd if sections[name].get("forecasts")] or odd
    fault = f"{listed(names)} do not all cover the same asset-months, so their"
    if len(odd) == 1:
        fault = f"{odd[0]} covers other asset-months than the rest, so its"
    return f" {fault} scores are not comparable. A pair's test uses their common rows."


def forecast_table(results: RunTables) -> Table:
    quality, against = results.table("forecast_quality"), "Out-of-sample R² against"
    scores = [
        percent_column("Zero", "r2_zero", 2, against),
        percent_column("Historical mean", "r2_historical_mean", 2, against),
    ]
    note = (
        "A constant positive forecast can beat zero, so the R² against the mean return known at "
        "each refit is the harder test. The rank correlation is Spearman's within each month."
    )
    if "r2_cross_section" in quality:
        scores.append(percent_column("Cross-sectional R²", "r2_cross_section", 2))
        note += (
            " The cross-sectional R² takes each month's mean out of forecasts and returns, so it "
            "scores only the differences between assets."
        )
    columns = [
        *([MODEL] if has_named_models(results.manifest) else []),
        text_column("Period", "period"),
        number_column("Forecasts", "observations", 0),
        *scores,
        number_column("Mean", "rank_correlation", 3, "Rank correlation"),
        number_column("t", "rank_correlation_t", 2, "Rank correlation"),
        percent_column("Mean standard error", "mean_se", 2),
    ]
    note += other_rows(results)
    return Table("forecast_quality", "Forecast quality", columns, quality.to_dicts(), note)


def model_test_table(results: RunTables) -> Table:
    columns = [
        MODEL,
        text_column("Against", "against"),
        number_column("Months", "months", 0),
        *_test_columns("", "Raw returns"),
        *_test_columns(CROSS_SECTION, "Cross-section alone"),
    ]
    note = (
        "Diebold-Mariano tests of squared errors on each pair's common assets. The Newey-West t is "
        "positive where the first model is better. The p-values allow for a short sample, and Holm "
        "p for the number of pairs too; *, ** and *** mark it at 10%, 5% and 1%. The cross-section "
        "leaves out each month's mean, whose noise can swamp the raw test. A test needs "
        f"{LEAST_MONTHS} months in which the forecasts differ."
    )
    return Table("model_tests", "Which model is better?", columns, model_pairs(results), note)


def _test_columns(prefix: str, group: str) -> list[Column]:
    t_stat, alone, holm = (prefix + name for name in ("t_stat", "p_value", "holm_p_value"))
    return [
        Column("t", lambda row: Cell(number(row[t_stat]), stars(row[holm])), group),
        Column("p", lambda row: p_value(row[alone]), group),
        Column("Holm p", lambda row: p_value(row[holm]), group),
    ]


def signal_table(results: RunTables) -> Table:
    spread, replaced = "Top decile less bottom, a month", "Replaced each month"
    columns = [
        MODEL,
        percent_column("Forecast", "forecast_spread", 2, spread),
        percent_column("Earned", "spread", 2, spread),
        band_column("95% interval", "spread", spread),
        number_column("t", "spread_t", 2, spread),
        percent_column("Top", "top_replaced", 0, replaced),
        percent_column("Bottom", "bottom_replaced", 0, replaced),
        number_column("Rank autocorrelation", "rank_autocorrelation"),
    ]
    note = (
        "Deciles of each month's forecasts, equally weighted and before costs, over every asset "
        "with a forecast and a return. A month needs ten assets whose forecasts are not all equal, "
        f"and an interval {LEAST_MONTHS} such months. The rank autocorrelation is that of one "
        "month's forecasts with the next's."
    ) + other_rows(results)
    rows = records(results, "signal_summary")
    return Table("signal_summary", "Spread and turnover", columns, rows, note)
