"""A coverage study's tables, for its folder, the terminal and MLflow."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import polars as pl

from halfwidth.core.findings import Finding
from halfwidth.report.table import (
    Column,
    Table,
    number,
    number_column,
    percent,
    percent_column,
    text_column,
)
from halfwidth.workflows.coverage.design import Design
from halfwidth.workflows.coverage.replication import LEVELS, chosen_error
from halfwidth.workflows.coverage.summary import SCOPES, Estimates, coverage_row, discovery_row

_LEAST_COVERAGE = 0.92
_LEAST_BAND_COVERAGE = 0.9
_MOST_RATIO = 1.3


@dataclass(frozen=True)
class StudyTables:
    coverage: pl.DataFrame
    discoveries: pl.DataFrame
    bands: pl.DataFrame | None = None  # of a study with strategies

    @classmethod
    def of(
        cls, designs: Sequence[Design], outcomes: Mapping[str, Mapping[str, Estimates]], fdr: float
    ) -> Self:
        coverage, discoveries = [], []
        for design in designs:
            for error, each in outcomes[design.name].items():
                chosen = error == chosen_error(design.recipe, design.error)
                key = {"world": design.name, "error": error, "chosen": chosen}
                coverage += [{**key, "scope": one, **coverage_row(each, one)} for one in SCOPES]
                discoveries.append({**key, **discovery_row(each, fdr)})
        return cls(*(pl.DataFrame(x, infer_schema_length=None) for x in (coverage, discoveries)))

    def shown(self) -> list[Table]:
        keys = [text_column("World", "world"), text_column("Error", "error")]
        levels = [f"{level * 100:.0f}" for level in LEVELS]
        coverage = [
            *keys,
            text_column("Of", "scope"),
            *(_whole_percent(level) for level in levels[:-1]),
            _with_error("95%", "coverage_95"),
            percent_column("Width", "width_95", 2),
            number_column("Ratio", "se_ratio"),
        ]
        discoveries = [*keys, _with_error("False share", "fdr"), _with_error("Power", "power")]
        note = "In percent, ± one sampling error."
        ratio = " Ratio is the stated error over the real one."
        chosen = self.discoveries.filter("chosen").to_dicts()
        return [
            Table("coverage", "Coverage", coverage, self.coverage.to_dicts(), note + ratio),
            _long_short_table(self.coverage.filter(scope="portfolio"), note + ratio),
            Table("discoveries", "FCI-FDR's discoveries", discoveries, chosen, note),
            *([] if self.bands is None else [_bands_table(self.bands, note + ratio)]),
        ]

    def findings(self) -> list[Finding]:
        low = self.coverage.filter("chosen", pl.col("coverage_95") < _LEAST_COVERAGE)
        least_ratio = pl.col("se_ratio").cast(float) - 2 * pl.col("se_ratio_se").cast(float)
        wide = self.coverage.filter("chosen", least_ratio > _MOST_RATIO)
        messages = [
            f"In {row['world']}, 95% intervals ({row['error']}) covered the {row['scope']} only "
            f"{percent(row['coverage_95'])} of the time (± {percent(row['coverage_95_se'])})."
            for row in low.iter_rows(named=True)
        ]
        messages += [
            f"In {row['world']}, the {row['error']} error of the {row['scope']} was "
            f"{row['se_ratio']:.1f} times the real one, so its intervals are too wide."
            for row in wide.iter_rows(named=True)
        ]
        shrunk = pl.col("long_short_coverage_95") < _LEAST_COVERAGE
        messages += [
            f"In {row['world']}, 95% intervals ({row['error']}) covered the long-short portfolio "
            f"only {percent(row['long_short_coverage_95'])} of the time "
            f"(± {percent(row['long_short_coverage_95_se'])}). They do not allow for a model that "
            "shrinks a strong signal, or for one that changes."
            for row in self.coverage.filter("chosen", shrunk).iter_rows(named=True)
        ]
        if self.bands is not None:
            short = pl.col("coverage_95") < _LEAST_BAND_COVERAGE
            messages += [
                f"In {row['world']}, the calibrated band held the true expected return of "
                f"{row['strategy']} only {percent(row['coverage_95'])} of the time "
                f"(± {percent(row['coverage_95_se'])})."
                for row in self.bands.filter(short, band="calibrated").iter_rows(named=True)
            ]
        return [Finding("warning", "coverage", message) for message in messages]

    def metrics(self) -> dict[str, dict[str, float]]:
        """For each world and error or strategy, its numbers by name."""
        metrics: dict[str, dict[str, float]] = {}
        for row in [*self.coverage.to_dicts(), *self.discoveries.to_dicts()]:
            prefix = f"{row['scope']}_" if "scope" in row else ""
            numbers = {prefix + key: x for key, x in row.items() if isinstance(x, float)}
            metrics.setdefault(f"{row['world']}: {row['error']}", {}).update(numbers)
        for row in [] if self.bands is None else self.bands.to_dicts():
            numbers = {f"{row['band']}_{key}": x for key, x in row.items() if isinstance(x, float)}
            metrics.setdefault(f"{row['world']}: strategy {row['strategy']}", {}).update(numbers)
        return metrics


def _long_short_table(portfolios: pl.DataFrame, note: str) -> Table:
    columns = [
        text_column("World", "world"),
        text_column("Error", "error"),
        _with_error("95%", "long_short_coverage_95"),
        number_column("Ratio", "long_short_se_ratio"),
    ]
    title = "Top less bottom decile of the strongest characteristic"
    return Table("long_short", title, columns, portfolios.to_dicts(), note)


def _bands_table(bands: pl.DataFrame, note: str) -> Table:
    columns = [
        text_column("World", "world"),
        text_column("Strategy", "strategy"),
        text_column("Band", "band"),
        _with_error("95%", "coverage_95"),
        percent_column("Width", "width_95", 2),
        number_column("Ratio", "se_ratio"),
        percent_column("Expected", "expected", 2),
        percent_column("Truth", "truth", 2),
    ]
    note += " Months in cash do not count."
    return Table("bands", "The strategies' expected returns", columns, bands.to_dicts(), note)


def _whole_percent(level: str) -> Column:
    return Column(f"{level}%", lambda row: number(100 * row[f"coverage_{level}"], 0))


def _with_error(title: str, key: str) -> Column:
    def show(row: Mapping[str, Any]) -> str:
        if row[key] is None or row[f"{key}_se"] is None:
            return number(None if row[key] is None else 100 * row[key], 1)
        return f"{100 * row[key]:.1f}±{100 * row[f'{key}_se']:.1f}"

    return Column(title, show)
