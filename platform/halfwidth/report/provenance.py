"""What the run warned of, how its models fared, and what is needed to repeat it."""

import json
from typing import Any

import polars as pl
import yaml

from halfwidth.report.expected_returns import current_findings
from halfwidth.report.page import Block, Listing, Point, Points
from halfwidth.report.paths import without_folders
from halfwidth.report.table import (
    MISSING,
    Column,
    Table,
    count,
    number,
    number_column,
    text_column,
)
from halfwidth.runs.models import error_of, has_named_models, model_sections
from halfwidth.runs.results import RunTables


def checks(results: RunTables) -> list[Block]:
    failed = without_folders(results.failures, results)
    failures = [Point("Failed", _failure(item), alert=True) for item in failed]
    topics: dict[tuple[str, bool], list[str]] = {}
    for finding in current_findings(results):
        key = finding["topic"], finding["level"] == "warning"
        topics.setdefault(key, []).append(finding["message"])
    findings = [Point(topic, "\n".join(texts), alert) for (topic, alert), texts in topics.items()]
    points = failures + sorted(findings, key=lambda point: not point.alert)
    if not any(point.alert for point in points):
        points.insert(0, Point("Warnings", "None. The checks cannot see every fault in the data."))
    refits = results.table("refits")
    if refits.is_empty():
        return [Points(points)]
    by_model = refits.partition_by("model") if "model" in refits else [refits]
    return [Points([*points, *map(_health, by_model)]), _refit_table(refits)]


def _failure(failure: dict[str, Any]) -> str:
    where = ", ".join(filter(None, [failure["strategy"], failure.get("month")]))
    return f"{where}: {failure['message']}"


def _span(values: pl.Series, digits: int = 0) -> str:
    known = values.drop_nulls().sort()
    ends = dict.fromkeys(number(value, digits) for value in (*known.head(1), *known.tail(1)))
    return " to ".join(ends) or MISSING


def _health(refits: pl.DataFrame) -> Point:
    flat = refits.filter(pl.col("flat_networks") > 0)
    text = (
        f"{count(refits.height, 'refit')} on {_span(refits['train_months'])} months of "
        f"{_span(refits['features'])} characteristics."
    )
    if flat.height:
        kind = "network" if refits["epochs"].count() else "model"
        networks = count(int(flat["flat_networks"].sum()), kind)
        text += f" {networks} in {count(flat.height, 'refit')} gave flat forecasts."
    else:
        text += " No model gave flat forecasts."
    ranked = refits.filter(pl.col("basis_rank") > 0)
    if ranked.height:
        text += (
            f" The error's basis has rank {_span(ranked['basis_rank'])} "
            f"with {_span(ranked['basis_size'])} columns."
        )
    heading = f"Health of {refits['model'][0]}" if "model" in refits else "Model health"
    return Point(heading, text, alert=flat.height > 0)


def _refit_table(refits: pl.DataFrame) -> Table:
    columns = [
        Column("Tested", lambda r: f"{r['first_test']:%Y-%m} to {r['last_test']:%Y-%m}", "", False),
        number_column("Months", "train_months", 0, "Trained on"),
        number_column("Rows", "train_rows", 0, "Trained on"),
        number_column("Features", "features", 0, "Trained on"),
        Column("L2", lambda row: MISSING if row["l2"] is None else f"{row['l2']:g}"),
        number_column("Epochs", "epochs", 0),
        number_column("Rank", "basis_rank", 0, "Basis"),
        number_column("Size", "basis_size", 0, "Basis"),
        number_column("Flat networks", "flat_networks", 0),
        number_column("Spread ratio", "spread_ratio"),
    ]
    note = (
        "The spread ratio is the median, over the forecasts, of the bootstrap's standard error "
        "divided by the closed form's. A flat network forecasts about the same for every asset."
    )
    if "bartlett_lags" in refits:
        columns.append(number_column("Lags", "bartlett_lags", 0))
        note += " Lags are the months of serial correlation that the errors allow for."
    if "trees" in refits and refits["trees"].count():
        columns += [number_column("Leaves", "leaves", 0), number_column("Trees", "trees", 0)]
    if "model" in refits:
        columns.insert(0, text_column("Model", "model"))
    return Table("refits", "Each refit", columns, refits.to_dicts(), note, folded=True)


