"""``halfwidth forecast`` from Python."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import polars as pl

from halfwidth.config.loading.load import load_config
from halfwidth.core.console import in_notebook, tell
from halfwidth.core.errors import InputError
from halfwidth.core.months import month_label
from halfwidth.core.streams import replacing_unprintable
from halfwidth.data.holdings import Measure
from halfwidth.report.page import Points
from halfwidth.report.summary import Part, Summarised, failure_points
from halfwidth.runtime.cluster import Cluster
from halfwidth.workflows.next_month.account import AccountOptions
from halfwidth.workflows.next_month.run import run_next_month
from halfwidth.workflows.next_month.terminal import next_month_tables, print_next_month
from halfwidth.workflows.objects import Config, plain_config
from halfwidth.workflows.preflight.memory import MemoryCheck


@dataclass(frozen=True, repr=False, eq=False)
class Targets(Summarised):
    """Forecasts and portfolios for the month after the data ends, as polars frames.

    Attributes:
        month: That month, as ``2024-01``.
        folder: Where the tables were written.
        forecasts: Each asset's forecast, with its 95% interval.
        weights: Each strategy's target weights.
        portfolios: A row for each strategy, with its exposures and expected return.
        trades: From the holdings to each strategy's targets; None without holdings or a capital.
        findings: The notes and warnings, each with ``level``, ``topic`` and ``message``.
        failures: The strategies that gave no targets, as in ``Results.failures``.
    """

    month: str
    folder: Path
    forecasts: pl.DataFrame
    weights: pl.DataFrame
    portfolios: pl.DataFrame
    trades: pl.DataFrame | None
    findings: list[dict[str, str]]
    failures: list[dict[str, str]]
    _parts: list[Part] = field(default_factory=list)

    def _summary(self) -> list[Part]:
        return [*self._parts, Points(failure_points(self.failures))]


def next_month(
    config: Config,
    out: str | Path | None = None,
    *,
    data: Any = None,
    holdings: Any = None,
    holdings_in: Measure | None = None,
    capital: float | None = None,
    prices: Any = None,
    price_column: str | None = None,
    workers: int | None = None,
    address: str | None = None,
    overrides: Sequence[str] = (),
    overwrite: bool = False,
    quiet: bool = False,
    ignore_memory: bool = False,
) -> Targets:
    """Forecast the month after the data ends, as ``halfwidth forecast`` does.

    Args:
        config: As for ``run``.
        out: The folder; by default ``runs/NAME-MONTH``. Beside a backtest's, it reuses its work.
        data: A pandas or polars frame to read in place of ``data.path``.
        holdings: What you hold now: a file, a frame, or a dict or Series by asset.
        holdings_in: ``weight``, ``shares`` or ``money``. By default as the columns are named, and
            ``weight`` for a dict or a Series.
        capital: Your positions and cash together, for trades in money.
        prices: For trades in shares: a file, a frame, or a dict or Series by asset.
        price_column: The column of ``prices`` to use or, without those, one of ``data.keep``.
        workers: How many workers to use; by default one for each core.
        address: A Ray cluster to use in place of a local one.
        overrides: Changes to the config, each as ``key.path=value``.
        overwrite: Replace another config's or month's results in ``out``.
        quiet: Print warnings only.
        ignore_memory: Start even if the run clearly needs more memory than is free.

    Raises:
        InputError: The config, the data or the holdings are bad.
        HalfwidthError: The run could not finish. A strategy that fails is in ``failures``.
    """
    held = _table(holdings, holdings_in or "weight", "holdings")
    account = AccountOptions(capital, _table(prices, "price", "prices"), price_column, holdings_in)
    with replacing_unprintable(), plain_config(config, data is not None) as plain:
        settings = load_config(plain, overrides)
        with Cluster(workers, address, quiet) as cluster:
            result = run_next_month(
                settings, None if out is None else Path(out), cluster, held, overwrite,
                MemoryCheck(cluster.local_workers, ignore_memory), account, data,
            )  # fmt: skip
        if quiet or in_notebook():
            tell(result.findings, quiet)
        else:
            print_next_month(result)
    tables = result.tables
    return Targets(
        month_label(result.month), result.folder, tables["forecasts"], tables["weights"],
        tables["portfolios"], tables.get("trades"), [vars(each).copy() for each in result.findings],
        result.failures, [*next_month_tables(result)],
    )  # fmt: skip


def _table(given: Any, column: str, argument: str) -> Any:
    if given is None or isinstance(given, Path):
        return given
    if isinstance(given, str):
        return Path(given)
    if isinstance(given, Mapping) or (hasattr(given, "items") and given.ndim == 1):
        # As text, so that the cells are read and checked as a file's are.
        rows = [(str(asset), str(value)) for asset, value in given.items()]
        return pl.DataFrame(rows, dict.fromkeys(("asset", column), pl.String), orient="row")
    if not hasattr(given, "columns"):
        raise InputError(f"{argument}: give a file, a frame or a dict, not {type(given).__name__}.")
    return given
