"""What tells one backtest's runs from their neighbours in MLflow: names, colours and tags."""

from collections.abc import Sequence

from halfwidth.report.colours import colour
from halfwidth.report.labels import shorten
from halfwidth.runs.sweep_index import SweepPoint
from halfwidth.tracking.record import POINT_TAG, SWEEP_TAG

COLOUR_TAG = "mlflow.runColor"  # without it, MLflow picks one at random
# Beside its charts, MLflow shows about 14 characters of a name.
_VALUE_LENGTH = 10
_NAME_LENGTH = 14


def sweep_tags(point: SweepPoint | None) -> dict[str, str]:
    return {SWEEP_TAG: point.sweep, POINT_TAG: point.label} if point else {}


def run_names(names: Sequence[str], point: SweepPoint | None, suffix: str = "") -> list[str]:
    """In a sweep, a name starts with the point's values, and ends with their keys."""
    if point is None:
        return [f"{name}{suffix}" for name in names]
    values = (shorten(point.grid[key], _VALUE_LENGTH)[at] for key, at in point.values.items())
    start, short = ", ".join(values), shorten(names, _NAME_LENGTH)
    return [f"{start} · {short[name]}{suffix} ({point.label})" for name in names]


def run_colours(runs: int, point: SweepPoint | None) -> list[str]:
    """A sweep's points share a chart, so each takes up the colours where the last left off."""
    first = point.number * runs if point else 0
    return [colour(first + position) for position in range(runs)]