def run_details(results: RunTables) -> list[Block]:
    manifest = without_folders(results.manifest, results)
    config = manifest["config"]
    versions = ", ".join(f"{name} {version}" for name, version in manifest["versions"].items())
    times = ", ".join(f"{stage} {value:,.1f} s" for stage, value in manifest["seconds"].items())
    given = [f"{use}, with hash {x['hash']}" for use, x in manifest.get("objects", {}).items()]
    points = [
        Point("Data", f"{config['data']['path']}, with hash {manifest['data_hash']}"),
        Point("Config", f"Hash {manifest['config_hash']}, seed {manifest['seed']}"),
        *_forecast_sources(manifest),
        Point("From Python", "\n".join(given)),
        Point("Engines", (manifest["engine"] or "") * has_named_models(manifest)),
        Point("Time", times),
        Point("Versions", versions),
    ]
    return [
        Points([point for point in points if point.text]),
        _strategy_table(manifest["strategies"]),
        _unit_table(results.table("units")),
        Listing("The whole config", yaml.safe_dump(config, sort_keys=False, allow_unicode=True)),
    ]


def _forecast_sources(manifest: dict[str, Any]) -> list[Point]:
    is_named = has_named_models(manifest)
    return [
        Point(f"Model {name}" if is_named else "Forecasts", _forecast_source(manifest, name, model))
        for name, model in model_sections(manifest).items()
    ]


def _forecast_source(manifest: dict[str, Any], name: str, model: dict[str, Any]) -> str:
    if model.get("forecasts"):
        return (
            f"Read from {model['forecasts']}. Halfwidth cannot tell whether they were made "
            "without hindsight."
        )
    schedule, engine = manifest["config"]["schedule"], manifest["engine"]
    refits = f"refitted every {count(schedule['refit_every_months'], 'month')}"
    if window := schedule.get("train_months"):
        refits += f" on a rolling window of {window} months"
        refits += " and the validation months" * bool(model.get("refit_with_validation"))
    kind = _describe(model, None if has_named_models(manifest) else engine)
    return f"From {kind}, {refits}, with {error_of(manifest, name)} standard errors"


def _describe(model: dict[str, Any] | str, engine: str | None = None) -> str:
    """An average's part may be a name."""
    if isinstance(model, str):
        return model
    if model["kind"] == "average":
        return f"the average of {' and '.join(map(_describe, model['of']))}"
    kind = model.get("use") or model["kind"]
    if model["kind"] == "mlp":
        layers = "-".join(map(str, model["hidden"])) or "none"
        layers += f", {engine} engine" if engine else ""
        kind = f"{count(model['ensemble'], 'network')} (hidden layers {layers})"
    target = model.get("target", "pooled")
    fitted = "within each month" if target == "within_month" else "to pooled returns"
    again = " and with its validation months" if model.get("refit_with_validation") else ""
    return f"{kind}, fitted {fitted} (target: {target}){again}"


def _strategy_table(strategies: list[dict[str, Any]]) -> Table:
    def parameters(row: Any) -> str:
        given = row["parameters"].items()
        return ", ".join(f"{key}: {json.dumps(value, ensure_ascii=False)}" for key, value in given)

    columns = [
        text_column("Strategy", "name"),
        text_column("Rule", "use"),
        Column("Universe", lambda row: row["universe"] or "all assets", numeric=False),
        text_column("Error", "error"),
        Column("Trades every", lambda row: count(row.get("rebalance_months", 1), "month")),
        Column("Scale", lambda row: row.get("scale", "in_sample"), numeric=False),
        Column("Parameters", parameters, numeric=False),
    ]
    if any("model" in row for row in strategies):
        columns.insert(2, text_column("Model", "model"))
    return Table("strategies", "The strategies", columns, strategies, folded=True)


def _unit_table(units: pl.DataFrame) -> Table:
    columns = [
        text_column("Stage", "stage"),
        text_column("Node", "node"),
        number_column("Units", "units", 0),
        number_column("Seconds", "seconds", 1),
        number_column("Retries", "retries", 0),
    ]
    rows, note = [], "Nothing had to run: all the work was in the cache."
    if units.height:
        totals = units.group_by("stage", "node", maintain_order=True).agg(
            pl.col("seconds").sum(), units=pl.len(), retries=(pl.col("attempts") - 1).sum()
        )
        rows, note = totals.to_dicts(), "Work that was found in the cache is not listed."
    return Table("units", "What ran where", columns, rows, note, folded=True)
