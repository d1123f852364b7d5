"""A finished backtest as an MLflow run, with a child for each strategy."""

import calendar
from collections.abc import Mapping
from contextlib import nullcontext
from itertools import cycle
from pathlib import Path
from typing import Any

import polars as pl
import polars.selectors as cs

from halfwidth.core.months import month_end, month_index
from halfwidth.evaluate.performance import wealth
from halfwidth.portfolio.calibrated import CALIBRATED
from halfwidth.report.style import PALETTE
from halfwidth.runs.results import Results
from halfwidth.runs.sweep_index import find_point
from halfwidth.tracking.record import (
    FOLDER_TAG,
    KIND_TAG,
    POINT_TAG,
    RUN_ID_TAG,
    SWEEP_TAG,
    Experiment,
    Record,
    flatten,
    number,
    safe_key,
    score,
)
from halfwidth.tracking.tracker import Tracker
from halfwidth.tracking.views import saved_view

EXPERIMENT = Experiment("halfwidth", saved_view())
# Named one by one: whatever else a user keeps in the run folder is not ours to upload.
_ARTIFACTS = (
    "report.html", "manifest.json", "metrics.csv", "alphas.csv", "forecasts.parquet",
    "weights.parquet", "returns.parquet", "tables/*.csv", "tables/*.tex",
)  # fmt: skip
_NUMBERS = (cs.numeric() | cs.boolean()).cast(pl.Float64)
_SHARPE_TESTS = {
    "sharpe_lower": "sharpe_lower",
    "sharpe_upper": "sharpe_upper",
    "deflated_sharpe": "deflated_sharpe",
    "difference": "sharpe_over_benchmark",
    "p_value": "sharpe_over_benchmark_p_value",
}
_CALIBRATION = {
    **{column: column for column in (*CALIBRATED, "calibrated_t_stat", "expected", "realised")},
    "t_stat": "expected_t_stat",
}


def track_run(results: Results, *, tracker: Tracker | None = None) -> str:
    """Log the run unless the store has this folder's results already; return its MLflow run id."""
    folder = results.folder.resolve()
    tags = _sweep_tags(folder)
    whole = folder.with_name(tags[SWEEP_TAG]) if SWEEP_TAG in tags else folder
    record = describe_run(results, tags)
    # The folder's name and not its path, so that runs can move to another disk or machine.
    identity = f"{results.manifest['run_id']}/{folder.name}"
    with nullcontext(tracker) if tracker else Tracker(folder.parent) as sender:
        return sender.send(EXPERIMENT, identity, record, whole)


def _sweep_tags(folder: Path) -> dict[str, str]:
    point = find_point(folder)
    return {SWEEP_TAG: point[0], POINT_TAG: point[1]} if point else {}


def describe_run(results: Results, tags: Mapping[str, str]) -> Record:
    manifest, folder = results.manifest, results.folder.resolve()
    settings = {key: value for key, value in manifest["config"].items() if key != "strategies"}
    parameters = flatten(settings | {"data_hash": manifest["data_hash"]})
    name, point = manifest["name"], tags.get(POINT_TAG)
    if point or folder.name != name:
        name = f"{name} ({point or folder.name})"
    shared_tags = {"halfwidth.backtest": name, **tags}
    return Record(
        name,
        parameters | flatten({"strategies": [entry["name"] for entry in manifest["strategies"]]}),
        _forecast_scores(results),
        tags=shared_tags | _provenance(results),
        artifacts={
            str(path): pattern.rpartition("/")[0]
            for pattern in _ARTIFACTS
            for path in sorted(folder.glob(pattern))
        },
        children=_describe_strategies(results, parameters, shared_tags),
    )


def _provenance(results: Results) -> dict[str, str]:
    manifest = results.manifest
    return {
        KIND_TAG: "backtest",
        RUN_ID_TAG: manifest["run_id"],
        "halfwidth.config_hash": manifest["config_hash"],
        FOLDER_TAG: str(results.folder.resolve()),
        **flatten(manifest["versions"], "version."),
    }


