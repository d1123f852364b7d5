"""What is to be logged, as plain data that obeys MLflow's limits and needs no MLflow."""

import calendar
import datetime as dt
import json
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

from halfwidth.core.digest import digest

MAX_KEY = 250
MAX_VALUE = 6000

FOLDER_TAG = "halfwidth.folder"  # on parents only
KEY_TAG = "halfwidth.key"  # on every run of ours, from its creation
KIND_TAG = "halfwidth.kind"
MODEL_TAG = "model"
RUN_ID_TAG = "halfwidth.run_id"
SWEEP_TAG = "halfwidth.sweep"
POINT_TAG = "halfwidth.sweep_point"  # the point's values; they become part of its runs' names


@dataclass(frozen=True)
class Experiment:
    """The experiment to log to. Its tags are set when it is created, and are the user's after.

    They are set again only while it has the ``outdated`` ones, exactly as they were first written.
    """

    name: str
    tags: dict[str, str] = field(default_factory=dict)
    outdated: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Record:
    """One MLflow run with its children."""

    name: str
    parameters: dict[str, str] = field(default_factory=dict)
    metrics: dict[str, float] = field(default_factory=dict)
    # Each point is (milliseconds since 1970, value); steps count up from ``first_step``.
    series: dict[str, list[tuple[int, float]]] = field(default_factory=dict)
    tags: dict[str, str] = field(default_factory=dict)
    # File -> its folder among the run's artifacts.
    artifacts: dict[str, str] = field(default_factory=dict)
    failed: bool = False
    children: list[Self] = field(default_factory=list)
    first_step: int = 0

    @classmethod
    def from_json(cls, fields: dict[str, Any]) -> Self:
        return replace(cls(**fields), children=list(map(cls.from_json, fields["children"])))

    def content(self) -> str:
        """A hash of settings and results; not of labels, nor of files, which hold timings."""
        children = [child.content() for child in self.children]
        return digest(self.parameters, self.metrics, self.series, self.failed, children)


def safe_key(name: str, limit: int = MAX_KEY) -> str:
    """A key that MLflow accepts, and that differs for different names: FF6+ is FF6_plus."""
    key = re.sub(r"[^\w.\- ]", _spell, name)
    if len(key) > limit or not key or key.startswith("."):
        return f"{key.lstrip('.')[: limit - 9]}_{digest(name)[:8]}"
    return key


def _spell(match: re.Match[str]) -> str:
    return "_plus" if match[0] == "+" else f"_x{ord(match[0]):02x}"


def safe_value(value: Any, limit: int = MAX_VALUE) -> str:
    """The value as text. One that is too long ends in a hash, so different values still differ."""
    text = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False, default=str)
    text = text.replace("\0", "\\0")  # PostgreSQL cannot store NUL
    return text if len(text) <= limit else f"{text[: limit - 10]}… {digest(text)[:8]}"


def flatten(settings: Mapping[str, Any], prefix: str = "") -> dict[str, str]:
    """Nested settings as parameters, under the dotted keys that ``--set`` takes."""
    flat: dict[str, str] = {}
    for name, value in settings.items():
        if isinstance(value, Mapping):
            flat |= flatten(value, f"{prefix}{name}.")
        else:
            flat[safe_key(f"{prefix}{name}")] = safe_value(value)
    return flat


def timestamp(day: dt.date) -> int:
    """MLflow refuses times before 1970. The steps are right all the same."""
    return max(calendar.timegm(day.timetuple()), 0) * 1000


def number(value: float | None) -> float:
    """NaN for what is not finite: MLflow would store infinity as 1.8e308, and rank it first."""
    return float(value) if value is not None and math.isfinite(value) else math.nan


def score(value: float | None) -> float:
    """To six significant digits, because the UI's tables print every digit that they are given."""
    return float(f"{number(value):.6g}")
