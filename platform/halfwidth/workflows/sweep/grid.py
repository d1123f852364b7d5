"""The points of a sweep: each a config, a label and a run folder."""

import json
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

import yaml
from pydantic_core import to_jsonable_python

from halfwidth.config.backtest import BacktestConfig
from halfwidth.config.loading.document import Bare
from halfwidth.config.loading.load import ConfigSource, load_config
from halfwidth.core.digest import digest
from halfwidth.core.errors import InputError
from halfwidth.runs.results import RunTables

MAX_POINTS = 1000
_MAX_NAME = 80
_FORM = "Write it as --grid costs.trade_bps=0,10,25 or --grid 'model.hidden=[32,16],[8]'."

# Each config key's values, as the text that --set would take.
Grid = Mapping[str, Sequence[str]]


@dataclass(frozen=True)
class Point:
    values: dict[str, str]
    config: BacktestConfig

    @property
    def label(self) -> str:
        return point_label(self.values)

    def folder(self, sweep: Path) -> Path:
        """Beside the sweep's, and named by the values, so that a grown grid finds its old runs.

        The name has no ``=``, which readers of Parquet would take for a partition's column.
        """
        name = "_".join(f"{key}-{self.values[key]}" for key in sorted(self.values))
        safe = re.sub(r"[^a-z0-9_.-]+", "-", name.lower())[:_MAX_NAME]
        if safe != name:
            safe = f"{safe.rstrip('-')}-{digest(name)[:8]}"
        return sweep.with_name(f"{sweep.name}_{safe}")


Finished = Sequence[tuple[Point, RunTables]]


def parse_grid(axes: Sequence[str]) -> Grid:
    """From ``key=a,b``. A comma inside brackets, braces or quotes belongs to its value."""
    grid: dict[str, list[str]] = {}
    for axis in axes:
        key, equals, text = (part.strip() for part in axis.partition("="))
        if not key or not equals:
            raise InputError(f"--grid {axis!r} is not KEY=VALUE,VALUE. {_FORM}")
        if key in grid:
            raise InputError(f"--grid {key} is given twice. List all its values in one --grid.")
        grid[key] = _split_values(key, text)
        if len(grid[key]) < 2:
            raise InputError(
                f"--grid {axis!r} has fewer than two values. {_FORM} A fixed value goes in --set."
            )
    if not grid:
        raise InputError(f"A sweep needs at least one --grid. {_FORM}")
    return grid


def grid_of(values: Any) -> Grid:
    """From Python's values, each written as it would be on the command line."""
    form = 'Write it as {"costs.trade_bps": [0, 10, 25]}.'
    if not isinstance(values, dict) or not values:
        raise InputError(f"grid: give a dict of config keys and their values. {form}")
    for key, axis in values.items():
        if not isinstance(axis, list) or len(axis) < 2:
            raise InputError(f"grid: {key} needs a list of two values or more. {form}")
    return {str(key): [_as_written(value) for value in axis] for key, axis in values.items()}


def _as_written(value: Any) -> str:
    value = to_jsonable_python(value)
    is_word = isinstance(value, str) and re.fullmatch(r"[\w/]([\w./ -]*\w)?", value)
    if is_word and Bare(value).value == value:
        return str(value)
    # With the space after a colon, which YAML needs.
    return json.dumps(value, ensure_ascii=False, separators=(",", ": "))


def _split_values(key: str, text: str) -> list[str]:
    source = f"[{text}]"
    try:
        node = yaml.compose(source, yaml.SafeLoader)
    except (yaml.YAMLError, RecursionError):
        node = None
    if not isinstance(node, yaml.SequenceNode):
        raise InputError(f"--grid {key}: cannot read {text!r} as a list of values. {_FORM}")
    return [source[item.start_mark.index : item.end_mark.index] for item in node.value]


def expand(config: ConfigSource, grid: Grid, overrides: Sequence[str]) -> list[Point]:
    """Every combination, the last key varying fastest."""
    _check_size(grid)
    for override in overrides:
        if (key := override.partition("=")[0].strip()) in grid:
            raise InputError(f"{key} is in both --set and --grid. Leave one out.")
    points: dict[str, Point] = {}
    for combination in product(*grid.values()):
        values = dict(zip(grid, combination, strict=True))
        point = Point(values, _load(config, overrides, values))
        twin = points.setdefault(point.config.model_dump_json(), point)
        if twin is not point:
            raise InputError(
                f"--grid: {twin.label} and {point.label} are the same config. Leave a value out."
            )
    return list(points.values())


def _load(
    config: ConfigSource, overrides: Sequence[str], values: Mapping[str, str]
) -> BacktestConfig:
    settings = [f"{key}={value}" for key, value in values.items()]
    try:
        return load_config(config, [*overrides, *settings])
    except InputError as error:
        message = str(error)
        for setting in settings:
            message = message.replace(f"--set {setting}", f"--grid {setting}")
        raise InputError(f"At {point_label(values)}: {message}") from None


def _check_size(grid: Grid) -> None:
    size = math.prod(len(values) for values in grid.values())
    if size > MAX_POINTS:
        raise InputError(f"--grid: {size:,} points are more than {MAX_POINTS:,}. Split the sweep.")


def point_label(values: Mapping[str, str]) -> str:
    return ", ".join(f"{key}={value}" for key, value in values.items())


def short_key(key: str) -> str:
    """For a heading or a legend, where the strategy's or the model's own name says enough."""
    return re.sub(r"^(?:strategies|models)\.(?!\d)(?=.+\.)", "", key)
