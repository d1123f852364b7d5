"""A finished run as users hold it: its tables, with its summary and its charts."""

from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import polars as pl

from halfwidth.core.errors import HalfwidthError, InputError, did_you_mean
from halfwidth.report.figures import plotly_figure, report_charts
from halfwidth.report.page import Chart, Point, Points
from halfwidth.report.summary import Part, Summarised, run_summary
from halfwidth.runs.results import RunTables

if TYPE_CHECKING:
    import pandas as pd
    from plotly.graph_objects import Figure


class Results(Summarised, RunTables):
    """A finished backtest, as ``run`` and ``open_run`` return it. Printed, it shows a summary.

    Its values never change. If another run replaces its folder, it keeps the tables of up to 4 MB,
    and raises ``HalfwidthError`` for anything that it can no longer read.

    Attributes:
        folder: The run folder.
    """

    def to_pandas(self, name: str) -> "pd.DataFrame":
        """A table as a pandas frame.

        Args:
            name: One of ``tables``.
        """
        return self.table(name).to_pandas()

    def strategy_returns(
        self, strategy: str | None = None, *, gross: bool = False
    ) -> "pd.Series | pd.DataFrame":
        """Monthly excess returns, indexed by each month's last day, as quantstats takes them.

        They are already in excess of the risk-free rate, and they are monthly: give quantstats no
        ``rf``, and ``periods=12``. A strategy that was ruined has no returns after that month.

        Args:
            strategy: A strategy's name, for a Series. Without it, a frame with a column for each.
            gross: Before costs. By default they are net of costs.
        """
        column = "gross" if gross else "net"
        ledger = self.returns.select("strategy", pl.col("month").cast(pl.Datetime("ns")), column)
        names = ledger["strategy"].unique(maintain_order=True).to_list()
        if strategy is not None and strategy not in names:
            hint = did_you_mean(str(strategy), names) or f" It has {', '.join(names) or 'none'}."
            raise InputError(f"strategy: the run has no returns of {strategy!r}.{hint}")
        wide = ledger.to_pandas().pivot(index="month", columns="strategy", values=column)
        return wide[names] if strategy is None else wide[strategy].dropna()

    @property
    def charts(self) -> dict[str, list[str]]:
        """The name of each chart that ``plot`` can draw for this run, with its views."""
        return {name: list(chart.views) for name, chart in self._charts.items()}

    def plot(self, name: str = "wealth", view: str | None = None) -> "Figure":
        """A chart of the report, as a plotly figure. Its points have five significant digits.

        Args:
            name: One of ``charts``, such as ``wealth``, ``drawdown`` or ``sharpe``.
            view: Which of that chart's views, such as ``Before costs``. By default the first.
        """
        return plotly_figure(self._charts, name, view)

    @cached_property
    def _charts(self) -> dict[str, Chart]:
        if not self._is_backtest:
            raise InputError(f"{self.folder} holds no backtest, and so has no charts.")
        return report_charts(self)

    @property
    def _is_backtest(self) -> bool:
        return bool(self.manifest.get("kind", "backtest") == "backtest")

    def _summary(self) -> list[Part]:
        try:
            parts = run_summary(self) if self._is_backtest else []
            points = [Point("Tables", ", ".join(self.tables))]
        except HalfwidthError as error:  # showing a value must not fail
            parts, points = [], [Point("Not readable", str(error), alert=True)]
        else:
            replaced = "Another run has since replaced this one in its folder."
            points += [] if self.is_current else [Point("Replaced", replaced, alert=True)]
        return [*parts, Points([*points, Point("Folder", short_path(self.folder))])]


def short_path(path: Path) -> str:
    """From the working folder, if it is inside: a notebook's output gets shared."""
    return str(path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path)


def open_run(folder: str | Path) -> Results:
    """Open a finished run, of this release or any earlier one.

    Args:
        folder: The run folder, which was the run's ``out``.

    Raises:
        InputError: The folder holds no finished run, or one of a newer release.
    """
    return Results(Path(folder).expanduser().resolve())._hold()
