"""What one model gives the stages after it."""

from collections.abc import Callable
from dataclasses import dataclass, field

import polars as pl

from halfwidth.core.findings import Finding
from halfwidth.forecast.health import REFIT_SCHEMA
from halfwidth.forecast.stored import Block


@dataclass(frozen=True)
class ForecastSource:
    """One block, left on disk until it is needed. A model's sources follow on without a gap."""

    months: range
    key: str  # changes whenever the block's content does
    load: Callable[[], Block]


@dataclass(frozen=True)
class ModelOutput:
    sources: list[ForecastSource]
    table: pl.DataFrame
    refits: pl.DataFrame = field(default_factory=lambda: pl.DataFrame(schema=REFIT_SCHEMA))
    findings: list[Finding] = field(default_factory=list)
    stored: dict[str, str] = field(default_factory=dict)  # each refit's name, with its cache key
    engines: list[str] = field(default_factory=list)
    features: list[list[str]] = field(default_factory=list)  # those that each refit used
    drivers: dict[str, pl.DataFrame] = field(default_factory=dict)  # see evaluate.drivers
