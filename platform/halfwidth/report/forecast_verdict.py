"""What the verdict says of the forecasts. Only a test makes one model better than another."""

from collections.abc import Mapping, Sequence
from typing import Any

from halfwidth.evaluate.mean_test import LEAST_MONTHS
from halfwidth.evaluate.model_tests import CROSS_SECTION
from halfwidth.report.forecast_tables import (
    has_several_models,
    model_pairs,
    model_scores,
    other_rows,
    records,
)
from halfwidth.report.page import Point
from halfwidth.report.table import count, listed, number, percent
from halfwidth.runs.results import RunTables


def forecast_points(results: RunTables, level: float) -> list[Point]:
    scores = model_scores(results)
    if not has_several_models(results):
        return [Point("Forecasts", _quality(row)) for row in scores]
    return [
        Point("Forecasts", _leader(results, scores)),
        Point("Models", model_verdict(results, level)),
    ]


def _quality(row: Mapping[str, Any]) -> str:
    text = (
        "Out-of-sample R², the share of squared error that the forecasts remove, is "
        f"{percent(row['r2_zero'], 2)} against zero"
    )
    if (harder := row["r2_historical_mean"]) is not None:
        text += f" and {percent(harder, 2)} against the historical mean"
        text += "" if harder > 0 else ", which was the better forecast"
    if row.get("r2_cross_section") is not None:
        text += f". In the cross-section alone it is {percent(row['r2_cross_section'], 2)}"
    if row["rank_correlation"] is not None:
        text += f". The rank correlation with returns is {number(row['rank_correlation'], 3)}"
    if row["rank_correlation_t"] is not None:
        text += f" (t-statistic {number(row['rank_correlation_t'])})"
    return text + "."


def _leader(results: RunTables, scores: Sequence[Mapping[str, Any]]) -> str:
    """No model leads where the scores are of different rows."""
    if not scores:
        return ""
    if caution := other_rows(results):
        return f"For {_quoted(scores[0]['model'])}: {_quality(scores[0])}{caution}"
    rated = [row for row in scores if row["r2_cross_section"] is not None]
    if not rated:
        return f"For {_quoted(scores[0]['model'])}: {_quality(scores[0])}"
    best = max(rated, key=lambda row: float(row["r2_cross_section"]))
    if best["r2_cross_section"] <= 0:
        lead = f"None of the {len(scores)} models has a positive cross-sectional R²; the nearest is"
    else:
        lead = f"Of the {len(scores)} models, the highest cross-sectional R² is that of"
    tied = [row["model"] for row in rated if row["r2_cross_section"] == best["r2_cross_section"]]
    return f"{lead} {listed([*map(_quoted, tied)])}. {_quality(best)}"


def _quoted(name: str) -> str:
    """A model may be called "both" or "mine"."""
    return f"'{name}'"


def model_verdict(results: RunTables, level: float) -> str:
    pairs, rows = model_pairs(results), records(results, "model_tests")
    sentences, most = [], 0
    for prefix, where in (("", "On raw returns"), (CROSS_SECTION, "On the cross-section alone")):
        if tested := sum(row[f"{prefix}p_value"] is not None for row in pairs):
            sentences.append(f"{where}, {_wins(rows, prefix, level)}.")
        most = max(most, tested)
    needs = f"that takes {LEAST_MONTHS} months in which their forecasts of the same assets differ"
    if not most:
        return f"No two models could be tested: {needs}."
    allowance = f", allowing for {most} pairs" if most > 1 else ""
    sentences.append(f"Each tests squared errors at the {100 * level:g}% level{allowance}.")
    if most < len(pairs):
        sentences.append(f"{count(len(pairs) - most, 'pair')} could not be tested: {needs}.")
    return " ".join(sentences)


def _wins(rows: Sequence[Mapping[str, Any]], prefix: str, level: float) -> str:
    beaten: dict[str, list[str]] = {}
    for row in rows:
        p_value = row[f"{prefix}holm_p_value"]
        if p_value is not None and p_value <= level and row[f"{prefix}t_stat"] > 0:
            beaten.setdefault(_quoted(row["model"]), []).append(_quoted(row["against"]))
    wins = [f"{name} beats {listed(others)}" for name, others in beaten.items()]
    return "; ".join(wins) or "no model is significantly better than another"
