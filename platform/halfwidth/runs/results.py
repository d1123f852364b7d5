"""A finished run, read from its folder."""

import datetime as dt
import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from pathlib import Path
from typing import Any, Self

import numpy as np
import polars as pl

from halfwidth.config.base import parse_month
from halfwidth.core.arrays import Arrays
from halfwidth.core.errors import HalfwidthError, InputError, did_you_mean
from halfwidth.core.months import month_end, month_label
from halfwidth.core.plugins.plugin import IN_MEMORY
from halfwidth.core.store import read_arrays
from halfwidth.forecast.stored import StoredBlock, read_block
from halfwidth.forecast.table import interval_table
from halfwidth.forecast.uncertainty.method import IntervalMethod
from halfwidth.forecast.uncertainty.select import resolve_error
from halfwidth.runs.folder import FORMAT_VERSION, MANIFEST
from halfwidth.runs.models import (
    error_of,
    has_named_models,
    model_sections,
    refit_file,
    with_model_column,
)

_LARGEST_HELD = 4_000_000  # bytes of a table's file


@dataclass(frozen=True)
class RunTables:
    """The tables of a run folder, as they were when it was first read."""

    folder: Path

    @cached_property
    def manifest(self) -> dict[str, Any]:
        """What was run: the resolved ``config``, ``versions``, ``findings`` and more."""
        path = self.folder / MANIFEST
        if self._first is None:
            raise InputError(
                f"{self.folder} is not a finished run: it has no {MANIFEST}. "
                "Give the folder that was a run's --out."
            )
        try:
            manifest: dict[str, Any] = json.loads(self._first[0])
            newer = manifest["format_version"] > FORMAT_VERSION
        except (ValueError, KeyError, TypeError) as error:
            raise InputError(f"{path} is not a readable run manifest: {error!r}.") from error
        if newer:
            raise InputError(f"{self.folder} was written by a newer Halfwidth. Upgrade to open it.")
        return manifest

    @cached_property
    def tables(self) -> list[str]:
        """The names that ``table`` and ``to_pandas`` take."""
        with self._unchanged("list of tables"):
            return sorted(path.stem for path in self.folder.glob("*.parquet"))

    def table(self, name: str) -> pl.DataFrame:
        """A table as a polars frame.

        Args:
            name: One of ``tables``, which are the stems of the folder's Parquet files.
        """
        return self._scan(name, pl.lit(True))

    @property
    def is_current(self) -> bool:
        """Whether the folder still holds this run."""
        return self._first == self._stamp()

    def _scan(self, name: str, wanted: pl.Expr) -> pl.DataFrame:
        if name not in self.tables:
            hint = did_you_mean(str(name), self.tables)
            raise InputError(f"{self.folder} has no table {name!r}.{hint}")
        path = self.folder / f"{name}.parquet"
        try:
            if name in self._held:
                return pl.read_parquet(self._held[name]).filter(wanted)
            with self._unchanged(name):
                return pl.scan_parquet(path, glob=False).filter(wanted).collect()
        except (OSError, pl.exceptions.PolarsError) as error:
            raise InputError(f"{path} is damaged. Run the backtest again to restore it.") from error

    def _hold(self) -> Self:
        """Keep the small tables in memory. Raises now, and not at first use, for what is no run."""
        _ = self.manifest
        with self._unchanged("tables"):
            for name in self.tables:
                with suppress(OSError):  # which reading it will report
                    if (path := self.folder / f"{name}.parquet").stat().st_size <= _LARGEST_HELD:
                        self._held[name] = path.read_bytes()
        return self

    @cached_property
    def _held(self) -> dict[str, bytes]:
        return {}

    @cached_property
    def _first(self) -> tuple[bytes, int] | None:
        return self._stamp()

    def _stamp(self) -> tuple[bytes, int] | None:
        """A run removes the old manifest before any table, and writes its own after them all."""
        path = self.folder / MANIFEST
        try:
            return path.read_bytes(), path.stat().st_mtime_ns
        except (FileNotFoundError, NotADirectoryError):
            return None
        except OSError as error:
            raise InputError(f"{path} is not a readable run manifest: {error!r}.") from error

    @contextmanager
    def _unchanged(self, what: str) -> Iterator[None]:
        _ = self._first
        try:
            yield
        finally:
            if not self.is_current:
                raise HalfwidthError(
                    f"{self.folder} has changed since these results were opened, so their {what} "
                    "cannot be read. halfwidth.open_run gives what it holds now. To keep several "
                    "runs, give each its own `out`."
                )

    @property
    def forecasts(self) -> pl.DataFrame:
        """Each asset's forecast and standard error in each test month."""
        return self.table("forecasts")

    @property
    def weights(self) -> pl.DataFrame:
        """Each strategy's weights in each month. Zeros are left out."""
        return self.table("weights")

    @property
    def returns(self) -> pl.DataFrame:
        """Each strategy's ledger: its gross and net return, turnover and costs by month."""
        return self.table("returns")

    @property
    def metrics(self) -> pl.DataFrame:
        """A row for each strategy: its Sharpe ratio, drawdown, turnover and more."""
        return self.table("metrics")

    @property
    def alphas(self) -> pl.DataFrame:
        """Each strategy's alpha against each factor model."""
        return self.table("alphas")

    @property
    def models(self) -> list[str]:
        """The names under ``models``. A config's only model goes by its kind or its class."""
        return list(model_sections(self.manifest))

    @property
    def failures(self) -> list[dict[str, str]]:
        """The strategies that did not finish, each with ``strategy``, ``month`` and ``message``."""
        return list(self.manifest["failures"])

    def interval(
        self,
        month: str | dt.date,
        weights: Mapping[str, float],
        *,
        confidence: float = 0.95,
        error: str | type[IntervalMethod] | None = None,
        model: str | None = None,
    ) -> dict[str, Any]:
        """A portfolio's expected excess return in a test month, with its confidence interval.

        The interval is for weights fixed beforehand: weights chosen for their high forecasts
        also pick the forecasts' errors, and expect too much.

        Args:
            month: A test month, as ``2005-03`` or a date.
            weights: Each asset's id and its weight.
            confidence: The interval's level.
            error: ``analytic``, ``bootstrap``, ``conservative`` or an ``IntervalMethod`` class.
                By default the model's own, if that is built in.
            model: One of ``models``. By default the first.

        Returns:
            ``forecast``, ``se``, ``se_analytic``, ``se_bootstrap``, ``lower`` and ``upper``.
        """
        if not hasattr(weights, "items"):
            raise InputError("weights: give a dict of asset ids and weights.")
        model = self._model(model)
        block = StoredBlock.from_arrays(self._refit(month, model)).in_month(parse_month(month))
        positions = {asset: position for position, asset in enumerate(block.asset.tolist())}
        held = np.zeros(len(positions))
        for asset, weight in weights.items():
            if str(asset) not in positions:
                raise InputError(f"weights: the run has no forecast for {asset!r} in {month}.")
            if not isinstance(weight, Real) or not np.isfinite(float(weight)):
                raise InputError(f"weights: {asset!r} has the weight {weight!r}; give a number.")
            held[positions[str(asset)]] += weight
        kind = resolve_error(error or self._own_error(model))
        table = interval_table(block.portfolio(held), kind, confidence)
        return table.drop("month", "asset").row(0, named=True)

    def refit(self, month: str | dt.date, *, model: str | None = None) -> Arrays:
        """The arrays of the refit that forecast this month, with ``loadings`` and ``draws`` whole.

        They are its forecasts, their errors and the fitted model. The manual's Outputs lists them.

        Args:
            month: A test month, as ``2005-03`` or a date.
            model: One of ``models``. By default the first.
        """
        stored = self._refit(month, self._model(model))
        fitted = {name: array for name, array in stored.items() if name.startswith("model_")}
        return read_block(stored).to_arrays() | fitted

    def _model(self, model: str | None) -> str:
        if model is not None and model not in self.models:
            raise InputError(
                f"model: the run has no model {model!r}. It has {', '.join(self.models)}."
            )
        return self.models[0] if model is None else model

    def _own_error(self, model: str) -> str:
        """A folder may be a stranger's, and the class may have changed since the run."""
        name = error_of(self.manifest, model)
        if ":" in name:
            named = "" if name.startswith(IN_MEMORY) else f"error={name!r}, "
            raise InputError(
                f"error: this run's intervals come from {name}, and a run folder never runs code "
                f"unasked. Give {named}that class, or a built-in kind."
            )
        return name

    def _refit(self, month: str | dt.date, model: str) -> Arrays:
        try:
            index = parse_month(month)
        except ValueError as error:
            raise InputError(f"month: {error}.") from error
        refits = with_model_column(self.manifest, self.table("refits")).filter(model=model)
        if refits.is_empty():
            subject = f"Model {model!r}" if has_named_models(self.manifest) else "This run"
            raise InputError(
                f"{subject} took its forecasts from a table, which does not say how their errors "
                "are correlated. A portfolio's interval needs a model that the run trained."
            )
        covering = refits.filter(pl.lit(month_end(index)).is_between("first_test", "last_test"))
        if covering.is_empty():
            raise InputError(
                f"month: {month_label(index)} is outside the run's test months, "
                f"{refits['first_test'][0]:%Y-%m} to {refits['last_test'][-1]:%Y-%m}."
            )
        path = self.folder / refit_file(self.manifest, model, f"{covering['first_test'][0]:%Y-%m}")
        with self._unchanged("refits"):
            return read_arrays(path)


def rows_of(results: RunTables, name: str, wanted: pl.Expr) -> pl.DataFrame:
    """Some rows of a table that may be large."""
    return results._scan(name, wanted)


def has_table(results: RunTables, name: str) -> bool:
    """An older folder lacks the models' tests and the signal's diagnostics."""
    return name in results.tables


def open_tables(folder: str | Path) -> RunTables:
    results = RunTables(Path(folder).expanduser().resolve())
    _ = results.manifest  # fails now, and not at first use, on what is no run
    return results