def _describe_strategies(
    results: Results, shared_parameters: dict[str, str], shared_tags: dict[str, str]
) -> list[Record]:
    scores, ledger = _scores(results), results.returns.sort("month")
    failures = {failure["strategy"]: failure for failure in results.manifest["failures"]}
    point = shared_tags.get(POINT_TAG)
    children = []
    for entry, colour in zip(results.manifest["strategies"], cycle(PALETTE)):
        name = entry["name"]
        tags = shared_tags | {KIND_TAG: "strategy"}
        if not point:  # a sweep's points must differ, and MLflow then picks at random
            tags["mlflow.runColor"] = colour
        if failure := failures.get(name):
            tags["halfwidth.failure"] = f"{failure['month']}: {failure['message']}"
        children.append(
            Record(
                f"{name} ({point})" if point else name,
                shared_parameters | _strategy_parameters(entry),
                scores.get(name, {}),
                _curves(ledger.filter(pl.col("strategy") == name)),
                tags,
                failed=failure is not None,
            )
        )
    return children


def _strategy_parameters(entry: dict[str, Any]) -> dict[str, str]:
    own = {key: value for key, value in entry.items() if key != "parameters"}
    return flatten(entry["parameters"] | own, "strategy.")


def _forecast_scores(results: Results) -> dict[str, float]:
    overall = results.table("forecast_quality").filter(pl.col("period") == "all").select(_NUMBERS)
    return {
        f"forecast/{key}": score(value)
        for row in overall.iter_rows(named=True)
        for key, value in row.items()
        if value is not None
    }


def _scores(results: Results) -> dict[str, dict[str, float]]:
    """Each strategy's metrics, tests and alphas, under the same keys for all."""
    scores: dict[str, dict[str, float | None]] = {}
    for row in results.metrics.select("strategy", _NUMBERS).iter_rows(named=True):
        scores[row.pop("strategy")] = row
    for row in results.table("sharpe_tests").iter_rows(named=True):
        scores[row["strategy"]] |= {key: row[column] for column, key in _SHARPE_TESTS.items()}
    # An older folder is logged as it always was, or tracking it again would add a second run.
    if "calibrated" in (calibration := results.table("calibration")):
        for row in calibration.iter_rows(named=True):
            scores[row["strategy"]] |= {key: row[column] for column, key in _CALIBRATION.items()}
    for row in results.alphas.iter_rows(named=True):
        # The UI labels its bars to two decimals, at which a monthly alpha reads 0.00.
        row["alpha_percent"] = None if row["alpha"] is None else 100 * row["alpha"]
        for column in ("alpha", "alpha_percent", "t_stat"):
            scores[row["strategy"]][f"{column}_{row['model']}"] = row[column]
    known = {key: None for row in scores.values() for key in row if row[key] is not None}
    return {
        name: {safe_key(key): score(row.get(key)) for key in known} for name, row in scores.items()
    }


def _curves(ledger: pl.DataFrame) -> dict[str, list[tuple[int, float]]]:
    """The expected returns, and wealth Π(1 + net) from 1 a month before them; ruin is final."""
    ledger = ledger.drop_nulls("net")
    if ledger.is_empty():
        return {}
    months = ledger["month"].to_list()
    start = month_end(month_index(months[0].year, months[0].month) - 1)
    # MLflow refuses times before 1970. The steps are right all the same.
    times = [max(calendar.timegm(day.timetuple()), 0) * 1000 for day in (start, *months)]
    path = [1.0, *wealth(ledger["net"].to_numpy())]
    curves = {"wealth": [(time, number(value)) for time, value in zip(times, path, strict=True)]}
    for column in (*CALIBRATED, "expected") if "calibrated" in ledger else ():
        points = zip(times[1:], ledger[column], strict=True)
        curves[f"monthly/{column}"] = [(time, number(value)) for time, value in points]
    return curves
